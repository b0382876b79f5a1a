"""Billing's book, its own list of the payments it took, and how that can differ from ours."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from uuid import UUID

from domain.catalog.terms import Money
from domain.model.states import BillKind

EXACT = timedelta(microseconds=1)
_MOST_ROUNDED_UP = timedelta(seconds=0.5)
_AS_PAID = "with Paid, this Amount and this reference as its ExternalReference, or refund it."
_UNSAID = "and the book does not say what it bought."
FORGOTTEN = {
    BillKind.UPGRADE: f"It is an upgrade, {_UNSAID} Send the upgrade again {_AS_PAID}",
    BillKind.PACK: f"It is a pack, {_UNSAID} Buy the pack again {_AS_PAID}",
}


@dataclass(frozen=True, slots=True)
class Payment:
    entitlement_id: UUID
    starts_at: datetime
    ends_at: datetime
    total: Money
    reference: str | None = None
    line: int | None = None  # In the file that it came from.
    precision: timedelta = EXACT  # A spreadsheet may keep only the second, minute or day.
    kind: BillKind | None = None  # None if the book does not say.
    is_elsewhere: bool = False  # Billing was not asked for it, so its book need not have it.
    refunded: Decimal = Decimal(0)
    statement_id: str | None = None  # A file does not say.

    @property
    def is_wholly_refunded(self) -> bool:
        return 0 < self.total.amount <= self.refunded

    def earliest(self, written: datetime) -> datetime:
        return written - min(self.precision / 2, _MOST_ROUNDED_UP)

    def could_mean(self, written: datetime, instant: datetime) -> bool:
        return self.earliest(written) <= instant < written + self.precision

    def is_for(self, starts_at: datetime, ends_at: datetime) -> bool:
        return self.could_mean(self.starts_at, starts_at) and self.could_mean(self.ends_at, ends_at)

    def could_be(self, ours: "Payment") -> bool:
        if self.kind not in (None, ours.kind or BillKind.RENEWAL):
            return False
        if ours.kind is BillKind.PACK and self.statement_id:  # Two packs can share their time.
            return self.statement_id == ours.statement_id
        return self.is_for(ours.starts_at, ours.ends_at)

    def pays(self, bill: "Payment") -> bool:
        return self.could_be(bill) and self.total == bill.total


class Mismatch(StrEnum):
    NOT_RECORDED = "charged_not_recorded"
    NOT_CHARGED = "recorded_not_charged"
    CHARGED_TWICE = "charged_twice"
    OTHER_AMOUNT = "other_amount"
    REFUND_NOT_RECORDED = "refund_not_recorded"


@dataclass(frozen=True, slots=True)
class Finding:
    kind: Mismatch
    payment: Payment  # The book's, or ours if the book has none.
    detail: str | None = None


def compare(
    book: Sequence[Payment], ours: Sequence[Payment], open_bills: Sequence[Payment] = ()
) -> Iterator[Finding]:
    """The payments of one entitlement, each list in the order of their starts.

    `open_bills` are those outside the schedule that are not paid yet.
    """
    partners = _partners(book, ours)
    renewals: list[Payment] = []
    upgrades: list[Payment] = []
    for position, recorded in enumerate(ours):
        charged = book[partners[position]] if position in partners else None
        if charged is None and not recorded.is_elsewhere:
            yield Finding(Mismatch.NOT_CHARGED, recorded)
            continue
        if charged and charged.total != recorded.total:
            detail = f"We recorded {recorded.total.amount:f} {recorded.total.currency}."
            yield Finding(Mismatch.OTHER_AMOUNT, charged, detail)
        if charged and charged.refunded > recorded.refunded:
            yield _refund_not_recorded(charged, recorded.refunded)
        if recorded.kind is not BillKind.PACK:  # It pays for no time.
            is_upgrade = recorded.kind is BillKind.UPGRADE
            (upgrades if is_upgrade else renewals).append(charged or recorded)

    matched = set(partners.values())
    renewals.sort(key=_start)
    last_missing = None
    for row, payment in enumerate(book):
        if row in matched or payment.is_wholly_refunded:  # Billing has kept nothing of that one.
            continue
        asked = next(filter(payment.pays, open_bills), None)
        if (kind := (asked or payment).kind) in FORGOTTEN:
            if kind is BillKind.UPGRADE:
                upgrades.append(payment)
            detail = f"It pays for the {kind} that is open." if asked else FORGOTTEN[kind]
            yield Finding(Mismatch.NOT_RECORDED, replace(payment, kind=kind), detail)
            continue
        at = bisect_left(renewals, payment.starts_at, key=_start)
        neighbours = filter(None, (last_missing, *renewals[max(0, at - 1) : at + 1]))
        if other := next((each for each in neighbours if _overlap(each, payment, upgrades)), None):
            yield Finding(
                Mismatch.CHARGED_TWICE, payment, f"{_name(other)} pays for this time too."
            )
        else:
            last_missing = payment
            yield Finding(Mismatch.NOT_RECORDED, payment)
            if payment.refunded:
                yield _refund_not_recorded(payment, Decimal(0))


def _refund_not_recorded(payment: Payment, ours: Decimal) -> Finding:
    went_back = f"{payment.refunded:f} {payment.total.currency} went back"
    return Finding(Mismatch.REFUND_NOT_RECORDED, payment, f"{went_back}. We recorded {ours:f}.")


def _partners(book: Sequence[Payment], ours: Sequence[Payment]) -> dict[int, int]:
    """For each position in `ours`, the row of the book that is most like it."""
    pairs = sorted(
        _possible_pairs(book, ours),
        key=lambda pair: _likeness(book[pair[0]], ours[pair[1]]),
        reverse=True,
    )
    partners: dict[int, int] = {}
    taken = set()
    for row, position in pairs:
        if row not in taken and position not in partners:
            partners[position] = row
            taken.add(row)
    return partners


def _possible_pairs(book: Sequence[Payment], ours: Sequence[Payment]) -> Iterator[tuple[int, int]]:
    # Only its reference tells a payment made elsewhere from a second one for its period.
    # A pack that was asked for again after a restore has its first payment, with the first date.
    by_reference = {
        each.reference: at
        for at, each in enumerate(ours)
        if each.is_elsewhere or (each.kind is BillKind.PACK and each.reference)
    }
    for row, payment in enumerate(book):
        if payment.reference in by_reference:
            yield row, by_reference[payment.reference]
        first = bisect_left(ours, payment.earliest(payment.starts_at), key=_start)
        end = bisect_left(ours, payment.starts_at + payment.precision, key=_start)
        for position in range(first, end):
            if not ours[position].is_elsewhere and payment.could_be(ours[position]):
                yield row, position


def _likeness(payment: Payment, recorded: Payment) -> tuple[bool, bool, bool]:
    return (
        payment.total == recorded.total,
        payment.reference == recorded.reference,
        payment.refunded == recorded.refunded,
    )


def _start(payment: Payment) -> datetime:
    return payment.starts_at


def _name(payment: Payment) -> str | None:
    if payment.is_elsewhere:
        return f"The payment {payment.reference}, made elsewhere,"
    return f"Line {payment.line}" if payment.line else payment.reference


def _overlap(one: Payment, other: Payment, upgrades: Sequence[Payment]) -> bool:
    """Not if an upgrade between the two has cut the earlier one short."""
    earlier, later = sorted((one, other), key=_start)
    return later.starts_at < earlier.ends_at and not any(
        earlier.starts_at <= each.starts_at and each.ends_at < later.starts_at + later.precision
        for each in upgrades
    )
