"""The request for a checkout."""

from datetime import datetime
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from domain.commands.checkout import Order
from domain.model.subscription import Cause
from worker.inputs.entitlements import GrantInput


def _web_address(text: str) -> str:
    parts = urlsplit(text)
    is_one_word = text.isprintable() and " " not in text
    if not (is_one_word and parts.scheme in ("http", "https") and parts.hostname):
        raise ValueError("must be a whole address, such as https://example.com/welcome")
    return text


class CheckoutInput(GrantInput):
    return_url: Annotated[str, AfterValidator(_web_address)] = Field(
        max_length=2000, description="Where the customer goes afterwards."
    )

    def order(self, now: datetime, cause: Cause) -> Order:
        keeps_seats = "seats" not in self.model_fields_set
        return Order(self.command(now), self.return_url, cause, self.trial_days, keeps_seats)
