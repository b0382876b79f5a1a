"""Translations, read from gettext's .po files. What is faulty in them is left out."""

import re
from dataclasses import dataclass
from functools import cache
from gettext import GNUTranslations
from io import BytesIO
from pathlib import Path

from babel import Locale
from babel.messages import Message
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po

from domain.model.contact import checked_locale

OURS = Path(__file__).with_name("translations")
PLACEHOLDER = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True, slots=True)
class Catalogs:
    by_locale: dict[str, GNUTranslations]
    faults: list[str]


@cache
def catalogs_in(folder: Path) -> Catalogs:
    found = Catalogs({}, [])
    for path in sorted(folder.glob("[!.]*.po")):
        try:
            _add(path, found)
        except Exception as error:  # Babel and gettext raise many kinds for a malformed file.
            found.faults.append(f"{path.name} cannot be used: {error}")
    return found


def _add(path: Path, found: Catalogs) -> None:
    locale = checked_locale(path.stem) or ""
    with path.open("rb") as file:
        catalog = read_po(file, Locale.parse(locale, sep="-"), abort_invalid=True)
    for message in [each for each in catalog if each.id]:
        english, translated = _forms(message.id), _forms(message.string)
        if not all(form.strip() for form in translated):
            del catalog[message.id]
        elif not _keeps_placeholders(message):
            del catalog[message.id]
            found.faults.append(f'{path.name} changes the placeholders of "{english[0]}"')
    compiled = BytesIO()
    write_mo(compiled, catalog)
    found.by_locale[locale] = GNUTranslations(BytesIO(compiled.getvalue()))


def _keeps_placeholders(message: Message) -> bool:
    """One that is left out would hide an amount or a date. "A seat" needs no count."""
    optional = {"count"} if message.pluralizable else set()
    wanted = set(PLACEHOLDER.findall(_forms(message.id)[-1])) - optional
    return all(
        set(PLACEHOLDER.findall(form)) - optional == wanted for form in _forms(message.string)
    )


def _forms(text: str | tuple[str, ...] | list[str] | None) -> list[str]:
    return [text or ""] if text is None or isinstance(text, str) else list(text)
