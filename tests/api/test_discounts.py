"""The wiring of discounts. Their rules are tested without servers."""

from functools import partial
from pathlib import Path

import pytest

from domain.catalog.terms import Picks
from domain.commands.change import TermsChange
from domain.commands.upgrade import UpgradeTo
from tasks.commands import entitlements, payments
from tests.api.conftest import refusal
from tests.api.test_undo import mrr
from tests.console.test_revenue import report
from tests.renewing.test_outside_the_schedule import at_once
from tests.support.billing import declines
from tests.support.world import CATALOG, OPERATOR

DISCOUNTS = """
[discounts.launch]
name = "Launch offer"
percent = 30
periods = 2

[discounts.gift]
name = "Gift"
percent = 100
periods = 1
"""
GRANT = {"PlanId": "pro", "Owner": {"EntityInstanceId": "cus-1"}, "BillNow": True}


@pytest.fixture(autouse=True)
def discounts(world):
    world.apply(CATALOG + DISCOUNTS)
    world.at("2026-01-06")


def test_it_is_fixed_when_given_and_an_owner_gets_it_once(api, world, cli):
    path = f"/entitlements/{world.grant(bill_now=True, picks=Picks(discount='gift'))}"
    api.data("POST", f"{path}/change", {"Discount": "launch"})
    world.apply(CATALOG + DISCOUNTS.replace("percent = 30", "percent = 5"))
    for day in ("2026-02-06", "2026-03-06", "2026-04-06"):
        world.run(day)
    assert mrr(cli, "02", "03", "04") == [20.3, 20.3, 29]
    assert report(cli, "2026-02")["EUR"]["Collected"] == 20.3
    used = (409, "discount_used", "Discount")
    assert refusal(api.post(f"{path}/change", json={"Discount": "gift"})) == used
    assert refusal(api.post("/entitlements", json=GRANT | {"Discount": "launch"})) == used


def test_of_racing_requests_one_gets_it(world):
    picks = Picks(discount="launch")

    def change(work, entitlement_id):
        rule = entitlements.new_terms(work, TermsChange(picks=picks))
        return entitlements.change(work, entitlement_id, rule, OPERATOR)

    wanted = UpgradeTo("pro", picks=picks)
    upgrades = [
        partial(world.do, payments.upgrade, world.grant("free"), wanted, OPERATOR) for _ in "ab"
    ]
    others = [partial(world.do, change, world.grant()), partial(world.grant, picks=picks)]
    assert at_once(*upgrades, *others).count("discount_used") == 3


def test_a_sign_up_that_ended_unpaid_does_not_use_it_up(api, world):
    unpaid = api.data("POST", "/entitlements", GRANT | {"Discount": "launch"})["Id"]
    api.data("POST", f"/entitlements/{unpaid}/revoke")
    again = api.data("POST", "/entitlements", GRANT | {"Discount": "launch"})
    assert again["Discount"]["PeriodsLeft"] == 2


def test_a_sign_up_is_not_revived_once_another_has_its_discount(api, world):
    world.billing.will(declines(retryable=False))
    unpaid = api.data("POST", "/entitlements", GRANT | {"Discount": "launch"})["Id"]
    world.run()
    world.grant(owner="cus-1", bill_now=True, picks=Picks(discount="launch"))
    ((operation,),) = world.sql(f"SELECT operation_id FROM entitlements WHERE id = '{unpaid}'")
    retried = api.post(f"/renewal-operations/{operation}/retry", json={})
    assert refusal(retried) == (409, "discount_used", "Id")
    warns, paid = ["already_subscribed", "discount_used"], {"ExternalReference": "transfer-1"}
    api.data("POST", f"/renewal-operations/{operation}/record-payment", paid, warns=warns)


def test_a_sign_up_that_is_being_revived_holds_its_discount(api, world):
    world.billing.will(declines(retryable=False))
    unpaid = world.grant(owner="cus-1", bill_now=True, picks=Picks(discount="launch"))
    world.run()
    world.retry(unpaid)
    again = api.post("/entitlements", json=GRANT | {"Discount": "launch"})
    assert refusal(again) == (409, "discount_used", "Discount")


def test_an_import_warns_of_a_second_one_and_an_export_of_another_percentage(world, cli):
    held = world.grant(owner="ann", bill_now=True, picks=Picks(discount="launch"))
    owners = ("ann", "bo", "bo")
    rows = [f"s{n},pro,{who},2026-01-01,2026-02-01,launch" for n, who in enumerate(owners)]
    header = "ExternalReference,Plan,Owner,StartsAt,NextRenewal,Discount"
    Path("in.csv").write_text("\n".join([header, *rows]))
    done = cli("import", "in.csv")
    assert (done.code, done.err.count("a second time")) == (0, 2)
    assert f"'launch' on subscription {held}" in done.err and "'launch' on line 3" in done.err
    assert "its discount" not in cli("export", "out.csv").err
    world.apply(CATALOG + DISCOUNTS.replace("percent = 30", "percent = 5"))
    assert "its discount 'launch' is 30%" in cli("export", "out.csv").err
