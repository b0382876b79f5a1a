"""The page on which Stripe saves and authenticates a payment method. It takes no money."""

import time
from datetime import timedelta
from uuid import UUID

from pydantic import Field
from stripe.params import CustomerCreateParams

from domain.commands.grant import Grant
from domain.model.facts import Method
from tasks.gateways.stripe.account import Account
from tasks.gateways.stripe.documents import Document, PaymentMethod

_LOCALES = {
    *("ar", "bg", "cs", "da", "de", "el", "en", "en-GB", "es", "es-419", "et", "fi", "fil", "fr"),
    *("fr-CA", "he", "hi-IN", "hr", "hu", "id", "it", "ja", "ko", "lt", "lv", "ms", "mt", "nb"),
    *("nl", "pl", "pt", "pt-BR", "ro", "ru", "sk", "sl", "sv", "th", "tr", "vi", "zh", "zh-HK"),
    "zh-TW",
}


class NewPage(Document):
    id: str
    url: str = Field(pattern=r"^https?://\S+$")


class _UsedOnce(Document):
    generated_sepa_debit: str | None = None


class _AttemptDetails(Document):
    ideal: _UsedOnce | None = None
    bancontact: _UsedOnce | None = None
    sofort: _UsedOnce | None = None


class _Attempt(Document):
    payment_method_details: _AttemptDetails


class _SetupIntent(Document):
    status: str
    payment_method: PaymentMethod | None = None
    latest_attempt: _Attempt | None = None

    @property
    def generated_debit(self) -> str | None:
        """iDEAL and its like are used once, and leave a SEPA method for later payments."""
        if self.latest_attempt is None:
            return None
        details = self.latest_attempt.payment_method_details
        used = details.ideal or details.bancontact or details.sofort
        return used.generated_sepa_debit if used else None


class Page(Document):
    status: str
    setup_intent: _SetupIntent | None = None

    @property
    def is_verifying(self) -> bool:
        intent = self.setup_intent if self.status == "complete" else None
        return intent is not None and intent.status in ("processing", "requires_action")


async def saved_method(account: Account, page: Page, customer_id: str) -> Method | None:
    intent = page.setup_intent
    if intent is None or intent.status != "succeeded":
        return None
    debit = intent.generated_debit
    method = await account.method(debit) if debit else intent.payment_method
    return method.described if method and method.customer == customer_id else None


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


def nearest_locale(locale: str | None) -> str:
    """Of those that Stripe has. With `auto` it asks the browser."""
    language, *rest = (locale or "").split("-")
    script = "zh-TW" if "Hant" in rest else None  # Plain `zh` is the simplified one.
    wanted = (*(f"{language}-{part}" for part in rest), script, language)
    return next((each for each in wanted if each and each in _LOCALES), "auto")


async def create(
    account: Account,
    customer_id: str,
    currency: str,
    locale: str | None,
    return_url: str,
    life: timedelta,
) -> NewPage:
    """Nobody learns the address of a stray one, so the SDK's random key will do."""
    created = await account.api.checkout.sessions.create_async(
        {
            "mode": "setup",
            # Where it is the default, it refuses this mode.
            "managed_payments": {"enabled": False},
            "customer": customer_id,
            "currency": currency.lower(),
            "locale": nearest_locale(locale),
            "success_url": f"{return_url}/done",
            "cancel_url": f"{return_url}/back",
            "expires_at": int(time.time() + life.total_seconds()),
        }
    )
    return NewPage.model_validate(created)


async def read(account: Account, session_id: str) -> Page:
    found = await account.api.checkout.sessions.retrieve_async(
        session_id, {"expand": ["setup_intent.payment_method", "setup_intent.latest_attempt"]}
    )
    return Page.model_validate(found)
