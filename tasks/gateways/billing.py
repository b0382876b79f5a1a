"""The gateway that the settings name. Only this module knows which ones there are."""

import os
from concurrent.futures import Future

from domain.model.outcomes import Answer, Bill
from persistence.billing import stripe_events
from tasks.gateways.endpoint import Endpoint
from tasks.gateways.interface import Gateway, Remember
from tasks.gateways.stripe.gateway import Stripe
from tasks.outbound import calls
from tasks.runtime.services import Services
from tasks.runtime.settings import Settings
from tasks.runtime.work import Work


def gateway(settings: Settings) -> Gateway:
    return Stripe(settings) if settings.stripe_key else Endpoint(settings)


def start(services: Services, bill: Bill, remember: Remember) -> Future[Answer]:
    return calls.start(gateway(services.settings).charge(services, bill, remember))


def warm_up(settings: Settings) -> None:
    """Before the first claim, whose lease and pace would otherwise pay for the imports."""
    gateway(settings).warm_up()
    calls.warm_up(os.getpid())


def news_warnings(work: Work) -> list[str]:
    """Workers have stored these, so a process sees them even if its settings name no gateway."""
    return stripe_events.warnings(work.db)
