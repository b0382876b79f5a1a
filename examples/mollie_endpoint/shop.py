"""What the other files share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from mollie.api.client import Client
from mollie.api.objects.customer import Customer
from mollie.api.objects.list import PaginationList

from renewals_client import Renewals

from .book import Book, Json


@dataclass(frozen=True)
class Shop:
    mollie: Client
    renewals: Renewals
    book: Book
    url: str  # Where Mollie and customers reach this endpoint.
    clock: Callable[[], float]

    def customer(self, id: str) -> Customer:
        return Customer({"id": id}, self.mollie)

    def first_payment(self) -> Json:
        """The customer pays it in Mollie's checkout, and that makes a mandate."""
        return {"sequenceType": "first", "redirectUrl": f"{self.url}/thanks"}


def every(listable: Any) -> Iterator[Any]:
    """Newest first. Mollie's lists have no filters."""
    page: PaginationList | None = listable.list(limit=250)
    while page is not None:
        yield from page
        page = page.get_next()
