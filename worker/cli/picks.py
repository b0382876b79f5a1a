"""The flags that pick from the price list, beside a plan and seats."""

from typing import Annotated

import typer

from domain.catalog.typed_addons import addons_in
from worker.cli.flags import refusals_in_flags

Currency = Annotated[str | None, typer.Option(help="Which of the plan's prices, like USD.")]
Addons = Annotated[
    str | None, typer.Option(help='The whole set of add-ons, like "scan=2 storage", or none.')
]
Discount = Annotated[str | None, typer.Option(help="The discount's key.")]


def picked(currency: str | None, addons: str | None, discount: str | None) -> dict[str, object]:
    with refusals_in_flags():
        return {"currency": currency, "addons": addons_in(addons), "discount": discount}
