"""Could a customer's next bill be charged? It only reads."""

from datetime import datetime

import stripe
from pydantic import BaseModel, ConfigDict

from domain.model.outcomes import Failure
from domain.model.records import Entitlement
from persistence.connection.database import Unavailable
from tasks.gateways.stripe import failures, methods
from tasks.gateways.stripe.account import Account


class _Card(BaseModel):
    model_config = ConfigDict(from_attributes=True, hide_input_in_errors=True)
    exp_year: int
    exp_month: int


async def obstacle(account: Account, entitlement: Entitlement, due_at: datetime) -> str | None:
    try:
        customer = entitlement.billing_customer_id or entitlement.owner_id
        method = await methods.choose(account, customer, entitlement.payment_method_id)
        if isinstance(method, Failure):
            return method.message
        card = await _card(account, method)
    except failures.CALL_ERRORS as error:
        reason = failures.failure_of(error).message
        raise Unavailable(f"Stripe's customers could not all be checked. {reason}") from None
    if card and (card.exp_year, card.exp_month) < (due_at.year, due_at.month):
        return f"The card {method} is valid only through {card.exp_month:02}/{card.exp_year}."
    return None


async def _card(account: Account, method_id: str) -> _Card | None:
    try:
        method = await account.api.payment_methods.retrieve_async(method_id)
    except stripe.InvalidRequestError as error:
        if error.http_status != 404:
            raise
        return None  # An old source, which Stripe does not show as a payment method.
    card = getattr(method, "card", None)
    return None if card is None else _Card.model_validate(card)
