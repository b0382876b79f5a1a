"""What a ledger entry changed. It holds no free text, so it outlasts an erasure."""

from dataclasses import dataclass
from datetime import datetime

from domain.catalog.terms import Money, Terms


@dataclass(frozen=True, slots=True)
class Particulars:
    kind: str  # Our reason code. The entry's may be the caller's own.
    before: Terms | None = None
    terms: Terms | None = None
    amount: Money | None = None
    at: datetime | None = None  # When the money moved.
    until: datetime | None = None
    details: tuple[str, ...] = ()  # The names of those that changed, never their values.
