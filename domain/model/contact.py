"""Light checks of a customer's address, locale and payment method. Blank text means none."""

import re

from domain.errors import Invalid

# One bare address, with nothing that a mail header would read as a second one.
_EMAIL = re.compile(r'[^\s@<>,;:"()\[\]\\]+@[^\s@<>,;:"()\[\]\\]+')
_LOCALE = re.compile(r"([a-z]{2,3})(-[a-z]{4})?(-[a-z]{2}|-[0-9]{3})?", re.ASCII | re.IGNORECASE)
_METHOD_ID = re.compile(r"[\w-]+", re.ASCII)


def checked_email(text: str) -> str | None:
    return _checked(text, _EMAIL, "Email", "one address, such as ann@example.com")


def checked_locale(text: str) -> str | None:
    """In its usual spelling. It may be a language that nobody has translated yet."""
    if not text.strip():
        return None
    if not (found := _LOCALE.fullmatch(text.strip().replace("_", "-"))):
        raise Invalid("invalid", "Locale must be a language tag, such as de or en-GB.", "Locale")
    language, script, region = found.groups("")
    return language.lower() + script.title() + region.upper()


def checked_method_id(text: str) -> str | None:
    return _checked(text, _METHOD_ID, "PaymentMethodId", "an id, such as pm_123")


def _checked(text: str, shape: re.Pattern[str], field: str, wanted: str) -> str | None:
    text = text.strip()
    if text and not (text.isprintable() and shape.fullmatch(text)):
        raise Invalid("invalid", f"{field} must be {wanted}.", field)
    return text or None
