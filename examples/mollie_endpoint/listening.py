"""Act on a payment as Mollie has it now. Each step is safe to repeat."""

from datetime import datetime
from decimal import Decimal

from mollie.api.objects.chargeback import Chargeback
from mollie.api.objects.payment import Payment
from mollie.api.objects.refund import Refund

from renewals_client import Refused

from .book import NotYet
from .shop import Shop, every

LOOK_BACK = 14 * 24 * 60 * 60  # Longer than a debit stays pending.


def hear(shop: Shop, payment: Payment) -> None:
    ours = payment.metadata
    if payment.status != "paid" or not isinstance(ours, dict) or "subscription" not in ours:
        return
    if "key" not in ours:
        _use_new_method(shop, payment)
        return
    record = shop.book.read(ours["key"])
    if record.payment_id == payment.id:
        _record_money_back(shop, payment)
    elif record.payment_id or record.answer:  # A stalled process sent it after its time.
        _pay_back(shop, payment)
    else:
        raise NotYet("The bill does not know its payment yet.")


def worth_reading(shop: Shop) -> set[str]:
    """The payments whose webhook may have been lost. Mollie has no feed of events."""
    ids = set()
    for payment in every(shop.mollie.payments):
        if datetime.fromisoformat(payment.created_at).timestamp() < shop.clock() - LOOK_BACK:
            break
        if payment.sequence_type == "first" or _is_unclaimed(shop, payment):
            ids.add(payment.id)
    # All of them, since a reversal changes an old one.
    for back in (*every(shop.mollie.refunds), *every(shop.mollie.chargebacks)):
        if not shop.book.is_done(_step(back)):
            ids.add(back.payment_id)
    return ids


def _is_unclaimed(shop: Shop, payment: Payment) -> bool:
    key = payment.metadata.get("key") if isinstance(payment.metadata, dict) else None
    return key is not None and shop.book.read(key).payment_id != payment.id


def _use_new_method(shop: Shop, payment: Payment) -> None:
    owner, id = payment.metadata["owner"], payment.metadata["subscription"]
    if not shop.book.is_done(payment.id):
        # An expired customer must first see the price, which their own page shows.
        owned = shop.renewals.subscriptions(owner)
        if any(each.id == id and each.state == "in_grace" for each in owned):
            shop.renewals.retry(owner, subscription_id=id)
        shop.book.mark_done(payment.id)
    _pay_back(shop, payment)


def _pay_back(shop: Shop, payment: Payment) -> None:
    """Mollie refuses the same refund twice within an hour. After that, the payment shows it."""
    if not (payment.has_refunds() or payment.has_chargebacks()):
        payment.refunds.create({"amount": payment.amount})


def _record_money_back(shop: Shop, payment: Payment) -> None:
    backs = [*every(payment.chargebacks), *every(payment.refunds)]
    refusals = []
    # Oldest first, since a refund that failed makes room for the next.
    for back in reversed([each for each in backs if not shop.book.is_done(_step(each))]):
        known = shop.renewals.payments(payment.metadata["owner"])
        paid = next((each for each in known if each.invoice_reference == payment.id), None)
        if paid is None:
            raise NotYet("The worker has yet to hear that the bill was paid.")
        try:
            if _is_reversed(back):
                shop.renewals.reverse_refund(paid.operation_id, back.id)
            else:
                amount, is_chargeback = Decimal(back.amount["value"]), isinstance(back, Chargeback)
                shop.renewals.record_refund(
                    paid.operation_id, back.id, amount, chargeback=is_chargeback
                )
        except Refused as refusal:
            if refusal.code != "not_refunded":  # That one was reversed before we heard of it.
                refusals.append(refusal)
                continue
        shop.book.mark_done(_step(back))
    if refusals:
        raise refusals[0]


def _is_reversed(back: Refund | Chargeback) -> bool:
    return bool(back.get("reversedAt")) or back.get("status") in ("failed", "canceled")


def _step(back: Refund | Chargeback) -> str:
    return f"{back.id} reversed" if _is_reversed(back) else back.id
