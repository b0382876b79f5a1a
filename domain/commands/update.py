"""Update a customer's details."""

from dataclasses import dataclass, fields
from datetime import datetime

from domain.calendar import Calendar, find_zone, parse_term
from domain.errors import Conflict, Invalid
from domain.model.contact import checked_email, checked_locale, checked_method_id
from domain.model.particulars import Particulars
from domain.model.records import LedgerEntry
from domain.model.subscription import Cause, Subscription
from domain.renewal import invoices
from domain.renewal.backlog import note_past_periods


@dataclass(frozen=True, slots=True)
class Details:
    """What is None stays as it is. Empty text removes any of them but the time zone."""

    owner_name: str | None = None
    time_zone: str | None = None
    billing_customer_id: str | None = None
    payment_method_id: str | None = None
    email: str | None = None
    pays_by_invoice: bool | None = None
    locale: str | None = None


def update(
    subscription: Subscription, cause: Cause, now: datetime, details: Details
) -> LedgerEntry:
    entitlement = subscription.entitlement
    if details == Details():
        message = (
            "Give at least one of Owner.DisplayName, TimeZone, BillingCustomerId, "
            "PaymentMethodId, Locale and Email."
        )
        raise Invalid("invalid", message, "Body")
    if entitlement.erased_at and (details.owner_name or details.email):
        message = "This customer was erased, so no name or address is stored. Grant anew instead."
        raise Conflict("erased", message)
    if details.pays_by_invoice and not entitlement.pays_by_invoice:
        invoices.check_policy(subscription.offer.policy)
    before = {each.name: getattr(entitlement, each.name) for each in fields(Details)}
    if details.time_zone is not None:
        move_to_zone(subscription, details.time_zone)
    if details.owner_name is not None:
        entitlement.owner_name = details.owner_name or None
    if details.billing_customer_id is not None:
        entitlement.billing_customer_id = details.billing_customer_id.strip() or None
    if details.payment_method_id is not None:
        entitlement.payment_method_id = checked_method_id(details.payment_method_id)
    if details.email is not None:
        entitlement.email = checked_email(details.email)
    if details.locale is not None:
        entitlement.locale = checked_locale(details.locale)
    if details.pays_by_invoice is False and subscription.invoice:
        note_past_periods(subscription, now)  # They had access, so no policy may skip them.
    if details.pays_by_invoice is not None:
        entitlement.pays_by_invoice = details.pays_by_invoice
    changed = tuple(name for name, old in before.items() if getattr(entitlement, name) != old)
    if {"billing_customer_id", "payment_method_id"} & set(changed):
        entitlement.method = None
    if "email" in changed:
        entitlement.email_changes = (entitlement.email_changes or 0) + 1
    return subscription.note(Particulars("updated", details=changed), cause, now)


def move_to_zone(subscription: Subscription, time_zone: str) -> None:
    """What is paid or billed keeps its end. If that is off the new calendar, it is the anchor."""
    zone = find_zone(time_zone)
    subscription.entitlement.time_zone = zone.key
    billed = subscription.charge if subscription.is_paid_ahead else subscription.unanswered_charge
    for period in (*subscription.periods, billed):
        if period is not None:
            calendar = Calendar(period.anchor, parse_term(period.term), zone)
            if calendar.boundary(period.end_index) != period.ends_at:
                period.anchor, period.end_index = period.ends_at, 0
