"""The lines of an amount. Here, as everywhere in the API, amounts are numbers."""

from typing import Annotated

from pydantic import Field

from domain.pricing.lines import LineKind, Lines
from worker.views.base import Double, Int32, View


class Line(View):
    """A part of an amount. Later releases may add kinds."""

    kind: Annotated[str, Field(examples=list(LineKind))]
    key: str | None
    description: str
    quantity: Int32
    amount: Double  # Of either sign, for the whole quantity.


def line_views(lines: Lines) -> list[Line]:
    return [Line.model_validate(line, from_attributes=True) for line in lines]
