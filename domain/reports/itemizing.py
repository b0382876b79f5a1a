"""A bill's lines as people read them, in mails, on pages and at the command line."""

from domain.catalog.currencies import padded
from domain.pricing.lines import Line, Lines


def itemized(lines: Lines, currency: str | None) -> list[str]:
    """Empty for a single line, which would only repeat the amount."""
    return [_text(line, currency) for line in lines] if currency and len(lines) > 1 else []


def _text(line: Line, currency: str) -> str:
    count = f"{line.quantity:,} x " if line.quantity > 1 else ""
    amount = padded(line.amount, currency).copy_sign(line.amount or 1)
    return f"{count}{line.description}: {amount:,f} {currency}"
