"""The wiring of undo, and what it leaves in the books. Its rules are tested without servers."""

import pytest

from persistence.schema.invariants import violations
from tests.api.conftest import refusal
from tests.console.test_revenue import euros, report

ANNUAL = """
[plans.annual]
name = "Annual"
model = "cloud"
policy = "standard"
term = "P1Y"
price = { amount = "600.00", currency = "EUR" }
"""


def upgraded(api, world, **terms):
    """On 16 April, from an own price of 30 a month. Returns the ids of both."""
    world.apply(ANNUAL)
    world.at("2026-04-01")
    entitlement = world.grant(starts="2026-04-01", price=euros(30))
    world.at("2026-04-16")
    bill = api.data("POST", f"/entitlements/{entitlement}/upgrade", terms)
    world.run()
    return entitlement, bill["RenewalOperationId"]


def mrr(cli, *months):
    return [report(cli, f"2026-{month}")["EUR"]["ClosingMrr"] for month in months]


@pytest.mark.parametrize("terms", [{"PlanId": "annual"}, {"Seats": 2}])
def test_april_is_as_it_was_with_its_own_price_and_mrr(api, world, cli, terms):
    entitlement, upgrade = upgraded(api, world, **terms)
    route = f"/renewal-operations/{upgrade}"
    assert refusal(api.post(f"{route}/undo")) == (409, "not_refunded", None)
    api.data("POST", f"{route}/record-refund")
    world.at("2026-04-20")
    assert api.data("POST", f"{route}/undo")["UndoneAtUtc"] == "2026-04-20T00:00:00Z"
    assert refusal(api.post(f"{route}/undo")) == (409, "already_undone", None)
    assert not world.do(lambda work: list(violations(work.db)))

    world.run("2026-05-01")
    assert world.subscription(entitlement).period.amount == 30
    assert mrr(cli, "04", "05") == [30, 30]
    assert not world.do(lambda work: list(violations(work.db)))


def test_months_that_had_closed_keep_their_mrr(api, world, cli):
    entitlement, upgrade = upgraded(api, world, PlanId="annual")
    world.run("2026-06-10")
    before = mrr(cli, "04", "05")
    cli("operations", "record-refund", upgrade)
    assert "is Active" in cli("operations", "undo", upgrade).out
    world.run()
    assert f"{world.subscription(entitlement).entitlement.ends_at:%F}" == "2026-07-10"
    assert mrr(cli, "04", "05", "06") == [*before, 30] and before == [50, 50]
    assert not world.do(lambda work: list(violations(work.db)))
