"""A bill's lines as people read them, in mails, on pages and at the command line."""

from domain.catalog.currencies import padded
from domain.pricing.lines import Line, LineKind, Lines


def itemized(lines: Lines, currency: str | None) -> list[str]:
    """Empty for a single line, which would only repeat the amount. An add-on is always named."""
    says_more = len(lines) > 1 or addon_names(lines)
    return [_text(line, currency) for line in lines] if currency and says_more else []


def addon_names(lines: Lines) -> list[str]:
    return [_counted(line) for line in lines if line.kind is LineKind.ADDON]


def _counted(line: Line) -> str:
    return f"{line.quantity:,} x {line.description}" if line.quantity > 1 else line.description


def _text(line: Line, currency: str) -> str:
    amount = padded(line.amount, currency).copy_sign(line.amount or 1)
    return f"{_counted(line)}: {amount:,f} {currency}"
