"""A month's revenue, by currency. docs/finance.md defines each figure."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

from domain.calendar import find_zone
from domain.catalog.currencies import padded
from domain.errors import Invalid
from domain.reports.months import month_starts
from persistence.listing import AnyRow
from persistence.lists import money_moved
from persistence.reports import revenue
from tasks.runtime.work import Work

_CHURN = ("chosen_churn", "unpaid_churn")
_MOVEMENTS = ("new", "expansion", "reactivation", "contraction", *_CHURN)
_OUTCOMES = ("recovered", "still_open", "lost")
_PARTS = {"churn": _CHURN, "declined": _OUTCOMES}
LABELS = {
    "opening_mrr": "Opening MRR",
    "new": "New",
    "expansion": "Expansion",
    "reactivation": "Reactivation",
    "contraction": "Contraction",
    "churn": "Churn",
    "chosen_churn": "Chosen churn",
    "unpaid_churn": "Unpaid churn",
    "closing_mrr": "Closing MRR",
    "declined": "Declined",
    "recovered": "Recovered",
    "still_open": "Still open",
    "lost": "Lost",
}
Figures = dict[str, Decimal]


@dataclass(frozen=True)
class Report:
    months: list[date]  # The first day of each. The last is the month that was asked for.
    by_currency: dict[str, list[Figures]]  # One for each month, by the keys of LABELS.
    moved: dict[str, Figures]  # Collected and refunded in the last month, by currency.
    notes: list[str]


def report(work: Work, month: str | None, time_zone: str, count: int = 1) -> Report:
    """For `count` months, up to and including `month`."""
    starts = _month_starts(work, month, find_zone(time_zone), count)
    edges = _up_to_now(work, starts)
    sums: defaultdict[str, defaultdict[tuple[int, str], Decimal]]
    sums = defaultdict(lambda: defaultdict(Decimal))
    for row in (*revenue.movement_sums(work.db, edges), *revenue.decline_sums(work.db, edges)):
        sums[row.currency][row.month, row.figure] = row.amount

    totals = money_moved.totals(work.db, starts[-2], starts[-1])
    by_currency, moved = {}, {}
    for currency in sorted({*sums, *totals}):
        found, total, zero = sums[currency], totals.get(currency), padded(Decimal(0), currency)
        moved[currency] = {
            "collected": zero + (total.collected if total else 0),
            "refunded": zero + (total.refunded if total else 0),
        }
        mrr, months = found[0, "new"], []
        for number in range(1, count + 1):
            figures = {
                name: sum((found[number, part] for part in _parts(name)), Decimal(0))
                for name in LABELS
            }
            figures["opening_mrr"] = mrr
            mrr += sum(figures[name] for name in _MOVEMENTS)
            figures["closing_mrr"] = mrr
            months.append({name: padded(abs(each), currency) for name, each in figures.items()})
        by_currency[currency] = months
    return Report([each.date() for each in starts[:-1]], by_currency, moved, _notes(work, starts))


def rows_behind(
    work: Work, month: str, time_zone: str, currency: str, figure: str, limit: int, offset: int
) -> Sequence[AnyRow]:
    """The customers or the bills that add up to a figure, largest first."""
    if figure not in LABELS:
        raise Invalid("invalid", f"Figure must be one of {', '.join(LABELS)}.", "Figure")
    edges = _up_to_now(work, _month_starts(work, month, find_zone(time_zone), 1))
    parts, months = _parts(figure), (1, 1)
    if parts[0] in _OUTCOMES:
        return revenue.decline_rows(work.db, edges, currency, parts, limit, offset)
    if figure in ("opening_mrr", "closing_mrr"):
        parts, months = _MOVEMENTS, (0, int(figure == "closing_mrr"))
    return revenue.movement_rows(work.db, edges, currency, parts, months, limit, offset)


def _parts(figure: str) -> tuple[str, ...]:
    return _PARTS.get(figure, (figure,))


def _month_starts(work: Work, month: str | None, zone: ZoneInfo, count: int) -> list[datetime]:
    """With the start of the month after the last."""
    return month_starts(month or f"{work.now.astimezone(zone):%Y-%m}", zone, count)


def _up_to_now(work: Work, starts: list[datetime]) -> list[datetime]:
    """What happened in this very instant counts."""
    return [min(each.astimezone(UTC), work.now + datetime.resolution) for each in starts]


def _notes(work: Work, starts: list[datetime]) -> list[str]:
    notes = []
    if work.now < starts[-1]:
        notes.append(f"{starts[-2]:%B %Y} is not over. These are the figures so far.")
    until = revenue.prices_estimated_until(work.db)
    if until and starts[0] <= until:
        notes.append(
            f"MRR up to {until.astimezone(starts[0].tzinfo):%B %Y} is partly an estimate: releases"
            " before 0.3.0 did not store the price of a subscription's first period."
        )
    return notes
