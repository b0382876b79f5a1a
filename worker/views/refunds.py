"""A refund in words, for the question that the CLI and the console ask first."""

from domain.model.records import Refund


def refund_note(refund: Refund) -> str:
    kind = f"{refund.kind.lower()} of {abs(refund.amount):f} {refund.currency}"
    what = f"A {kind}" if refund.amount > 0 else f"The return to you of a {kind}"
    return f"{what} is recorded, which cannot be undone. No money is sent."
