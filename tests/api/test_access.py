from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from domain import commands
from domain.catalog.terms import Money, Picks
from tasks.commands import entitlements
from tests.api.conftest import refusal
from tests.support import billing as it
from tests.support.price_list import PRICE_LIST
from tests.support.waiting import wait_for
from tests.support.world import OPERATOR

GRANT = {"PlanId": "pro", "Owner": {"EntityInstanceId": "user-1"}, "BillNow": False}


def verdict(api, owner="user-1", **query):
    answer = api.data("GET", "/access", OwnerId=owner, **query)
    return answer["Allowed"], answer["Reason"]


def test_an_owner_is_matched_exactly(api, world):
    world.at("2026-01-06")
    world.grant(owner="user-10")
    for owner in ("user-1", "USER-10", "user-1%", "user-10 "):
        assert verdict(api, owner) == (False, "no_entitlement")
    for path in ("/entitlements", "/renewal-operations", "/ledger"):
        owners = ("user-10", "user-1", "")
        assert [api.data("GET", path, OwnerId=o)["TotalCount"] for o in owners] == [1, 0, 0]


def test_an_expired_entitlement_does_not_hide_an_active_one_and_no_scan_is_needed(api, world):
    world.at("2026-01-06")
    active = world.grant("yearly", owner="user-1")
    world.grant("trial", owner="user-1")
    world.at("2026-02-01")
    assert api.data("GET", "/access", OwnerId="user-1")["EntitlementId"] == str(active)
    assert verdict(api, PlanId="trial") == (False, "expired")
    assert verdict(api, ModelId="other") == (False, "no_entitlement")
    world.change(active, commands.suspend)
    assert verdict(api, ModelId="cloud") == (False, "suspended")


@pytest.mark.parametrize("now", ["2026-01-06", "2026-02-05T00:01"])  # By outline, and whole.
def test_in_a_tie_a_priced_subscription_comes_before_a_newer_free_one(api, world, now):
    world.at("2026-01-06")
    priced = str(world.grant(owner="user-1"))
    world.grant(owner="user-1", price=Money(Decimal("0.00"), "EUR"))
    world.grant("free", owner="user-1")
    world.at(now)
    assert api.data("GET", "/access", OwnerId="user-1")["EntitlementId"] == priced
    used = api.data("POST", "/consume", {"OwnerId": "user-1", "LimitKey": "exports", "Quantity": 1})
    assert used["EntitlementId"] == priced


def test_an_addon_makes_a_free_subscription_a_priced_one(api, world):
    world.apply(PRICE_LIST)
    world.at("2026-01-06")
    free = {"owner": "user-1", "price": Money(Decimal("0.00"), "EUR")}
    priced = world.grant("plus", picks=Picks(addons=(("scan", 1),)), **free)
    world.grant("plus", **free)
    assert api.data("GET", "/access", OwnerId="user-1")["EntitlementId"] == str(priced)


def test_a_balance_counts_only_when_a_limit_is_named(api, world):
    entitlement = world.grant(owner="user-1")
    world.billing.will(it.declines())
    world.run("2026-02-05")
    assert verdict(api, LimitKey="exports", Quantity=100) == (True, "in_grace")
    assert verdict(api, LimitKey="exports", Quantity=100.5) == (False, "insufficient_balance")
    assert verdict(api, LimitKey="export") == (False, "unknown_limit")
    world.run("2026-02-06")
    all_of_it = {"LimitKey": "exports", "Quantity": 150}
    api.data("POST", f"/entitlements/{entitlement}/quantity/consume", all_of_it)
    assert verdict(api) == (True, "active")
    assert verdict(api, LimitKey="exports") == (False, "insufficient_balance")


def test_an_owners_consume_takes_from_the_entitlement_that_the_check_names(api, world):
    world.at("2026-01-06")
    use = {"OwnerId": "user-1", "LimitKey": "exports", "Quantity": 60}
    assert refusal(api.post("/consume", json=use)) == (404, "no_entitlement", "OwnerId")
    older, newer = (str(world.grant(owner="user-1")) for _ in range(2))
    first, again = (api.data("POST", "/consume", use | {"IdempotencyKey": "k"}) for _ in range(2))
    assert first == again
    assert first["EntitlementId"] == newer
    assert api.data("POST", "/consume", use)["EntitlementId"] == older
    assert refusal(api.post("/consume", json=use))[:2] == (409, "insufficient_balance")
    assert refusal(api.post("/consume", json=use | {"Quantity": "NaN"}))[0] == 400
    with ThreadPoolExecutor(4) as pool:
        rest = pool.map(lambda _: api.post("/consume", json=use | {"Quantity": 20}), range(5))
    assert sorted(each.status_code for each in rest) == [200, 200, 200, 200, 409]


