"""Which of a customer's saved payment methods a bill goes to."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress

import stripe

from domain.model.facts import DeclinedMethod
from domain.model.outcomes import Failure, FailureCode
from domain.model.states import FailureKind
from tasks.gateways.stripe import failures
from tasks.gateways.stripe.account import Account
from tasks.gateways.stripe.documents import SetupIntent


async def choose(
    account: Account,
    customer_id: str,
    named: str | None,
    declined: Sequence[DeclinedMethod] = (),
    resting_cards: Sequence[str] = (),
) -> str | Failure:
    """The named one, else the default, else the newest, passing over what may not be tried."""
    passed_over = set()
    async for method in _candidates(account, customer_id, named):
        if isinstance(method, Failure):
            return method
        if method in passed_over:
            continue
        declines = [each for each in declined if each.id == method]
        is_usable = all([await _is_mended(account, customer_id, each) for each in declines])
        if is_usable and not await _is_resting(account, method, resting_cards):
            return method
        passed_over.add(method)
    but = " but what was declined, and may not be tried again yet" if passed_over else ""
    message = f"The Stripe customer has no payment method{but}."
    return Failure(FailureKind.DECLINE, FailureCode.NO_PAYMENT_METHOD, message)


async def is_removed(account: Account, customer_id: str, method_id: str) -> bool:
    """Stripe refuses such a method with no code, so only reading it tells."""
    method = await account.method(method_id)  # None for an old source, which may yet pay.
    return method is not None and method.customer != customer_id


async def mandate(account: Account, method_id: str) -> str | None:
    return next((each.mandate for each in await _setups(account, method_id) if each.mandate), None)


async def _candidates(
    account: Account, customer_id: str, named: str | None
) -> AsyncIterator[str | Failure]:
    """Each request is made only if those before it gave nothing to charge."""
    if named:
        yield named
    customer = await account.customer(customer_id)
    if customer is None or customer.deleted:
        yield failures.unknown_customer(customer_id)
        return
    if customer.invoice_settings and customer.invoice_settings.default_payment_method:
        yield customer.invoice_settings.default_payment_method
    if customer.default_source:
        yield customer.default_source
    for method in await account.attached_methods(customer_id):
        yield method


async def _is_resting(account: Account, method_id: str, resting_cards: Sequence[str]) -> bool:
    method = await account.method(method_id) if resting_cards else None
    return (method.described.card if method else method_id) in resting_cards


async def _is_mended(account: Account, customer_id: str, declined: DeclinedMethod) -> bool:
    """Has it changed, or has the customer authenticated it, since it was declined?"""
    when, _, details = declined.fingerprint.partition(" ")
    method = await account.method(declined.id)
    if method is None:
        return False
    if details and method.details != details:
        return True
    if any(each.created >= int(when) for each in await _setups(account, declined.id)):
        return True
    async for page in account.intents(int(when) + 1, customer_id):
        if any(each.status == "succeeded" and each.payment_method == declined.id for each in page):
            return True
    return False


async def _setups(account: Account, method_id: str) -> list[SetupIntent]:
    with suppress(stripe.PermissionError):  # A key that cannot read them still charges.
        return [each for each in await account.setups(method_id) if each.status == "succeeded"]
    return []
