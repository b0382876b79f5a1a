"""What an import will bill at once and in its first 30 days."""

from collections import defaultdict
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import islice

from domain.calendar import Calendar, find_zone, parse_term
from domain.catalog.terms import Money
from domain.commands.grant import granted_terms
from domain.commands.import_row import Move, move_in
from domain.model.states import SourceType
from domain.model.subscription import SYSTEM_USER, Cause
from domain.pricing.discounts import discounted
from domain.pricing.purchases import purchase_of
from domain.renewal import discounts, timeline
from domain.reports.forecast import expected_renewals

HORIZON = timedelta(days=30)
MOST_RENEWALS = 100  # Of one entitlement. A term of a second would have millions.
_EXAMPLES = 5
_FARTHEST_EXAMPLE = timedelta(days=3660)
REHEARSAL = Cause(SYSTEM_USER, SourceType.IMPORT, "forecast")


class FirstBills:
    def __init__(self) -> None:
        self.at_once: defaultdict[str, Decimal] = defaultdict(Decimal)
        self.later: defaultdict[str, Decimal] = defaultdict(Decimal)
        self.is_cut_short = False
        # A reference with its first bill and that bill's local time, if one is to come.
        self.examples: list[tuple[str, tuple[Money | None, datetime] | None]] = []
        self.prices: dict[tuple[str, str], tuple[Decimal, Decimal]] = {}  # By plan and currency.
        self._counts: dict[tuple[object, ...], tuple[int, int]] = {}

    def add(self, move: Move, now: datetime) -> bool:
        """Returns whether it renews at once."""
        self._describe(move, now)
        if move.cancelled or move.paid.ends_at > now + HORIZON:
            return False
        kind = _kind(move, now)
        if kind not in self._counts:
            self._counts[kind] = _count_renewals(move, now)
        at_once, later = self._counts[kind]
        if totals := _totals(move, at_once + later):
            currency, amounts = totals[0].currency, [total.amount for total in totals]
            self.at_once[currency] += sum(amounts[:at_once])
            self.later[currency] += sum(amounts[at_once:])
            self.is_cut_short |= at_once + later == MOST_RENEWALS
        return at_once > 0

    def _describe(self, move: Move, now: datetime) -> None:
        grant, offer = move.grant, move.offer
        if price := grant.price or offer.plan.price_in(grant.picks.currency):
            key = (offer.plan_key, price.currency)
            lowest, highest = self.prices.get(key, (price.amount, price.amount))
            self.prices[key] = (min(lowest, price.amount), max(highest, price.amount))
        if len(self.examples) < _EXAMPLES:
            subscription = move_in(move, REHEARSAL, now)
            timeline.conclude(subscription, now)
            first = next(iter(expected_renewals(subscription, now, now + _FARTHEST_EXAMPLE)), None)
            total = next(iter(_totals(move, 1)), None)
            zone = find_zone(grant.time_zone)
            bill = (total, max(first.at, now).astimezone(zone)) if first else None
            self.examples.append((grant.external_reference or "", bill))


def _totals(move: Move, count: int) -> list[Money]:
    """Of its next bills. There are none if it is free."""
    offer, key = move.offer, move.grant.picks.discount
    full = purchase_of(granted_terms(offer, move.grant), offer.plan)
    purchases = [full] * count
    if key and move.discount:
        given = discounts.pick(key, {key: move.discount}, offer.plan_key, offer.plan.term)
        lowered = min(count, move.discount.periods or count)
        purchases[:lowered] = [discounted(full, given)] * lowered
    return [each.total for each in purchases if each.total]


def _kind(move: Move, now: datetime) -> tuple[object, ...]:
    """Moves of one kind renew equally often, so one forecast does for all of them."""
    paid, grant = move.paid, move.grant
    calendar = Calendar(paid.anchor, parse_term(paid.term), find_zone(grant.time_zone))
    current = max(calendar.index_at(now), paid.end_index - 1)
    behind = current - paid.end_index + 1
    ahead = calendar.index_at(now + HORIZON) - current
    if move.offer.policy.catch_up == "latest" and grant.cycles is None:
        behind = min(behind, 1)
    dates = (move.restarts_at, move.resumes_at)
    return (
        move.offer.plan_key,
        move.standing,
        grant.cycles,
        grant.trial_ends_at is None,
        min(behind, move.offer.policy.max_catch_up + MOST_RENEWALS),
        min(ahead, MOST_RENEWALS),
        (paid, *dates) if any(dates) else None,
    )


def _count_renewals(move: Move, now: datetime) -> tuple[int, int]:
    subscription = move_in(move, REHEARSAL, now)
    timeline.conclude(subscription, now)
    renewals = list(islice(expected_renewals(subscription, now, now + HORIZON), MOST_RENEWALS))
    at_once = sum(renewal.at <= now for renewal in renewals)
    return at_once, len(renewals) - at_once
