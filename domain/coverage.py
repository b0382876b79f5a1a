"""Which period a grant or a renewal pays for."""

from dataclasses import dataclass
from datetime import datetime

from domain.calendar import Calendar, find_zone, parse_term
from domain.records import Operation
from domain.states import OperationKind
from domain.subscription import Subscription


@dataclass(frozen=True, slots=True)
class Coverage:
    """A period, and the calendar on which it ends."""

    anchor: datetime
    term: str
    end_index: int
    starts_at: datetime
    ends_at: datetime
    skipped: int = 0


@dataclass(frozen=True, slots=True)
class TooFarBehind:
    periods: int


def covering(anchor: datetime, term: str, time_zone: str, instant: datetime) -> Coverage:
    """The period that covers `instant`, or the first one if `instant` lies before the anchor."""
    calendar = Calendar(anchor, parse_term(term), find_zone(time_zone))
    index = calendar.index_at(max(anchor, instant))
    return Coverage(anchor, term, index + 1, calendar.boundary(index), calendar.boundary(index + 1))


def next_coverage(
    subscription: Subscription, operation: Operation, now: datetime
) -> Coverage | TooFarBehind:
    entitlement, term = subscription.entitlement, subscription.offer.plan.term
    anchor, first, earliest = entitlement.anchor, entitlement.end_index, entitlement.ends_at
    if operation.starts_at is not None:
        anchor, first, earliest = operation.starts_at, 0, operation.starts_at
    elif parse_term(term) != parse_term(entitlement.term):
        anchor, first = earliest, 0
    calendar = Calendar(anchor, parse_term(term), find_zone(entitlement.time_zone))

    index, ends_at = first, calendar.boundary(first + 1)
    if ends_at <= max(now, earliest) and not operation.backdated:
        latest = calendar.index_at(max(now, earliest))
        policy = subscription.operation_policy
        # A manual renewal follows a lapse, and nobody pays for whole periods of it.
        if policy.catch_up == "latest" or operation.kind is OperationKind.MANUAL:
            index = latest
        else:
            index, behind = _owed(calendar, first, latest, entitlement.suspensions)
            if behind > policy.max_catch_up and not operation.catch_up_released:
                return TooFarBehind(behind)
        ends_at = calendar.boundary(index + 1)
    # The stored end, not a recomputed one: new time zone rules must not open a gap.
    starts_at = earliest if index == first else calendar.boundary(index)
    return Coverage(anchor, term, index + 1, starts_at, ends_at, index - first)


def _owed(
    calendar: Calendar, first: int, latest: int, suspensions: list[datetime]
) -> tuple[int, int]:
    """The oldest period that is owed, and how many are. Wholly suspended ones are not."""
    # A zone that drops a whole day makes one daily period empty; index_at steps over it.
    oldest = calendar.index_at(calendar.boundary(first))
    owed = latest - oldest + 1
    for suspended, resumed in zip(suspensions[::2], suspensions[1::2], strict=False):
        before = calendar.index_at(suspended)
        free_from = max(oldest, before if calendar.boundary(before) == suspended else before + 1)
        free_until = calendar.index_at(resumed)
        if free_from < free_until:
            owed -= free_until - free_from
            if free_from == oldest:
                oldest = free_until
    return oldest, owed
