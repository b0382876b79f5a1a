import re
from uuid import uuid4

import pytest
from fastapi.routing import APIRoute, iter_route_contexts

from domain import commands
from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.api.conftest import Client
from tests.support.web import web_of
from worker.api.answers import WORKSPACE

GRANT = {"PlanId": "pro", "Owner": {"EntityInstanceId": "user-1"}}
FREE = {"Amount": 0, "Currency": "EUR"}
LATER = "2026-03-01T00:00:00Z"
LISTS = ("/entitlements", "/renewal-operations", "/ledger")
VERBS = (
    "change upgrade buy cancel uncancel pause resume link update quantity/consume quantity/reverse"
)
OPEN = {
    *(f"GET {path}" for path in ("/plans", "/access", "/payments", *LISTS)),
    *(f"GET {path}/{{id}}" for path in LISTS),
    *(f"POST /entitlements/{{id}}/{verb}" for verb in VERBS.split()),
    *("POST /entitlements", "POST /checkout", "POST /consume"),
    *("POST /renewal-operations/retry", "POST /renewal-operations/{id}/retry"),
}
NEED_NO_TOKEN = (
    "/healthz",
    "/livez",
    "/readyz",
    "/metrics",
    "/docs",
    "/customer/",
    "/sign-in",
    "/sign-out",
)


@pytest.fixture
def token(world):
    return world.do(create_token, "shop", Role.APPLICATION)[1]


@pytest.fixture
def app(world, token):
    world.at("2026-01-06")
    headers = {"Authorization": f"Bearer {token}"}
    with Client(web_of(world), f"http://test{WORKSPACE}", headers=headers) as client:
        yield client


def test_every_route_that_is_not_listed_is_closed(app, token):
    passed, pages = set(), 0
    for route in iter_route_contexts(app.app.routes):
        if not isinstance(route.original_route, APIRoute) or route.path.startswith(NEED_NO_TOKEN):
            continue
        url = "http://test" + re.sub(r"\{.*?\}", str(uuid4()), route.path)
        is_page = not route.path.startswith(("/api/", "/public/"))
        pages += is_page
        for method in route.methods:
            query = {"OwnerId": "user-1", "access_token": token}
            body = {"Filter": {"OwnerId": "user-1"}}
            status = app.request(method, url, params=query, json=body).status_code
            # The console takes a post only after a sign-in, which is refused below.
            if status not in ((401, 403) if is_page and method == "POST" else (403,)):
                passed.add(f"{method} {route.path.removeprefix(WORKSPACE)}")
    assert passed == OPEN
    assert pages > 10
    assert app.post("http://test/sign-in", data={"token": token}).status_code == 403


def test_it_sets_no_price_no_start_and_no_other_free_terms(app, world):
    entitlement = world.grant(owner="user-1")
    one = f"/entitlements/{entitlement}"
    retry = f"/renewal-operations/{world.operation(entitlement).id}/retry"
    entries = len(world.ledger(entitlement))
    for path, body in [
        ("/entitlements", GRANT | {"pRICE": FREE}),
        ("/entitlements", GRANT | {"StartsAtUtc": LATER}),
        ("/entitlements", GRANT | {"TrialEndsAtUtc": "2026-04-07"}),
        ("/entitlements", GRANT | {"TrialDays": 91}),
        (f"{one}/change", {"Price": FREE}),
        (f"{one}/change", {"UsePlanPrice": True}),
        (f"{one}/change", {"Seats": 2, "When": "renewal", "when": "NOW"}),
        (f"{one}/upgrade", {"Seats": 2, "Price": FREE}),
        (f"{one}/upgrade", {"Seats": 2, "Paid": "yes", "Amount": 99, "ExternalReference": "p"}),
        (f"{one}/buy", {"Pack": "small", "Paid": True, "Amount": 8, "ExternalReference": "p"}),
        (f"{one}/update", {"BillingCustomerId": ""}),
        (f"{one}/resume", {"StartsAtUtc": LATER}),
        (retry, {"StartsAtUtc": LATER}),
        (retry, {"Redraw": True}),
        ("/renewal-operations/retry", {"Filter": {}}),
        ("/renewal-operations/retry", {"Ids": [str(uuid4())]}),
        ("/renewal-operations/retry", {"Filter": {"OwnerId": "user-1"}, "Redraw": True}),
    ]:
        assert app.post(path, json=body).status_code == 403, (path, body)
    assert len(world.ledger(entitlement)) == entries


