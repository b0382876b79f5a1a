"""Charge a bill once, though Mollie charges at once and forgets a key after an hour.

A request is stored before it is sent, and is resent under one key only well within that hour.
After that we search for its payment, and begin anew only when it has long failed to show up.
"""

from collections.abc import Iterator
from uuid import uuid4

from mollie.api.error import UnprocessableEntityError
from mollie.api.objects.mandate import Mandate
from mollie.api.objects.payment import Payment

from renewals_client import Bill

from .book import Json, NotYet, Record
from .shop import Shop, every

RESEND_FOR = 30 * 60
BEGIN_ANEW_AFTER = 2 * 60 * 60  # Mollie does not promise that a list is up to date.

# Mollie gives no advice on retries, so this sorting is ours.
FINAL_REASONS = ("card_expired", "inactive_card", "possible_fraud", "invalid_", "authentication_")
FINAL_BANK_CODES = ("AC01", "AC04", "AC06", "MD01", "MD07")


def charge(shop: Shop, bill: Bill) -> tuple[Json, Payment | None]:
    """The answer for the worker, and the payment if it is still under way."""
    record = shop.book.read(bill.idempotency_key)
    if record.answer:
        return record.answer, None

    payment = _earlier_payment(shop, record)
    if payment is None:
        is_new = record.request is None or _age(shop, record) > BEGIN_ANEW_AFTER
        if is_new:
            request = _request(shop, bill)
            if request is None:
                message = "No payment method is saved."
                return _close(shop, record, bill.declined("no_mandate", message, retryable=False))
            record = shop.book.write(
                record, request=request, mollie_key=str(uuid4()), begun_at=shop.clock()
            )
        try:
            payment = _send(shop, record)
        except UnprocessableEntityError as error:
            # A refused resend says nothing of the first send. Other fields are our own fault.
            if not is_new or error.field not in ("mandateId", "customerId", "amount"):
                raise
            return _close(shop, record, bill.declined("refused", str(error), retryable=False))

    if record.payment_id is None:
        record = shop.book.write(record, payment_id=payment.id)
    if payment.status == "paid":
        return _close(shop, record, bill.paid(payment.id))
    if payment.status in ("failed", "canceled", "expired"):
        return _close(shop, record, _decline(bill, payment))
    return bill.pending(), payment


def _earlier_payment(shop: Shop, record: Record) -> Payment | None:
    if record.payment_id:
        return shop.mollie.payments.get(record.payment_id)
    if record.request is None or _age(shop, record) <= RESEND_FOR:
        return None
    payments = every(shop.customer(record.request["customerId"]).payments)
    return next((each for each in payments if each.metadata == record.request["metadata"]), None)


def _request(shop: Shop, bill: Bill) -> Json | None:
    if not bill.billing_customer_id:
        return None
    if mandate := _newest_mandate(shop, bill.billing_customer_id):
        if mandate.is_pending():  # It can be, even after its first payment is paid.
            raise NotYet("The mandate is pending.")
        way = {"sequenceType": "recurring", "mandateId": mandate.id}
    elif _is_signing_up(shop, bill):
        way = shop.first_payment()
    else:
        return None
    return way | {
        "customerId": bill.billing_customer_id,
        "amount": _amount(bill),
        "description": f"{bill.plan}, {bill.period_starts_at:%Y-%m-%d}",
        "webhookUrl": f"{shop.url}/webhook",
        "metadata": {
            "owner": bill.owner,
            "subscription": bill.subscription_id,
            "key": bill.idempotency_key,
        },
    }


def _amount(bill: Bill) -> Json:
    """Mollie wants exactly the currency's decimals. It refuses a finer amount: we round none."""
    exact = round(bill.amount, 0 if bill.currency in ("JPY", "ISK") else 2)
    return {
        "currency": bill.currency,
        "value": f"{exact if exact == bill.amount else bill.amount:f}",
    }


def _newest_mandate(shop: Shop, customer_id: str) -> Mandate | None:
    mandates: Iterator[Mandate] = every(shop.customer(customer_id).mandates)
    for mandate in mandates:
        scopes = mandate.get("scopes")  # Only a card has them.
        if not mandate.is_invalid() and (not scopes or "customer-not-present" in scopes):
            return mandate
    return None


def _is_signing_up(shop: Shop, bill: Bill) -> bool:
    owned = shop.renewals.subscriptions(bill.owner)
    return any(each.id == bill.subscription_id and each.state == "not_started" for each in owned)


def _send(shop: Shop, record: Record) -> Payment:
    if _age(shop, record) > RESEND_FOR:
        raise NotYet("The payment may exist, and may not be listed yet.")
    payment: Payment = shop.mollie.payments.create(record.request, record.mollie_key)
    return payment


def _age(shop: Shop, record: Record) -> float:
    return shop.clock() - record.begun_at


def _decline(bill: Bill, payment: Payment) -> Json:
    details = payment.details or {}
    code = details.get("failureReason") or details.get("bankReasonCode") or payment.status
    message = details.get("failureMessage") or details.get("bankReason")
    return bill.declined(
        code, message, retryable=not code.startswith(FINAL_REASONS + FINAL_BANK_CODES)
    )


def _close(shop: Shop, record: Record, answer: Json) -> tuple[Json, None]:
    shop.book.write(record, answer=answer)
    return answer, None
