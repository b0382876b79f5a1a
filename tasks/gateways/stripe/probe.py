"""Does Stripe answer, and what may our key do? Finding out creates and changes nothing."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import stripe

from tasks.gateways.stripe import account, failures
from tasks.operating.reachability import PATIENCE
from tasks.runtime.settings import Settings

_NO_CHARGES = "renewals will fail"


@dataclass(frozen=True)
class _Permission:
    name: str
    use: Callable[[], Awaitable[object]]
    without_it: str | None = None  # None if charging needs it.


def _permissions(settings: Settings) -> list[_Permission]:
    """Each asks for an object that does not exist: a 404 shows that the key may do so."""
    api = account.of(settings).api
    return [
        _Permission("write PaymentIntents", lambda: api.payment_intents.cancel_async("pi_none")),
        _Permission("read Customers", lambda: api.customers.retrieve_async("cus_none")),
        _Permission("read PaymentMethods", lambda: api.payment_methods.retrieve_async("pm_none")),
        _Permission("read Charges", lambda: api.charges.retrieve_async("ch_none")),
        _Permission(
            "read Events",
            lambda: api.events.retrieve_async("evt_none"),
            "new cards, refunds and disputes go unseen",
        ),
        _Permission(
            "read Refunds", lambda: api.refunds.retrieve_async("re_none"), "refunds go unseen"
        ),
        _Permission(
            "read Disputes", lambda: api.disputes.retrieve_async("du_none"), "disputes go unseen"
        ),
        _Permission(
            "read Balance transactions",
            lambda: api.balance_transactions.retrieve_async("txn_none"),
            "a refund that fails may be booked back on the day that it was made",
        ),
        _Permission(
            "write Customers",
            lambda: api.customers.update_async("cus_none"),
            "a checkout cannot sign up a new customer",
        ),
        _Permission(
            "write SetupIntents",
            lambda: api.setup_intents.cancel_async("seti_none"),
            "customers cannot save a payment method on their page",
        ),
        _Permission(
            "write Checkout Sessions",
            lambda: api.checkout.sessions.expire_async("cs_none"),
            "customers cannot save a payment method on their page",
        ),
    ]


async def probe(settings: Settings) -> tuple[list[str], list[str]]:
    """The problems that stop charging, and the warnings."""
    intents = account.of(settings).intents
    problems: list[str] = []
    warnings: list[str] = []
    # First one that must succeed, since a wrong address would answer 404 to all the others.
    listing = _Permission("read PaymentIntents", lambda: anext(intents(int(time.time()))))
    for permission in [listing, *_permissions(settings)]:
        try:
            async with asyncio.timeout(PATIENCE):
                await permission.use()
        except stripe.PermissionError as error:
            refusal = failures.failure_of(error).message
            lack = f"The key may not {permission.name}, so {permission.without_it or _NO_CHARGES}."
            (warnings if permission.without_it else problems).append(f"{lack} {refusal}")
        except failures.CALL_ERRORS as error:
            is_missing = isinstance(error, stripe.StripeError) and error.http_status == 404
            if is_missing and permission is not listing:
                continue
            reason = failures.failure_of(error).message
            if isinstance(error, TimeoutError):
                reason = f"Stripe gave no answer within {PATIENCE} s."
            if permission.without_it is None:
                return [*problems, f"{reason} Check the key, the network and any proxy."], warnings
            warnings.append(f"Whether the key may {permission.name} is unknown. {reason}")
    return problems, warnings
