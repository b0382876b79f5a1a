"""The paid period of a subscription that began in another system."""

from datetime import datetime

from domain.calendar import Calendar, find_zone, parse_term
from domain.coverage import Coverage, covering
from domain.errors import Invalid


def paid_on_arrival(
    starts_at: datetime,
    next_renewal: datetime | None,
    term: str,
    time_zone: str,
    now: datetime,
    *,
    only_the_day_is_known: bool,
) -> Coverage:
    """Its anchor is `starts_at`, unless `next_renewal` is off that calendar."""
    if next_renewal is None:
        return covering(starts_at, term, time_zone, now)
    if next_renewal <= starts_at:
        raise Invalid("renewal_before_start", "it must lie after StartsAt", "NextRenewal")
    zone = find_zone(time_zone)
    calendar = Calendar(starts_at, parse_term(term), zone)
    before = calendar.index_at(next_renewal - datetime.resolution)
    boundary = calendar.boundary(before + 1)
    paid_from = calendar.boundary(min(before, calendar.index_at(max(now, starts_at))))
    same_day = boundary.astimezone(zone).date() == next_renewal.astimezone(zone).date()
    if boundary == next_renewal or (only_the_day_is_known and same_day):
        return Coverage(starts_at, term, before + 1, paid_from, boundary)
    return Coverage(next_renewal, term, 0, paid_from, next_renewal)
