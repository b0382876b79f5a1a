"""A change of plan, seats or price: for the next renewal, or at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from domain.calendar import is_same_term
from domain.catalog.terms import NO_PICKS, Money, Picks, Terms
from domain.commands.change_warnings import warn_of_drops, warn_of_surprises
from domain.credits import levels
from domain.credits.limits import switch_limits
from domain.errors import Conflict, Invalid
from domain.model import prices
from domain.model.particulars import Particulars
from domain.model.records import LedgerEntry
from domain.model.states import RenewalReason, StatementStatus
from domain.model.stored import Offer
from domain.model.subscription import ZERO, Cause, Subscription
from domain.pricing.picking import agreed_price, check_picks, with_picks
from domain.pricing.purchases import purchase_of
from domain.renewal import discounts
from domain.renewal.backlog import note_past_periods
from domain.renewal.debts import note_the_debt
from domain.renewal.discounts import NONE_OFFERED, Offered
from domain.renewal.notices import accept_todays_price, note_a_rise
from domain.renewal.replaced import amend


@dataclass(frozen=True, slots=True)
class TermsChange:
    """What is None stays as it is."""

    plan_key: str | None = None
    seats: int | None = None
    price: Money | None = None
    at_once: bool = False
    use_plan_price: bool = False  # Drops an own price.
    picks: Picks = NO_PICKS


def change_terms(
    subscription: Subscription,
    cause: Cause,
    now: datetime,
    wanted: TermsChange,
    offers: Mapping[str, Offer],
    offered: Offered = NONE_OFFERED,
) -> LedgerEntry:
    entitlement = subscription.entitlement
    subscription.refuse_if_revoked()
    subscription.refuse_if_upgrading()
    if wanted.price and wanted.use_plan_price:
        raise Invalid("invalid", "Give Price or UsePlanPrice, not both.", "UsePlanPrice")
    if wanted == TermsChange(at_once=wanted.at_once):
        raise Invalid("invalid", "Give at least one of PlanId, Seats and Price.", "PlanId")
    currency = wanted.picks.currency
    if currency and currency == _currency_of(entitlement.terms, offers[entitlement.plan_key]):
        _choose_the_present_currency(subscription, currency)
    before, was_coming = entitlement.terms, entitlement.coming_terms
    if wanted.plan_key not in (None, before.plan_key, was_coming.plan_key):
        assert wanted.plan_key is not None
        open_offer(offers, wanted.plan_key)

    todays_offer = offers[wanted.plan_key or before.plan_key]
    at_once = _can_switch_now(subscription, wanted, todays_offer)
    offer = todays_offer if at_once else offers[wanted.plan_key or was_coming.plan_key]
    check_picks(wanted.picks, wanted.price, offer.plan)
    today, coming = before, _coming_terms(subscription, wanted, offers)
    if at_once:
        today = _changed(
            subscription, before, wanted, offers, was_coming, subscription.period.agreed_terms
        )
    warn_of_drops(subscription, wanted.picks, was_coming, coming)
    term = offers[coming.plan_key].plan.term
    discount = discounts.pick(wanted.picks.discount, offered, coming.plan_key, term)
    if coming != was_coming and not _withdraws_another_term(subscription, coming):
        _keep_terms_of_past_periods(subscription, now)
    if coming != was_coming:
        note_the_debt(subscription, now)
    if at_once and before.plan_key == subscription.period.plan_key != today.plan_key:
        subscription.period.own_price = before.price
    if at_once:
        levels.note_first(subscription)
    entitlement.agree(today, coming)
    entitlement.replaced = None
    subscription.offer = offers[coming.plan_key]
    discounts.give_with_a_change(subscription, discount)
    if coming.plan_key != was_coming.plan_key:
        _renew_by_the_new_policy(subscription, now)
        discounts.warn_if_it_ends(subscription, entitlement.discount, coming.plan_key, term)
        discounts.end_if_left_behind(subscription)
    # Changing back is no change of plan, so it restores the price that they had.
    is_new_plan = coming.plan_key not in (was_coming.plan_key, subscription.period.plan_key)
    is_new_currency = coming.currency not in (was_coming.currency, before.currency)
    is_unknown = currency is not None and prices.known(subscription, coming) is None
    if is_new_plan or is_new_currency or is_unknown or _drops_own_price(before, was_coming, coming):
        accept_todays_price(subscription)
    elif (coming.plan_key, coming.currency) != (was_coming.plan_key, was_coming.currency):
        # A rise went unseen while another plan was to come, so it may be as old as the period.
        note_a_rise(subscription, min(now, subscription.period.starts_at))
    warn_of_surprises(subscription, wanted.price, before, was_coming, offers)

    if discount and (entitlement.terms, coming) == (before, was_coming):
        reason = "discount_given"
    elif at_once:
        reason = "terms_changed"
    elif was_coming != before and coming == before:
        reason = "change_withdrawn"
    else:
        reason = "change_scheduled"
    words = _in_words(coming) + (f" With the discount {discount.key}." if discount else "")
    cause = replace(cause, reason_text=cause.reason_text or words)
    if not entitlement.terms.gives_the_same_as(before):
        why = replace(cause, reason_code=cause.reason_code or reason)
        switch_limits(subscription, purchase_of(entitlement.terms, todays_offer.plan), why, now)
    if at_once:
        return subscription.note(Particulars(reason, before, entitlement.terms), cause, now)
    return subscription.note(Particulars(reason, was_coming, coming), cause, now)


def keep_price(
    subscription: Subscription,
    cause: Cause,
    now: datetime,
    plan_key: str,
    price: Money,
    is_usual: bool = True,
) -> None:
    """Make a plan's price the customer's own, before the catalog changes it."""
    price = _price_told_of(subscription, plan_key, price)

    def kept(terms: Terms) -> Terms:
        is_theirs = terms.listed_in == price.currency if terms.listed_in else is_usual
        is_meant = terms.plan_key == plan_key and is_theirs
        return replace(terms, price=terms.price or price) if is_meant else terms

    entitlement, statement = subscription.entitlement, subscription.statement
    if old := entitlement.replaced:
        amend(subscription, terms=kept(old.terms), coming_terms=kept(old.coming_terms))
    before = (entitlement.terms, entitlement.coming_terms)
    if tuple(map(kept, before)) == before:
        return
    entitlement.agree(*map(kept, before))
    # It is no change of terms, so a bill that is drawn up still stands.
    if debt := entitlement.debt:
        entitlement.debt = replace(debt, terms=kept(debt.terms))
    if statement and (subscription.is_paid_ahead or statement.status is not StatementStatus.ISSUED):
        statement.purchase = replace(statement.purchase, terms=kept(statement.purchase.terms))
    text = f"Keeps {price.amount:f} {price.currency} a seat on {plan_key}."
    subscription.note(
        Particulars("price_kept", amount=price), replace(cause, reason_text=text), now
    )


def _price_told_of(subscription: Subscription, plan_key: str, price: Money) -> Money:
    """An own price needs no notice, so keeping one must not bring in an unannounced rise."""
    terms, offer = subscription.entitlement.coming_terms, subscription.offer
    if terms.plan_key != plan_key or not prices.needs_notice(terms, offer):
        return price
    told = prices.announced(subscription, terms, prices.next_bill_at(subscription))
    if told is None or not is_same_term(told.term, offer.plan.term):
        return price
    allowed = told.price or replace(price, amount=ZERO)
    is_lower = allowed.currency == price.currency and allowed.amount < price.amount
    return allowed if is_lower else price


def find_offer(offers: Mapping[str, Offer], plan_key: str) -> Offer:
    if plan_key not in offers:
        known = ", ".join(offers) or "none; run `renewals catalog apply`"
        raise Invalid("unknown_plan", f"No plan {plan_key!r}. The plans are: {known}.", "PlanId")
    return offers[plan_key]


def open_offer(offers: Mapping[str, Offer], plan_key: str) -> Offer:
    """For a customer who is new to the plan."""
    offer = find_offer(offers, plan_key)
    if offer.plan.closed:
        raise Conflict(
            "plan_closed", f"The plan {offer.plan.name!r} takes no new customers.", "PlanId"
        )
    return offer


def _drops_own_price(today: Terms, was_coming: Terms, coming: Terms) -> bool:
    """One that is in force. To withdraw one that only waited is to change back."""
    was_dropped = was_coming.plan_key == today.plan_key and was_coming.price is None
    is_dropped = coming.plan_key == today.plan_key and coming.price is None
    return today.price is not None and is_dropped and not was_dropped


def _withdraws_another_term(subscription: Subscription, coming: Terms) -> bool:
    """That plan never began, so no period of its own is over."""
    entitlement = subscription.entitlement
    is_back = coming.plan_key == entitlement.plan_key != entitlement.coming_terms.plan_key
    return is_back and not is_same_term(subscription.offer.plan.term, subscription.term)


def _keep_terms_of_past_periods(subscription: Subscription, now: datetime) -> None:
    if subscription.operation is None:
        return
    entitlement = subscription.entitlement
    bills_each = entitlement.pays_by_invoice or subscription.operation_policy.catch_up == "all"
    if entitlement.backlog or bills_each:
        note_past_periods(subscription, now)


def _coming_terms(
    subscription: Subscription, wanted: TermsChange, offers: Mapping[str, Offer]
) -> Terms:
    today, coming = subscription.entitlement.terms, subscription.entitlement.coming_terms
    if wanted.plan_key == today.plan_key != coming.plan_key:  # What that move dropped is back.
        offered = subscription.offer.plan.addons
        dropped = (each for each in today.addons if each.key not in offered)
        coming = replace(coming, addons=(*coming.addons, *dropped))
    changed = _changed(
        subscription, coming, wanted, offers, today, subscription.period.agreed_terms
    )
    # A price that came with waiting terms goes when they are withdrawn.
    return (
        _changed(subscription, today, wanted, offers)
        if changed.differs_only_in_price_from(today)
        else changed
    )


def _changed(
    subscription: Subscription,
    terms: Terms,
    wanted: TermsChange,
    offers: Mapping[str, Offer],
    *others: Terms,
) -> Terms:
    """A price goes with its plan: it is dropped, or taken from `others` on the way back."""
    plan_key = wanted.plan_key or terms.plan_key
    earlier = () if wanted.use_plan_price else (terms, *others)
    currency = wanted.picks.currency or terms.currency
    price = wanted.price or agreed_price(plan_key, currency, earlier)
    changed = replace(terms, plan_key=plan_key, seats=wanted.seats or terms.seats, price=price)
    promised_in = prices.promised_currency(subscription, offers[plan_key])
    return with_picks(changed, wanted.picks, offers[plan_key].plan, earlier, promised_in)


def _choose_the_present_currency(subscription: Subscription, currency: str) -> None:
    """It has nothing to wait for, and a bill that is owed still stands."""
    entitlement = subscription.entitlement
    if (debt := entitlement.debt) and debt.terms == entitlement.terms:
        entitlement.debt = replace(debt, terms=replace(debt.terms, currency=currency))
    entitlement.currency = currency


def _currency_of(terms: Terms, offer: Offer) -> str | None:
    """What they are billed in. None if they are free, and none was chosen."""
    price = terms.price or offer.plan.price_in(terms.listed_in)
    return price.currency if price else terms.listed_in


def _can_switch_now(subscription: Subscription, wanted: TermsChange, offer: Offer) -> bool:
    changes_limits = wanted.plan_key or wanted.seats or wanted.picks.addons is not None
    if subscription.invoice:
        message = "The old terms are invoiced, so this waits until after that period."
    elif subscription.unanswered_charge:
        message = "Billing may have charged the old terms, so this waits for its answer."
    elif subscription.is_paid_ahead:
        message = "The next period is paid on the old terms, so this waits until after it."
    elif not wanted.at_once:
        return False
    elif subscription.awaits_first_payment:
        message = "Nothing is paid yet, so this takes effect with the first bill."
    elif wanted.picks.currency not in (None, subscription.entitlement.currency):
        message = "A change of currency waits for the renewal."
    elif changes_limits and not is_same_term(offer.plan.term, subscription.term):
        message = f"A period of {offer.plan.term} cannot start in one of {subscription.term}, "
        message += "so this waits for the renewal."
    else:
        return True
    subscription.warn("change_waits", message, "When")
    return False


def _renew_by_the_new_policy(subscription: Subscription, now: datetime) -> None:
    """From a plan that would just run out, such as a free trial, to one that renews. Or back."""
    entitlement = subscription.entitlement
    if not subscription.offer.policy.auto_renew:
        if entitlement.renewal_reason is RenewalReason.CHANGE:
            entitlement.renewal_reason = None
    elif entitlement.cycles_left != 0 and (
        entitlement.ends_at > now or subscription.open_operation
    ):
        entitlement.renewal_reason = entitlement.renewal_reason or RenewalReason.CHANGE


def _in_words(terms: Terms) -> str:
    seats = f"{terms.seats:,} seat{'' if terms.seats == 1 else 's'}"
    price = f" at {terms.price.amount:f} {terms.price.currency}" if terms.price else ""
    currency = f" in {terms.currency}" if terms.currency and not terms.price else ""
    addons = "".join(f", {quantity:,} of {key}" for key, quantity in terms.addon_quantities)
    return f"{terms.plan_key}, {seats}{price}{currency}{addons}."
