"""The demo's made-up customers: some due now, some in minutes, the rest with a month behind."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from itertools import chain, cycle
from pathlib import Path

from domain import commands
from domain.calendar import Calendar, find_zone, parse_term
from domain.catalog.terms import NO_PICKS, Picks
from domain.commands.change import TermsChange, change_terms
from domain.commands.grant import Grant
from domain.errors import Conflict
from domain.model.outcomes import Answer, Failure, FailureCode
from domain.model.states import FailureKind, SourceType, UserType
from domain.model.stored import Offer
from domain.model.subscription import SYSTEM_USER, Cause, Subscription
from domain.renewal.coverage import Coverage
from persistence import catalog
from persistence.operating import installation, users
from tasks.commands.catalog import apply_catalog
from tasks.runtime.work import Work
from worker.demo.history import SHOP_USER, Action, live_through, merge_ledgers
from worker.files.catalog import read_catalog

SHOP_NAME = "Web shop"

SHORT_OF_FUNDS = "Harbour Yoga"
BEHIND_AN_OUTAGE = "Lumen Architects"
CARD_EXPIRED = "Café Müller"
ACCOUNT_CLOSED = "Driftwood Records"
NEEDS_A_NEW_CARD = "Bramble Bikes"

_PLACES = ("Alder", "Bluefin", "Copper", "Juniper", "Kestrel", "Maple", "Sakura", "Tidal")
_TRADES = ("Bakery", "Dental", "Logistics", "Studio", "Books")
_ZONES = ("UTC", "Europe/Berlin", "America/New_York", "Asia/Tokyo")
_PAID_PLANS = ("pro", "business", "pro", "starter", "team", "pro", "business")
_DAY = timedelta(days=1)

_NO_FUNDS = Failure(FailureKind.DECLINE, "insufficient_funds", "The account is short of funds.")
_TIMEOUT = Failure(FailureKind.OUTAGE, FailureCode.BILLING_TIMEOUT, "Billing did not answer.")


@dataclass(frozen=True, slots=True)
class _Customer:
    name: str
    plan_key: str
    first_due_in: timedelta = timedelta(0)  # Below zero, the renewal is part of the history.
    seats: int = 1
    trial: timedelta | None = None
    answers: list[Answer] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)
    picks: Picks = NO_PICKS


def seed_demo(work: Work) -> None:
    if installation.is_demo(work.db):
        return
    if catalog.offers(work.db):
        message = "This database holds real data, which the demo's billing would mark as paid."
        raise Conflict("not_a_demo", f"{message} Leave out --demo.")
    installation.make_demo(work.db)
    apply_catalog(work, read_catalog(Path(__file__).with_name("catalog.toml")))
    offers, now = catalog.offers(work.db), work.now.replace(microsecond=0)
    customers = [*_troubled_today(), *_ordinary(), *_with_a_story(offers)]
    customers.append(_Customer(NEEDS_A_NEW_CARD, "pro"))
    subscriptions = []
    for number, customer in enumerate(customers, start=1):
        subscription = _grant(customer, number, offers[customer.plan_key], now)
        live_through(subscription, iter(customer.answers), customer.actions, now)
        subscriptions.append(subscription)
    merge_ledgers(subscriptions)
    users.put_user(work.db, SHOP_USER, UserType.SERVICE, SHOP_NAME)
    work.add(*subscriptions, enqueue=False)


def _troubled_today() -> list[_Customer]:
    """The demo's billing knows them by name."""
    return [
        _Customer(SHORT_OF_FUNDS, "pro"),
        _Customer(BEHIND_AN_OUTAGE, "pro"),
        _Customer(CARD_EXPIRED, "pro"),
        _Customer(ACCOUNT_CLOSED, "starter"),
    ]


def _ordinary() -> Iterator[_Customer]:
    names = [f"{place} {trade}" for trade in _TRADES for place in _PLACES]
    at_once = [timedelta(0)] * 8
    in_minutes = [timedelta(seconds=20 * step) for step in range(1, 7)]
    one_a_day = [timedelta(days=-days, minutes=-17 * days) for days in range(1, 27)]
    plans = chain(["free"] * 2, cycle(_PAID_PLANS))
    for name, plan_key, due_in in zip(names, plans, at_once + in_minutes + one_a_day, strict=False):
        yield _Customer(name, plan_key, due_in)


def _with_a_story(offers: Mapping[str, Offer]) -> list[_Customer]:
    def change(days_ago: int, wanted: TermsChange) -> Action:
        return Action(days_ago * _DAY, partial(change_terms, wanted=wanted, offers=offers))

    upgrade = change(20, TermsChange("business", at_once=True))
    coming_change = change(2, TermsChange("pro", seats=3))
    export = Action(3 * _DAY, partial(commands.consume, key="exports", quantity=Decimal(140)))
    archive = Picks(addons=(("archive", 1),))
    cancel = Action(4 * _DAY, commands.cancel_renewals)
    return [
        _Customer("Søren Cykler", "business", -23 * _DAY, answers=[_NO_FUNDS]),
        _Customer("Łukasz Photo", "business", -16 * _DAY, answers=[_NO_FUNDS] * 2),
        _Customer("Pinewood Clinic", "team", -9 * _DAY, answers=[_NO_FUNDS]),
        _Customer("Old Mill Press", "business", -29 * _DAY, answers=[_NO_FUNDS] * 4),  # Lapses.
        _Customer("Northgate Legal", "business", -2 * _DAY, answers=[_TIMEOUT] * 5),  # Unknown.
        _Customer("Orchard School", "pro", -12 * _DAY, seats=12, actions=[export], picks=archive),
        _Customer("Foxglove Florist", "pro", 9 * _DAY, trial=14 * _DAY),
        _Customer("Granite Gym", "pro", -19 * _DAY, actions=[cancel]),
        _Customer("Meridian Travel", "pro", -6 * _DAY, actions=[upgrade]),
        _Customer("Willow Theatre", "starter", -25 * _DAY, actions=[coming_change]),
    ]


def _grant(customer: _Customer, number: int, offer: Offer, now: datetime) -> Subscription:
    zone, term = _ZONES[(number - 1) % len(_ZONES)], offer.plan.term
    due = now + customer.first_due_in
    if customer.trial:
        started = due - customer.trial
    else:
        started = Calendar(due, parse_term(term), find_zone(zone)).boundary(-1)
    request = Grant(
        offer.plan_key,
        f"cus-{number}",
        customer.name,
        time_zone=zone,
        external_reference=f"sub-{1000 + number}",
        seats=customer.seats,
        trial_ends_at=due if customer.trial else None,
        email=_address(customer.name),
        picks=customer.picks,
    )
    cause = Cause(SYSTEM_USER, SourceType.IMPORT, "demo")
    return commands.grant(offer, request, Coverage(due, term, 0, started, due), cause, started)


def _address(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.lower().translate(str.maketrans("øł", "ol")))
    return re.sub("[^a-z.]", "", letters.replace(" ", ".")) + "@example.com"