def test_an_owners_consume_holds_one_subscription_and_moves_on_if_it_was_emptied(api, world):
    world.at("2026-01-06")
    oldest, older, newer = (world.grant(owner="user-1") for _ in range(3))
    use = {"OwnerId": "user-1", "LimitKey": "exports", "Quantity": 60}

    def empty_the_newer_while_it_is_awaited(work):
        entitlements.consume(work, newer, "exports", Decimal(60), OPERATOR)
        answer = pool.submit(api.data, "POST", "/consume", use)
        wait_for(lambda: world.sql("SELECT FROM pg_locks WHERE NOT granted"), "its wait")
        return answer

    def hold_the_oldest(work):
        work.lock_entitlement(oldest)
        return world.do(empty_the_newer_while_it_is_awaited).result()

    with ThreadPoolExecutor(1) as pool:
        assert world.do(hold_the_oldest)["EntitlementId"] == str(older)


def test_all_that_give_access_are_listed_beside_the_answer(api, world):
    in_grace = str(world.grant(owner="user-1"))
    active = str(world.grant("yearly", owner="user-1"))
    world.change(world.grant("yearly", owner="user-1"), commands.suspend)
    world.billing.will(it.declines())
    world.run("2026-02-05")
    answer = api.data("GET", "/access", OwnerId="user-1")
    listed = [(each["EntitlementId"], each["Reason"]) for each in answer["Entitlements"]]
    assert answer["EntitlementId"] == active
    assert listed == [(active, "active"), (in_grace, "in_grace")]
    assert api.data("GET", "/access", OwnerId="nobody")["Entitlements"] == []


def test_a_second_grant_of_a_plan_warns_while_the_first_lasts(api):
    api.data("POST", f"/entitlements/{api.data('POST', '/entitlements', GRANT)['Id']}/revoke")
    api.data("POST", "/entitlements", GRANT)
    api.data("POST", "/entitlements", GRANT | {"PlanId": "yearly"})
    api.data("POST", "/entitlements", GRANT, warns=["already_has_plan"])


def test_the_check_fails_closed(api):
    for query, field in [
        *(("", "OwnerId"), ("OwnerId=", "OwnerId"), ("OwnerId=%20", "OwnerId")),
        *(("OwnerId=a&ownerid=b", "OwnerId"), ("OwnerId=a&Limit=x", "Limit")),
        *(("OwnerId=a&LimitKey=", "LimitKey"), ("OwnerId=a&Quantity=1", "LimitKey")),
        *((f"OwnerId=a&LimitKey=x&Quantity={bad}", "Quantity") for bad in ("0", "-1", "NaN", "x")),
    ]:
        assert refusal(api.get(f"/access?{query}")) == (400, "invalid", field), query


def test_the_header_is_an_idempotency_key(api):
    header = {"Idempotency-Key": "k"}
    first, again = (api.post("/entitlements", json=GRANT, headers=header).json() for _ in range(2))
    assert first == again == api.post("/entitlements", json=GRANT | {"idempotencyKey": "k"}).json()
    other = api.post("/entitlements", json=GRANT | {"Seats": 2}, headers=header)
    assert refusal(other)[:2] == (409, "idempotency_key_reused")
    assert api.data("GET", "/entitlements")["TotalCount"] == 1


@pytest.mark.parametrize(
    ("path", "body", "names"),
    [
        ("/entitlements?Owner=user-1&page=1", None, ["Owner"]),
        ("/entitlements", GRANT | {"Seat": 3, "Note": None}, ["Seat"]),
        (
            "/entitlements",
            GRANT | {"Owner": {"entityInstanceId": "a", "Name": "A"}},
            ["Owner.Name"],
        ),
        ("/entitlements/grant-preview", GRANT | {"Seats": 3}, []),
    ],
)
def test_an_unknown_name_is_passed_over_and_named(api, path, body, names):
    answer = api.request("POST" if body else "GET", path, json=body).json()
    assert (answer["Success"], [each["Field"] for each in answer["Warnings"]]) == (True, names)
