"""All that the rest of the code knows of a gateway."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from pydantic import SecretStr

from domain.model.book import Payment
from domain.model.outcomes import Answer, Bill
from domain.model.records import Entitlement
from tasks.runtime.services import Services
from tasks.runtime.settings import Settings
from tasks.runtime.work import Work

# Commits the gateway's own id for a payment, under the claim's fence. False if the claim is lost,
# the renewal is stopped or the brake is on: the payment must then not be made.
Remember = Callable[[str], bool]
Charging = Coroutine[None, None, Answer]
NextBill = tuple[Entitlement, datetime]
Obstacle = tuple[Entitlement, datetime, str]  # A next bill, and why it could not be charged.


@dataclass(frozen=True, slots=True)
class MethodPage:
    """Where to send a customer who wants to save a payment method."""

    url: str
    is_a_visit: bool  # Our own address, which leads to the gateway's form and back.


@dataclass
class Gateway(ABC):
    """Making one is cheap and calls nobody."""

    settings: Settings

    @abstractmethod
    def in_words(self) -> str: ...

    @abstractmethod
    def address(self) -> SecretStr | None: ...

    @abstractmethod
    def charge(self, services: Services, bill: Bill, remember: Remember) -> Charging:
        """Within half a lease. However often a bill comes, it takes the money at most once."""

    @abstractmethod
    def check(self) -> tuple[list[str], list[str]]:
        """The problems that stop charging, and the warnings. It changes nothing."""

    @abstractmethod
    def has_method_page(self) -> bool: ...

    @abstractmethod
    def method_page(self, work: Work, entitlement_id: UUID, currency: str) -> MethodPage:
        """Only if it has one. This runs in a transaction, so it calls nobody."""

    @abstractmethod
    def payments(self, services: Services) -> Iterator[Payment]:
        """All that it has taken for us."""

    @abstractmethod
    def obstacles(self, services: Services, bills: Iterator[NextBill]) -> Iterator[Obstacle]: ...

    def least_bills(self) -> dict[str, Decimal]:
        """By currency, the smallest amount that it can charge."""
        return {}

    def hear_news(self, services: Services) -> None:
        """Start to follow what has happened there, without waiting. Each tick calls this."""
        return

    def warm_up(self) -> None:
        """Do any slow imports that charging needs."""
        return


def storable(value: object, longest: int) -> str | None:
    """Odd text must not lose a definite answer, so make it storable instead of refusing it."""
    if value is None:
        return None
    return str(value)[:longest].replace("\0", "").encode(errors="replace").decode().strip() or None
