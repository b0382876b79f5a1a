"""The inputs and the rules name the API's fields. At the command line, these are flags."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from pydantic import ValidationError
from pydantic.alias_generators import to_pascal

from domain.errors import Invalid, Refusal
from worker.inputs.fields import Input, refusals_of

In = TypeVar("In", bound=Input)

_FLAGS = {
    "Addons": "--addons",
    "BillingCustomerId": "--billing-customer",
    "BillNow": "--bill-now",
    "Currency": "--currency",
    "Discount": "--discount",
    "Email": "--email",
    "Locale": "--locale",
    "ExpiresAtUtc": "--expires",
    "ExternalReference": "--reference",
    "Lasting": "--lasting",
    "Owner.DisplayName": "--owner-name",
    "Owner.EntityInstanceId": "CUSTOMER",
    "PaymentMethodId": "--payment-method",
    "PaysByInvoice": "--pays-by-invoice",
    "PlanId": "--plan",
    "Price": "--price",
    "Quote": "--quote",
    "ReasonText": "--reason",
    "RefundedAtUtc": "--at",
    "Seats": "--seats",
    "send Paid": "give --paid",  # Alone, Paid is also a status.
    "send Shorten": "give --shorten",
    "StartsAtUtc": "--starts-at",
    "TimeZone": "--time-zone",
    "TrialDays": "--trial-days",
    "TrialEndsAtUtc": "--trial-ends-at",
    "UntilUtc": "--until",
    "UsePlanPrice": "--use-plan-price",
}
_QUOTED = r"""(?<!\w)'[^']*'|"[^"]*\""""
_QUOTED_OR_FIELD = re.compile(rf"{_QUOTED}|\b(?:{'|'.join(map(re.escape, _FLAGS))})\b")


def given(model: type[In], **fields: object) -> In:
    """Check the flags as the API checks a body. What is None was left out."""
    try:
        return model.model_validate({to_pascal(name): value for name, value in fields.items()})
    except ValidationError as error:
        problems = "\n".join(each.message for each in refusals_of(error.errors()))
        raise Invalid("invalid", in_flags(problems)) from None


def in_flags(message: str) -> str:
    """What stands in quotes is the user's own text, and stays."""
    return _QUOTED_OR_FIELD.sub(lambda found: _FLAGS.get(found[0], found[0]), message)


@contextmanager
def refusals_in_flags() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        refusal.message = in_flags(refusal.message)
        refusal.args = (refusal.message,)
        raise
