"""The user's own billing endpoint: a signed POST, and making sense of its reply."""

import json
from typing import NoReturn
from urllib.parse import quote
from uuid import UUID

from pydantic import SecretStr

from domain.errors import Invalid
from domain.model.outcomes import Answer, Bill, Failure, FailureCode, Paid, Undecided
from domain.model.states import FailureKind
from persistence.lists import entitlements
from tasks.gateways.interface import Gateway, MethodPage, Remember, storable
from tasks.operating.reachability import unanswered
from tasks.outbound.calls import NeverLeft, NoReply, Reply
from tasks.outbound.signed_post import TimedOut, post
from tasks.runtime.services import Services
from tasks.runtime.work import Work


class Endpoint(Gateway):
    def in_words(self) -> str:
        return "your endpoint"

    def address(self) -> SecretStr | None:
        return self.settings.billing_url

    def check(self) -> tuple[list[str], list[str]]:
        url = self.address()
        return list(unanswered(url, "RENEWALS_BILLING_URL")) if url else [], []

    def has_method_page(self) -> bool:
        return bool(self.address() and self.settings.payment_page_url)

    def method_page(self, work: Work, entitlement_id: UUID, currency: str) -> MethodPage:
        assert self.settings.payment_page_url
        owner_id = entitlements.get(work.db, entitlement_id).entitlement.owner_id
        url = self.settings.payment_page_url.get_secret_value()
        url = url.replace("{EntitlementId}", str(entitlement_id))
        return MethodPage(url.replace("{OwnerId}", quote(owner_id, safe="")), is_a_visit=False)

    def payments(self, services: Services) -> NoReturn:
        message = "Name a file of billing's payments, or set RENEWALS_STRIPE_KEY to ask Stripe."
        raise Invalid("no_book", message)

    def obstacles(self, services: Services, bills: object) -> NoReturn:
        message = "Only Stripe's customers can be checked. Set RENEWALS_STRIPE_KEY."
        raise Invalid("no_stripe", message)

    async def charge(self, services: Services, bill: Bill, remember: Remember) -> Answer:
        """The endpoint remembers each key itself."""
        url, secret = self.settings.billing_url, self.settings.billing_secret
        assert url and secret
        try:
            reply = await post(
                url, secret, bill.idempotency_key, bill.body, self.settings.call_timeout
            )
        except TimedOut as error:
            return Failure(
                FailureKind.OUTAGE, FailureCode.BILLING_TIMEOUT, f"Billing gave {error}."
            )
        except NoReply as error:
            unsent = isinstance(error, NeverLeft) and not bill.is_resend
            message = f"Billing could not be reached ({error})."
            return Failure(
                FailureKind.OUTAGE, FailureCode.BILLING_UNREACHABLE, message, unsent=unsent
            )
        return _read(reply)


def _read(reply: Reply) -> Answer:
    def outage(code: FailureCode, message: str) -> Failure:
        return Failure(FailureKind.OUTAGE, code, message, retry_after=reply.retry_after)

    if reply.status == 429:
        return outage(FailureCode.BILLING_RATE_LIMITED, "Billing answered HTTP 429.")
    if reply.status in (409, 422):  # Never a decline: the key may have been charged.
        message = (
            f"Billing answered HTTP {reply.status}. It may be busy with this key, or know it with "
            "another body, as after a restore. If this lasts, look the key up in billing and "
            "resolve the bill."
        )
        return outage(FailureCode.BILLING_HTTP_ERROR, message)
    if reply.status != 200:
        return outage(FailureCode.BILLING_HTTP_ERROR, f"Billing answered HTTP {reply.status}.")
    if reply.body is None:
        return outage(FailureCode.BILLING_BAD_RESPONSE, "Billing's reply is larger than 64 KiB.")
    try:
        # Numbers stay text: none is calculated with, and an odd one must not lose a "paid".
        document = json.loads(reply.body, parse_int=str, parse_float=str)
        # Any letter case, since .NET writes camelCase unless told otherwise.
        fields = {name.lower(): value for name, value in document.items()}
    except (ValueError, AttributeError, RecursionError):
        return outage(FailureCode.BILLING_BAD_RESPONSE, "Billing's reply is not a JSON object.")
    match str(fields.get("outcome")).lower():
        case "paid":
            return Paid(storable(fields.get("externalreference"), 200))
        case "pending":
            return Undecided(reply.retry_after)
        case "declined":
            return Failure(
                FailureKind.DECLINE,
                storable(fields.get("failurecode"), 100) or FailureCode.DECLINED,
                storable(fields.get("failuremessage"), 2000) or "Billing declined the payment.",
                retryable=str(fields.get("retryable")).lower() not in ("false", "0"),
                retry_after=reply.retry_after,
            )
    message = "Billing's reply has no Outcome of paid, pending or declined."
    return outage(FailureCode.BILLING_BAD_RESPONSE, message)
