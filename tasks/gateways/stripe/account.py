"""The calls that we make to a Stripe account, through the official SDK."""

from collections.abc import AsyncIterator, Mapping
from functools import lru_cache, partial
from typing import Any

import stripe
from pydantic import SecretStr
from stripe.params import PaymentIntentConfirmParams, PaymentIntentListParams

from tasks.gateways.stripe import pace
from tasks.gateways.stripe.documents import (
    Customer,
    Intent,
    IntentPage,
    PaymentMethod,
    PaymentMethodPage,
    SessionPage,
    SetupIntent,
    SetupIntentPage,
)
from tasks.outbound import calls
from tasks.runtime.settings import Settings

# Only this switch stops it sending timings, and writing an id into the user's config folder.
stripe.enable_telemetry = False
# The SDK imports these on first use. Calls would pile up behind that, and then exceed the pace.
_ = stripe.Charge, stripe.Customer, stripe.PaymentIntent

_LARGEST_REPLY = 4 * 1024 * 1024  # A page of 100 intents is about a tenth of this.


def is_replay(headers: Mapping[str, str] | None) -> bool:
    """Stripe saved this reply for an earlier request, so it may be stale."""
    return any(name.lower() == "idempotent-replayed" for name in headers or {})


class _Transport(stripe.HTTPClient):
    """The SDK's own would follow a redirect, read without limit and hide a call that never left."""

    name = "aiohttp"

    async def request_async(
        self, method: str, url: str, headers: Mapping[str, str], post_data: Any = None
    ) -> tuple[bytes, int, Mapping[str, str]]:
        request = partial(calls.request, method.upper(), url, headers, post_data, _LARGEST_REPLY)
        reply = await pace.send(method, url, request)
        return reply.body or b"", reply.status, reply.headers


class Account:
    def __init__(self, key: SecretStr, url: SecretStr | None) -> None:
        address = url.get_secret_value().rstrip("/") if url else stripe.DEFAULT_API_BASE
        self.api = stripe.StripeClient(
            key.get_secret_value(),
            base_addresses={"api": address},
            max_network_retries=0,  # Waits live in the database.
            http_client=_Transport(),
        ).v1

    async def customer(self, customer_id: str) -> Customer | None:
        if {".", ".."} & set(customer_id.split("/")):  # The SDK raises on these.
            return None
        try:
            return Customer.model_validate(await self.api.customers.retrieve_async(customer_id))
        except stripe.InvalidRequestError as error:
            if error.http_status != 404:
                raise
            return None

    async def attached_methods(self, customer_id: str) -> list[str]:
        """Newest first."""
        page = await self.api.customers.payment_methods.list_async(customer_id, {"limit": 100})
        methods = PaymentMethodPage.model_validate(page).data
        return [each.id for each in sorted(methods, key=lambda each: -each.created)]

    async def method(self, method_id: str) -> PaymentMethod | None:
        try:
            found = await self.api.payment_methods.retrieve_async(method_id)
        except stripe.InvalidRequestError as error:
            if error.http_status != 404:
                raise
            return None
        return PaymentMethod.model_validate(found)

    async def setups(self, method_id: str) -> list[SetupIntent]:
        """Newest first."""
        page = await self.api.setup_intents.list_async({"payment_method": method_id, "limit": 100})
        return SetupIntentPage.model_validate(page).data

    async def create(
        self,
        customer_id: str,
        method: str,
        amount: int,
        currency: str,
        description: str,
        metadata: dict[str, str],
    ) -> Intent:
        """Unconfirmed, so a stray one takes nothing, and the SDK's random key will do."""
        created = await self.api.payment_intents.create_async(
            {
                "amount": amount,
                "currency": currency.lower(),
                "customer": customer_id,
                "payment_method": method,
                "automatic_payment_methods": {"enabled": True},
                "description": description,
                "metadata": metadata,
            }
        )
        return Intent.model_validate(created)

    async def retrieve(self, intent_id: str) -> Intent:
        intents = self.api.payment_intents
        return Intent.model_validate(
            await intents.retrieve_async(intent_id, {"expand": ["latest_charge"]})
        )

    async def confirm(self, intent_id: str, mandate: str | None = None) -> Intent | None:
        """None if the reply is a replay."""
        wanted: PaymentIntentConfirmParams = {"off_session": True, "expand": ["latest_charge"]}
        key = f"confirm-{intent_id}"
        if mandate:
            wanted["mandate"], key = mandate, f"{key}-{mandate}"
        reply = await self.api.payment_intents.confirm_async(
            intent_id, wanted, {"idempotency_key": key}
        )
        intent, response = Intent.model_validate(reply), reply.last_response
        return None if response is None or is_replay(response.headers) else intent

    async def cancel(self, intent_id: str) -> None:
        await self.api.payment_intents.cancel_async(intent_id)

    async def expire_sessions(self, intent_id: str) -> None:
        """The only way to cancel an intent that a Checkout Session has made."""
        sessions = self.api.checkout.sessions
        for each in SessionPage.model_validate(
            await sessions.list_async({"payment_intent": intent_id})
        ).data:
            await sessions.expire_async(each.id)

    async def intents(
        self, since: int, customer_id: str | None = None
    ) -> AsyncIterator[list[Intent]]:
        """In pages, newest first. Unlike a search, a list shows what has just been written."""
        wanted: PaymentIntentListParams = {"limit": 100, "created": {"gte": since}}
        if customer_id is not None:
            wanted["customer"] = customer_id
        while True:
            page = IntentPage.model_validate(await self.api.payment_intents.list_async(wanted))
            yield page.data
            if not (page.has_more and page.data):
                return
            wanted["starting_after"] = page.data[-1].id


_kept = lru_cache(maxsize=1)(Account)


def of(settings: Settings) -> Account:
    assert settings.stripe_key is not None
    return _kept(settings.stripe_key, settings.stripe_url)
