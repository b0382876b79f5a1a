"""Ask billing to charge a statement, through the gateway that the settings name."""

import os
from concurrent.futures import Future
from functools import lru_cache

from pydantic import SecretStr

from domain.model.outcomes import Answer, Bill
from domain.model.states import GatewayKind
from tasks.gateways.endpoint import Endpoint
from tasks.gateways.interface import Gateway, Remember
from tasks.gateways.stripe import pace
from tasks.outbound import calls
from tasks.runtime.services import Services
from tasks.runtime.settings import Settings


def start(services: Services, bill: Bill, remember: Remember) -> Future[Answer]:
    charge = gateway(services.settings).charge(bill, remember)
    paced = pace.of_a_renewal(services)
    return calls.start(paced.run(charge) if paced else charge)


def warm_up(settings: Settings) -> None:
    """Before the first claim, whose lease and pace would otherwise pay for the imports."""
    gateway(settings)
    calls.warm_up(os.getpid())


def gateway(settings: Settings) -> Gateway:
    if settings.stripe_key is None:
        return Endpoint(settings)
    is_live = settings.gateway is GatewayKind.STRIPE_LIVE
    return _stripe(settings.stripe_key, settings.stripe_url, is_live, settings.call_timeout)


@lru_cache(maxsize=1)
def _stripe(key: SecretStr, url: SecretStr | None, is_live: bool, timeout: float) -> Gateway:
    from tasks.gateways.stripe.account import Account
    from tasks.gateways.stripe.charging import Stripe

    return Stripe(Account(key, url), is_live, timeout)