def test_it_serves_one_owner_and_lists_no_other(app, world):
    world.grant(owner="user-2")
    extras = {"TrialEndsAtUtc": LATER, "BillingCustomerId": "cus_1", "PaymentMethodId": "pm_1"}
    one = f"/entitlements/{app.data('POST', '/entitlements', GRANT | extras)['Id']}"
    app.data("POST", f"{one}/update", {"Email": "a@example.com", "TimeZone": "Europe/Oslo"})
    app.data("POST", f"{one}/change", {"Seats": 2, "When": "renewal"})
    upgrade = {"Seats": 3, "Paid": False, "KeepScheduled": True}
    bill = app.data("POST", f"{one}/upgrade", upgrade, warns=["change_withdrawn"])
    app.data("GET", f"/renewal-operations/{bill['RenewalOperationId']}")
    app.data("POST", "/renewal-operations/retry", {"Filter": {"OwnerId": "user-1"}})
    for path in LISTS:
        assert app.data("GET", path, ownerid="nobody")["TotalCount"] == 0
        assert app.data("GET", path, OwnerId="user-2")["TotalCount"] == 1
        for query in ("", "OwnerId=", "Search=user", "owner_id=user-1"):
            assert app.get(f"{path}?{query}").status_code == 403


def test_it_fills_in_a_billing_customer_and_lists_one_owners_payments(app, world):
    update = f"/entitlements/{world.grant(owner='user-1')}/update"
    world.grant(owner="user-2")
    for method in ("pm_1", "pm_2"):
        app.data("POST", update, {"BillingCustomerId": "cus_1", "PaymentMethodId": method})
    assert app.post(update, json={"BillingCustomerId": "cus_2"}).status_code == 403
    world.run("2026-02-05")
    assert len(app.data("GET", "/payments", OwnerId="user-1")["Items"]) == 1
    assert app.data("GET", "/payments", OwnerId="nobody")["Items"] == []
    assert app.get("/payments").status_code == 403
    blank = app.get("/payments", params={"OwnerId": " "})
    assert blank.status_code != 200 or blank.json()["Data"]["Items"] == []


def test_it_starts_a_trial_and_changes_its_seats_now(app, world):
    one = f"/entitlements/{world.grant('free', owner='user-1')}"
    assert app.post(f"{one}/upgrade", json={"PlanId": "pro", "TrialDays": 91}).status_code == 403
    app.data("POST", f"{one}/upgrade", {"PlanId": "pro", "TrialDays": 14})
    changed = app.data("POST", f"{one}/change", {"Seats": 3, "When": "now"}, ["not_billed"])
    assert changed["Seats"] == 3
    assert app.post(f"{one}/change", json={"PlanId": "team", "When": "now"}).status_code == 403
    world.run("2026-01-20")
    assert app.post(f"{one}/change", json={"Seats": 4, "When": "now"}).status_code == 403


def test_it_ends_a_pause_but_never_a_suspension(app, world):
    entitlement = world.grant(owner="user-1")
    one = f"/entitlements/{entitlement}"
    for verb in ("pause", "resume", "pause"):
        app.data("POST", f"{one}/{verb}")
    app.data("POST", f"{one}/upgrade", {"Seats": 2}, warns=["pause_withdrawn"])
    world.change(entitlement, commands.suspend)
    world.run()
    verbs = ("resume", "pause", "upgrade", "cancel", "uncancel", "resume")
    statuses = [app.post(f"{one}/{verb}").status_code for verb in verbs]
    assert statuses == [403, 409, 409, 200, 409, 403]
    assert app.data("GET", "/access", OwnerId="user-1")["Reason"] == "suspended"
