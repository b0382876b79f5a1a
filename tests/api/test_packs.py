"""The wiring of packs, through an endpoint. Their rules are tested without servers."""

import pytest

from domain import commands
from tasks.reports.health import Alert, check_health
from tests.api.conftest import refusal
from tests.console.test_revenue import report
from tests.reconcile.test_outside_the_schedule import FEBRUARY, reconcile
from tests.support import billing as it
from tests.support.payments import HALFWAY, PACK, buy, charged, exports, halfway

IN_THE_BOOK = f"{HALFWAY},{HALFWAY},8,inv-2,pack"


@pytest.fixture
def entitlement(world):
    """It has paid 29.00, and has 150 exports."""
    world.apply(PACK)
    return halfway(world)


def test_a_quoted_pack_is_bought_once_refunded_and_undone(api, world, cli, entitlement):
    one, wanted = f"/entitlements/{entitlement}", {"Pack": "small", "Quantity": 2}
    quote = api.data("POST", f"{one}/buy", wanted | {"DryRun": True})["Quote"]
    bill, repeat = (api.data("POST", f"{one}/buy", wanted | {"Quote": quote}) for _ in range(2))
    assert bill == repeat and api.data("GET", one)["OpenPack"]["Amount"] == 16
    assert refusal(api.post(f"{one}/buy", json=wanted))[:2] == (409, "pack_open")
    world.run()
    assert (charged(world), exports(world, entitlement)) == (["29.00", "16.00"], 1150)
    payments = api.data("GET", "/payments")["Items"]
    assert [(each["Amount"], each["IsPack"]) for each in payments] == [(16, True), (29, False)]
    assert report(cli, "2026-02")["EUR"]["ClosingMrr"] == 29

    route = f"/renewal-operations/{bill['RenewalOperationId']}"
    assert refusal(api.post(f"{route}/undo"))[:2] == (409, "not_refunded")
    api.data("POST", f"{route}/record-refund")
    api.data("POST", f"{route}/undo")
    assert (exports(world, entitlement), len(world.periods(entitlement))) == (150, 1)


def test_a_request_that_is_repeated_after_a_restore_has_the_same_key(api, world, entitlement):
    path, wanted = f"/entitlements/{entitlement}/buy", {"Pack": "small", "IdempotencyKey": "job-1"}
    with world.forgetting():
        api.data("POST", path, wanted)
        world.run()
    world.sql("DELETE FROM idempotency_keys")
    api.data("POST", path, wanted)
    world.run()
    assert (charged(world), exports(world, entitlement)) == (["29.00", "8.00"], 650)

    world.sql("DELETE FROM idempotency_keys")  # As after its time, when it is a new request.
    api.data("POST", path, wanted)
    world.run()
    assert exports(world, entitlement) == 1150


def test_one_that_is_paid_after_a_revoke_is_listed_for_a_refund(world, entitlement):
    buy(world, entitlement)
    world.billing.will(it.first(lambda: world.change(entitlement, commands.revoke)))
    world.run()
    problems = check_health(world.services).problems
    (owed,) = (each.message for each in problems if each.alert is Alert.REFUND_OWED)
    assert f"8.00 EUR on {entitlement}" in owed


def test_a_book_pays_the_open_pack_once_and_shows_a_forgotten_one(world, cli, entitlement):
    buy(world, entitlement)
    world.billing.will(it.is_down)
    world.run()
    rows = [FEBRUARY, IN_THE_BOOK, IN_THE_BOOK]
    found = reconcile(cli, entitlement, rows, "--apply")
    assert sorted(found) == ["charged_not_recorded", "recorded"]
    cli("entitlements", "buy", "1", "small", "--paid", "8", "--reference", "inv-3", "--yes")
    rows[-1] = IN_THE_BOOK.replace("inv-2", "inv-3")
    assert (reconcile(cli, entitlement, rows), exports(world, entitlement)) == ([], 1150)
