"""What a customer is told about their payment method, its declines and their past payments."""

from datetime import datetime

from domain.model.facts import Method
from domain.model.records import Entitlement
from persistence.listing import AnyRow
from persistence.lists.money_moved import PaymentKind
from tasks.commands.last_steps import LastSteps
from tasks.language.formats import clock_time, day, money
from tasks.language.words import _
from worker.customer.sentences import paragraph

_BRANDS = {"amex": "American Express", "jcb": "JCB", "unionpay": "UnionPay", "paypal": "PayPal"}


def method_in_use(method: Method) -> str:
    kind = method.brand or method.kind or "unknown"
    name = {
        "card": _("Card"),
        "sepa_debit": _("SEPA Direct Debit"),
        "us_bank_account": _("Bank account"),
        "unknown": _("Saved payment method"),
        **_BRANDS,
    }.get(kind, kind.replace("_", " ").title())
    if method.last4 is None:
        return name
    if method.expiry_year is None or method.expiry_month is None:
        return _("{method} ending in {digits}", method=name, digits=method.last4)
    month = f"{method.expiry_month:02}/{method.expiry_year}"
    return _(
        "{method} ending in {digits}, valid until {month}",
        method=name,
        digits=method.last4,
        month=month,
    )


def trouble(entitlement: Entitlement, steps: LastSteps, now: datetime) -> str:
    """Empty if there is none."""
    if steps.has_failed_on_our_side:
        return _("We could not take the payment, so nothing was charged. Try again, or contact us.")
    decline = steps.decline
    has_expired = entitlement.method is not None and entitlement.method.has_expired(now)
    if decline is None:
        return why_declined("expired_card") if has_expired else ""
    why = why_declined("expired_card" if has_expired else decline.code)
    if decline.is_of_a_new_method:
        return paragraph(_("Your new payment method was declined."), why)
    if decline.tried_at is None:
        return why
    tried = _(
        "You tried again at {time} on {day}, and the payment was declined.",
        time=clock_time(decline.tried_at, entitlement.time_zone),
        day=day(decline.tried_at, entitlement.time_zone),
    )
    return paragraph(tried, why)


def why_declined(code: str | None) -> str:
    """A lost or stolen card, or suspected fraud, is not named to whoever may be holding it."""
    match code:
        case "expired_card" | "card_expired" | "expired_payment_method":
            return _("Your card has expired.")
        case "insufficient_funds":
            return _("There was not enough money in the account.")
        case "card_velocity_exceeded" | "withdrawal_count_limit_exceeded":
            return _("The payment is over your card's limit.")
        case "authentication_required":
            return _("Your bank wants you to confirm it. Please enter your card again.")
        case "incorrect_number" | "invalid_number" | "incorrect_cvc" | "invalid_cvc":
            return _("The card's details are not correct.")
        case "card_not_supported" | "currency_not_supported":
            return _("The card cannot be used for this kind of payment.")
        case "account_closed" | "no_account" | "invalid_account":
            return _("The account is closed, or does not exist.")
        case "no_payment_method":
            return _("We have no payment method for you.")
    return _("Your bank can tell you why. You can also use another payment method.")


def past_payment(row: AnyRow, time_zone: str) -> tuple[str, str, str]:
    """Its day, what it was for, and its amount."""
    what = row.pack_name or row.plan_name
    if row.is_upgrade:
        what = _("Upgrade to {plan}", plan=what)
    if row.kind != PaymentKind.PAYMENT and row.amount < 0:
        what = _("Refund reversed: {item}", item=what)
    elif row.kind == PaymentKind.REFUND:
        what = _("Refund: {item}", item=what)
    elif row.kind == PaymentKind.CHARGEBACK:
        what = _("Returned by your bank: {item}", item=what)
    return day(row.moved_at, time_zone), what, money(row.net_amount, row.currency)
