"""The page on which Stripe saves and authenticates a payment method. It takes no money."""

import time
from datetime import timedelta
from uuid import UUID

from pydantic import Field
from stripe.params import CustomerCreateParams

from domain.commands.grant import Grant
from tasks.gateways.stripe.account import Account
from tasks.gateways.stripe.documents import Document


class NewPage(Document):
    id: str
    url: str = Field(pattern=r"^https?://\S+$")


class _Method(Document):
    id: str
    customer: str | None = None  # None once it has been removed.


class _SetupIntent(Document):
    status: str
    payment_method: _Method | None = None


class Page(Document):
    status: str
    setup_intent: _SetupIntent | None = None

    @property
    def is_verifying(self) -> bool:
        intent = self.setup_intent if self.status == "complete" else None
        return intent is not None and intent.status in ("processing", "requires_action")

    def method_saved_for(self, customer_id: str) -> str | None:
        intent = self.setup_intent
        method = intent.payment_method if intent and intent.status == "succeeded" else None
        return method.id if method and method.customer == customer_id else None


async def customer_for(account: Account, grant: Grant, key: UUID) -> str:
    """For an owner with no known customer: the one that has their own id, or else a new one."""
    found = await account.customer(grant.owner_id)
    if found and not found.deleted:
        return grant.owner_id
    details: CustomerCreateParams = {"metadata": {"owner_id": grant.owner_id}}
    if grant.email:
        details["email"] = grant.email.strip()
    if grant.owner_name:
        details["name"] = grant.owner_name
    return (
        await account.api.customers.create_async(details, {"idempotency_key": f"customer-{key}"})
    ).id


async def create(
    account: Account, customer_id: str, currency: str, return_url: str, life: timedelta
) -> NewPage:
    """Nobody learns the address of a stray one, so the SDK's random key will do."""
    created = await account.api.checkout.sessions.create_async(
        {
            "mode": "setup",
            "customer": customer_id,
            "currency": currency.lower(),
            "success_url": f"{return_url}/done",
            "cancel_url": f"{return_url}/back",
            "expires_at": int(time.time() + life.total_seconds()),
        }
    )
    return NewPage.model_validate(created)


async def read(account: Account, session_id: str) -> Page:
    found = await account.api.checkout.sessions.retrieve_async(
        session_id, {"expand": ["setup_intent.payment_method"]}
    )
    return Page.model_validate(found)
