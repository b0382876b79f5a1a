"""Could a customer's next bill be charged? It only reads."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice

from domain.model.outcomes import Failure
from domain.model.records import Entitlement
from persistence.connection.database import Unavailable
from tasks.gateways.interface import NextBill, Obstacle
from tasks.gateways.stripe import account, failures, methods, pace
from tasks.gateways.stripe.account import Account
from tasks.outbound import calls
from tasks.runtime.services import Services

_AT_ONCE = 16  # Enough to fill the pace while Stripe takes a third of a second to answer.


def obstacles(services: Services, bills: Iterator[NextBill]) -> Iterator[Obstacle]:
    stripe, new_pace = account.of(services.settings), pace.for_reading(services)
    while batch := list(islice(bills, _AT_ONCE)):
        checks = [calls.start(new_pace().run(_obstacle(stripe, *bill))) for bill in batch]
        try:
            for bill, check in zip(batch, checks, strict=True):
                if problem := check.result():
                    yield *bill, problem
        finally:
            for check in checks:
                check.cancel()


async def _obstacle(stripe: Account, entitlement: Entitlement, due_at: datetime) -> str | None:
    try:
        customer = entitlement.billing_customer_id or entitlement.owner_id
        named = entitlement.payment_method_id
        if named and await methods.is_removed(stripe, customer, named):
            named = None
        method = await methods.choose(stripe, customer, named)
        if isinstance(method, Failure):
            return method.message
        saved = await stripe.method(method)  # None for an old source.
    except failures.CALL_ERRORS as error:
        reason = failures.failure_of(error).message
        raise Unavailable(f"Stripe's customers could not all be checked. {reason}") from None
    card = saved.card if saved else None
    if not (card and card.exp_year and card.exp_month):
        return None
    if (card.exp_year, card.exp_month) < (due_at.year, due_at.month):
        return f"The card {method} is valid only through {card.exp_month:02}/{card.exp_year}."
    return None
