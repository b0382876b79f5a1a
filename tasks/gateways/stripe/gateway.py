"""The door to this folder. The SDK is slow to import, so each use imports what it needs."""

from collections.abc import Iterator
from decimal import Decimal
from uuid import UUID

from pydantic import SecretStr

from domain.model.book import Payment
from domain.model.outcomes import Bill
from domain.model.states import GatewayKind
from tasks.commands import method_setups
from tasks.gateways.interface import Charging, Gateway, MethodPage, NextBill, Obstacle, Remember
from tasks.gateways.stripe import amounts, pace
from tasks.gateways.stripe.listening.background import listen_in_background
from tasks.outbound import calls
from tasks.runtime.services import Services
from tasks.runtime.work import Work


class Stripe(Gateway):
    def in_words(self) -> str:
        is_live = self.settings.gateway is GatewayKind.STRIPE_LIVE
        return f"Stripe, in {'live' if is_live else 'test'} mode"

    def address(self) -> SecretStr:
        return self.settings.stripe_url or SecretStr("https://api.stripe.com")

    def charge(self, services: Services, bill: Bill, remember: Remember) -> Charging:
        from tasks.gateways.stripe import charging

        charge, paced = charging.charge(self.settings, bill, remember), pace.of_a_renewal(services)
        return paced.run(charge) if paced else charge

    def check(self) -> tuple[list[str], list[str]]:
        from tasks.gateways.stripe import probe

        return calls.start(probe.probe(self.settings)).result()

    def least_bills(self) -> dict[str, Decimal]:
        return amounts.MINIMUMS

    def has_method_page(self) -> bool:
        return True

    def method_page(self, work: Work, entitlement_id: UUID, currency: str) -> MethodPage:
        """A worker opens Stripe's form, in `listening.setups`, while the customer waits at ours."""
        setup_id = method_setups.ask(work, entitlement_id, currency)
        return MethodPage(method_setups.address(self.settings, setup_id), is_a_visit=True)

    def payments(self, services: Services) -> Iterator[Payment]:
        from tasks.gateways.stripe import book

        return book.payments(services)

    def obstacles(self, services: Services, bills: Iterator[NextBill]) -> Iterator[Obstacle]:
        from tasks.gateways.stripe import readiness

        return readiness.obstacles(services, bills)

    def hear_news(self, services: Services) -> None:
        listen_in_background(services)

    def warm_up(self) -> None:
        from tasks.gateways.stripe import account, charging  # noqa: F401

        account.of(self.settings)
