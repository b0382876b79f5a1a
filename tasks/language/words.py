"""Sentences in the language of the customer who is being written to. English is the fallback."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from decimal import Decimal
from gettext import NullTranslations

from babel import Locale, UnknownLocaleError
from babel.numbers import format_decimal, get_decimal_symbol, get_group_symbol

from tasks.language.catalogs import OURS, PLACEHOLDER, catalogs_in
from tasks.runtime.settings import Settings


@dataclass(frozen=True, slots=True)
class Language:
    tag: str
    formats: Locale
    catalogs: tuple[NullTranslations, ...]  # The first that has a sentence wins.


# English of no region has the day before the month, and 24 hours.
_ENGLISH = Language("en", Locale("en", "GB"), ())
_spoken = ContextVar("language", default=_ENGLISH)


@contextmanager
def speaking(locale: str | None, settings: Settings) -> Iterator[None]:
    token = _spoken.set(_language(locale or settings.locale, settings))
    try:
        yield
    finally:
        _spoken.reset(token)


def spoken() -> Language:
    return _spoken.get()


def number(value: Decimal | int, places: int = 0) -> str:
    """The signs go in afterwards: Babel takes two Swiss apostrophes for quotes, and drops them."""
    formats = spoken().formats
    whole = formats.decimal_formats[None].pattern.partition(".")[0]
    pattern = f"{whole}.{'0' * places}" if places else whole
    signs = {ord(","): get_group_symbol(formats), ord("."): get_decimal_symbol(formats)}
    return format_decimal(value, pattern, "en").translate(signs)


def _(english: str, /, **values: object) -> str:
    """Always plain text, so that a template escapes the translation along with the values."""
    translations = (each.gettext(english) for each in spoken().catalogs)
    return _filled(translations, english, values)


def ngettext(one: str, many: str, count: int, /, **values: object) -> str:
    written = number(count)
    translations = (each.ngettext(one, many, count) for each in spoken().catalogs)
    english = one if count == 1 else many
    with suppress(ArithmeticError):  # A file's own rule for plurals may divide by zero.
        return _filled(translations, english, values | {"count": written})
    return _filled((), english, values | {"count": written})


TEMPLATE_GLOBALS = {"_": _, "ngettext": ngettext, "lang": lambda: spoken().tag}


def _filled(translations: Iterable[str], english: str, values: Mapping[str, object]) -> str:
    text = next((each for each in translations if each != english), english)
    text = re.sub(r"[\x00-\x1f]+", " ", text)  # A line break would end a mail's subject.
    return PLACEHOLDER.sub(lambda found: str(values[found[1]]), text)


def _language(locale: str, settings: Settings) -> Language:
    parts = locale.split("-")
    tags = ["-".join(parts[:length]) for length in range(len(parts), 0, -1)]  # de-AT, then de.
    folders = [catalogs_in(each).by_locale for each in (settings.translations, OURS) if each]
    catalogs = tuple(folder[tag] for tag in tags for folder in folders if tag in folder)
    if catalogs or parts[0] == "en":
        for tag in tags:
            with suppress(UnknownLocaleError, ValueError):
                formats = _ENGLISH.formats if tag == "en" else Locale.parse(tag, sep="-")
                return Language(tag, formats, catalogs)
    return _language("en", settings)
