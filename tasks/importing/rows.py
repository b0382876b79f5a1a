"""A row of an import, and how it fits the catalog and what is stored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Literal

from domain.calendar import parse_term, utc_text
from domain.catalog.currencies import padded
from domain.catalog.terms import NO_PICKS, Money
from domain.commands.grant import Grant, granted_terms
from domain.commands.import_row import History, Move, Standing, plan_move
from domain.errors import Invalid
from domain.model.states import EntitlementStatus
from domain.model.stored import Offer
from domain.model.subscription import Subscription
from domain.renewal import discounts, invoices
from domain.renewal.completion import complete_paid
from domain.renewal.discounts import Offered

Flags = tuple[tuple[str, str], ...]  # Of the command line, each with its value.
OURS, THEIRS = "OURS", "THEIRS"  # In a flag, what only the user can fill in.
Notation = Literal["whole", "decimal", "cents"]


class Stop(Invalid):
    """A refusal that more flags may settle."""

    def __init__(self, code: str, message: str, flags: Flags, field: str | None = None) -> None:
        super().__init__(code, message, field)
        self.flags = flags


@dataclass(frozen=True, slots=True)
class Arrival:
    line: int
    grant: Grant  # With its reference and start; the plan as the file spells it.
    history: History
    given: frozenset[str]  # The columns that the file has.
    amount: Decimal | None = None
    currencies: tuple[str, ...] = ()  # Those that the row could mean: "$" stands for several.
    term: str | None = None
    written_as: Notation | None = None  # Of the amount, unless the user has settled its unit.
    their_plan: str = ""
    discount_periods_left: int | None = None
    follows_catalog: bool = False  # If its amount is the plan's, it is no own price.


@dataclass(frozen=True, slots=True)
class LeftOut:
    line: int
    reference: str
    standing: Standing


@dataclass(frozen=True, slots=True)
class Remark:
    line: int
    column: str
    message: str
    is_error: bool = True
    flags: Flags = ()


def planned(row: Arrival, offers: dict[str, Offer], offered: Offered, now: datetime) -> Move:
    grant = row.grant
    offer = offers.get(grant.plan_key) or _spelled_otherwise(row, offers)
    if row.term and parse_term(row.term) != parse_term(offer.plan.term):
        message = (
            f"the interval {row.term} is not the term of plan {offer.plan_key!r}, "
            f"{offer.plan.term}; use a plan with that term, with --plan THEIRS/INTERVAL=OURS"
        )
        flag = ("--plan", f"{row.their_plan}/{row.term}={OURS}")
        raise Stop("other_term", message, (flag,), "Interval")
    if currency := _chosen_currency(row, offer):
        grant = replace(grant, picks=replace(grant.picks, currency=currency))
    price = _own_price(row, offer, currency)
    if price and not (row.follows_catalog and price == offer.plan.price_in(currency)):
        grant = replace(grant, price=price)
    if grant.picks != NO_PICKS:
        granted_terms(offer, grant)  # So that a dry run refuses what the import would.
    if grant.pays_by_invoice:
        invoices.check_policy(offer.policy)
    move = plan_move(offer, grant, row.history, now)
    if given := discounts.pick(grant.picks.discount, offered, offer.plan_key, offer.plan.term):
        left = row.discount_periods_left or given.periods_left
        return replace(move, discount=offered[given.key].model_copy(update={"periods": left}))
    return move


def date_warnings(row: Arrival, move: Move, now: datetime) -> Iterator[Remark]:
    """Where the bills may not be those that the old system would have sent."""
    warning, history, paid = partial(Remark, row.line, is_error=False), row.history, move.paid
    if move.ends_on_a_billing_day:
        fix = "if it means the last payment, give a later day"
        yield warning("EndsAt", f"it is a billing day, and that day gets no bill; {fix}")
    if move.cancelled:
        return
    is_held = move.standing in (Standing.PAUSING, Standing.SUSPENDED)
    if is_held and history.resumes_at and not move.resumes_at:
        yield warning("ResumesAt", "it has passed, so nothing is billed until you resume it")
    if history.starts_at > now and not move.grant.trial_ends_at:
        found = f"it lies in the future, yet counts as paid until {utc_text(paid.ends_at)}"
        yield warning("StartsAt", f"{found}; to bill that day, make it NextRenewal and start today")
    if paid.anchor not in (history.starts_at, history.trial_ends_at, move.grant.trial_ends_at):
        found = f"off the calendar of StartsAt; the anchor moves to {utc_text(paid.anchor)}"
        yield warning("NextRenewal", found)


def _chosen_currency(row: Arrival, offer: Offer) -> str | None:
    """One of the plan's further prices, if the row can only mean that."""
    plan = offer.plan
    if plan.price and plan.price.currency in row.currencies:
        return None
    fitting = [currency for currency in row.currencies if currency in plan.prices]
    return fitting[0] if len(fitting) == 1 else None


def _own_price(row: Arrival, offer: Offer, currency: str | None) -> Money | None:
    listed = offer.plan.price_in(currency)
    if listed and (not row.currencies or listed.currency in row.currencies):
        return None if row.amount is None else Money(row.amount, listed.currency)
    if row.amount is not None and len(row.currencies) == 1:
        return Money(row.amount, row.currencies[0])
    if row.amount is None and listed and listed.amount:
        message = f"plan {offer.plan_key!r} is billed in {listed.currency}; give an Amount"
        raise Invalid("other_currency", message, "Currency")
    if row.amount or (listed and listed.amount):
        raise Invalid("no_currency", "the amount needs one, like EUR", "Currency")
    return None


