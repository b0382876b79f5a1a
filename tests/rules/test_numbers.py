import json
from decimal import Decimal

import pytest

from domain.catalog.numbers import bounded
from domain.catalog.plans import Limit
from domain.model.outcomes import Paid
from tasks.gateways.endpoint import _read
from tasks.outbound.calls import Reply
from worker.files import values


@pytest.mark.parametrize("given", ["9" * 100, "1e100", "-1e-100", "29." + "0" * 28, 0, "NaN", "x"])
def test_what_is_within_the_bound_or_no_number_passes_unchanged(given):
    assert bounded(given) is given


@pytest.mark.parametrize(
    "given", [10**100, "1e101", "1e-101", "0e101", Decimal("1." + "0" * 100), [0, [1], 999]]
)
def test_what_is_past_the_bound_is_refused(given):
    with pytest.raises(ValueError, match="at most 100 digits"):
        bounded(given)


@pytest.mark.parametrize("name", ["quantity", "carry_over"])
def test_a_plan_that_was_stored_before_the_bound_can_still_be_read(name):
    limit = {"quantity": "5", "carry_over": "5", name: "5." + "0" * 200}
    assert getattr(Limit.model_validate_json(json.dumps(limit)), name) == 5
    with pytest.raises(ValueError, match="at most 100 digits"):
        Limit.model_validate(limit)


def test_a_cell_that_is_too_long_is_no_amount():
    with pytest.raises(ValueError, match="is not an amount"):
        values.amount("1" + " " * 200 + "EUR", (), False)


@pytest.mark.parametrize("number", ["9" * 5000, "1e999999999", "12.50"], ids=len)
def test_an_odd_number_from_billing_does_not_lose_its_paid(number):
    body = f'{{"Outcome": "paid", "ExternalReference": {number}}}'
    assert _read(Reply(200, body.encode(), {})) == Paid(number[:200])
