"""Ask billing to charge a statement, through the gateway that the settings name."""

from domain.outcomes import Answer, Bill
from tasks.gateways.endpoint import Endpoint
from tasks.gateways.interface import Gateway, Remember
from tasks.settings import Settings


def charge(settings: Settings, bill: Bill, remember: Remember) -> Answer:
    return _gateway(settings).charge(bill, remember)


def _gateway(settings: Settings) -> Gateway:
    return Endpoint(settings)