def _spelled_otherwise(row: Arrival, offers: dict[str, Offer]) -> Offer:
    # Only case and separators may differ: "pro+" is not "pro".
    def loose(key: str) -> str:
        return "".join(key.casefold().replace("-", " ").replace("_", " ").split())

    plan = row.grant.plan_key
    matches = [key for key in offers if loose(key) == loose(plan)]
    if len(matches) == 1:
        return offers[matches[0]]
    known = ", ".join(matches or offers) or "none yet; run `renewals catalog apply`"
    problem = "could be more than one plan" if matches else "is not a plan; the plans are"
    message = f"{plan!r} {problem}: {known} (--plan THEIRS=OURS maps a name)"
    flags = (("--plan", f"{plan}={OURS}"),) if plan == row.their_plan else ()
    raise Stop("unknown_plan", message, flags, "Plan")


def with_all_paid_time(subscription: Subscription) -> Subscription:
    """A row has one paid end, so a period that was paid ahead counts as added."""
    if not subscription.is_paid_ahead:
        return subscription
    later = subscription.copy()
    assert later.renewal is not None and later.charge is not None
    complete_paid(later, later.renewal, later.charge.starts_at)
    return later


def standing_of(subscription: Subscription) -> Standing:
    entitlement, operation = subscription.entitlement, subscription.open_operation
    if any(job.unanswered_charge for job in subscription.jobs):
        return Standing.PAYMENT_PENDING
    if entitlement.status is EntitlementStatus.REVOKED:
        return Standing.ENDED
    if subscription.awaits_first_payment:
        is_owed = operation and entitlement.status is not EntitlementStatus.EXPIRED
        return Standing.PAST_DUE if is_owed else Standing.ENDED
    if entitlement.paused:
        return Standing.PAUSING
    if entitlement.status is EntitlementStatus.SUSPENDED:
        return Standing.SUSPENDED
    is_stuck = operation and operation.run_at is None and operation.lease_until is None
    if entitlement.status is EntitlementStatus.EXPIRED and (operation is None or is_stuck):
        return Standing.ENDED
    if operation and (is_stuck or (entitlement.grace_ends_at and not operation.starts_at)):
        return Standing.PAST_DUE
    if subscription.is_cancelled:
        return Standing.LEAVING
    return Standing.TRIAL if is_in_trial(subscription) else Standing.ACTIVE


def is_in_trial(subscription: Subscription) -> bool:
    entitlement = subscription.entitlement
    return entitlement.trial_ends_at is not None and entitlement.period_number == 1


def differences(stored: Subscription, row: Arrival, move: Move) -> list[str]:
    return [
        f"{column} is {_shown(ours)} here and {_shown(theirs)} in the file"
        for column, ours, theirs in _compared(with_all_paid_time(stored), row, move)
        if ours != theirs
    ]


def _compared(
    stored: Subscription, row: Arrival, move: Move
) -> Iterator[tuple[str, object, object]]:
    entitlement, grant, paid = stored.entitlement, move.grant, move.paid
    # An export has the terms that wait for the next renewal.
    terms = entitlement.coming_terms
    if (entitlement.plan_key, entitlement.seats) == (move.offer.plan_key, grant.seats):
        terms = entitlement.terms
    optional = {
        "Plan": (terms.plan_key, move.offer.plan_key),
        "Owner": (entitlement.owner_id, grant.owner_id),
        "OwnerName": (entitlement.owner_name or None, grant.owner_name),
        "TimeZone": (entitlement.time_zone, grant.time_zone),
        "Seats": (terms.seats, grant.seats),
        "BillingCustomerId": (entitlement.billing_customer_id, grant.billing_customer_id),
        "PaysByInvoice": (entitlement.pays_by_invoice, grant.pays_by_invoice),
    }
    yield from ((name, *values) for name, values in optional.items() if name in row.given)
    if grant.payment_method_id:
        yield "PaymentMethodId", entitlement.payment_method_id, grant.payment_method_id
    if grant.email:
        yield "Email", entitlement.email, grant.email
    if grant.locale:
        yield "Locale", entitlement.locale, grant.locale
    if row.given & {"Amount", "Total"}:
        list_price = move.offer.plan.price_in
        ours = terms.price or list_price(terms.currency)
        yield "Amount", ours, grant.price or list_price(grant.picks.currency)
    if "Addons" in row.given:
        yield (
            "Addons",
            dict(entitlement.coming_terms.addon_quantities),
            dict(grant.picks.addons or ()),
        )
    if move.standing is not Standing.ACTIVE or row.given & {"Status", "CancelAtPeriodEnd"}:
        yield "Status", standing_of(stored), move.standing
    if grant.starts_at != stored.periods[-1].anchor:
        yield "StartsAt", entitlement.starts_at, grant.starts_at
    # Once it has renewed, the file's date and count are merely old.
    is_current = entitlement.period_number == 1 or paid.ends_at >= entitlement.ends_at
    if is_current and (row.history.next_renewal or row.history.paid_until):
        yield "NextRenewal", entitlement.ends_at, paid.ends_at
    if is_current and "Discount" in row.given:
        yield "Discount", entitlement.discount and entitlement.discount.key, grant.picks.discount
    if is_current and "CyclesLeft" in row.given and not row.history.ends_at:
        yield "CyclesLeft", entitlement.cycles_left, row.history.cycles_left


def _shown(value: object) -> str:
    if isinstance(value, datetime):
        return utc_text(value)
    if isinstance(value, Money):
        return f"{padded(value.amount, value.currency):f} {value.currency}"
    if isinstance(value, Standing):
        return value.value
    return "empty" if value is None else repr(value)
