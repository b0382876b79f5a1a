"""The demo's made-up customers: some due now, some in minutes, the rest over a month."""

from datetime import timedelta
from pathlib import Path

from domain import lifecycle
from domain.calendar import Calendar, find_zone, parse_term
from domain.coverage import Coverage
from domain.errors import Conflict
from domain.lifecycle import Grant
from domain.states import SourceType
from domain.subscription import SYSTEM_USER, Cause
from persistence import catalog, installation
from tasks.catalog import apply_catalog
from tasks.work import Work
from worker.files.catalog import read_catalog

SHORT_OF_FUNDS = "Harbour Yoga"
BEHIND_AN_OUTAGE = "Lumen Architects"
CARD_EXPIRED = "Café Müller"
ACCOUNT_CLOSED = "Driftwood Records"

_TROUBLED = (SHORT_OF_FUNDS, BEHIND_AN_OUTAGE, CARD_EXPIRED, ACCOUNT_CLOSED)
_PLACES = ("Alder", "Bluefin", "Copper", "Juniper", "Kestrel", "Maple", "Sakura", "Tidal")
_TRADES = ("Bakery", "Dental", "Logistics", "Studio")
_ZONES = ("UTC", "Europe/Berlin", "America/New_York", "Asia/Tokyo")
_PLANS = ("pro", "free", "pro", "team", "pro")


def seed_demo(work: Work) -> None:
    if installation.is_demo(work.db):
        return
    if catalog.offers(work.db):
        message = "This database holds real data, which the demo's billing would mark as paid."
        raise Conflict("not_a_demo", f"{message} Leave out --demo.")
    installation.make_demo(work.db)
    apply_catalog(work, read_catalog(Path(__file__).with_name("catalog.toml")))
    offers = catalog.offers(work.db)
    names = [*_TROUBLED, *(f"{place} {trade}" for trade in _TRADES for place in _PLACES)]
    for position, name in enumerate(names):
        offer = offers["pro" if name in _TROUBLED else _PLANS[position % len(_PLANS)]]
        zone, term = _ZONES[position % len(_ZONES)], offer.plan.term
        due = work.now.replace(microsecond=0) + _due_in(position)
        started = Calendar(due, parse_term(term), find_zone(zone)).boundary(-1)
        request = Grant(
            offer.plan_key,
            f"cus-{position + 1}",
            name,
            time_zone=zone,
            external_reference=f"sub-{1001 + position}",
        )
        cause = Cause(SYSTEM_USER, SourceType.IMPORT, "demo")
        paid = Coverage(due, term, 0, started, due)
        work.add(lifecycle.grant(offer, request, paid, cause, work.now), enqueue=False)


def _due_in(position: int) -> timedelta:
    if position < 12:
        return timedelta(0)
    if position < 18:
        return timedelta(seconds=20 * (position - 11))
    return timedelta(days=(position * position) % 29 + 1)
