from fastapi.testclient import TestClient

from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.console.test_access import sign_in
from tests.customer.conftest import PUBLIC_URL, link
from tests.support.billing import running_billing
from tests.support.web import web_of
from worker.api.answers import WORKSPACE
from worker.processes.logs import _renderer


def ask(world, entitlement, role):
    _, token = world.do(create_token, "olga", role)
    headers = {"Authorization": f"Bearer {token}", "Idempotency-Key": "k"}
    with TestClient(web_of(world), headers=headers) as api:
        return api.post(f"{WORKSPACE}/entitlements/{entitlement}/link")


def test_an_operator_gets_a_link_that_is_not_stored_and_a_viewer_gets_none(world, declined):
    url = PUBLIC_URL + link(world, declined)
    assert ask(world, declined, Role.OPERATOR).json()["Data"] == {"Url": url}
    assert world.sql("SELECT answer FROM idempotency_keys") == []
    assert ask(world, declined, Role.VIEWER).status_code == 403
    with TestClient(web_of(world)) as console:
        for role, is_shown in ((Role.OPERATOR, True), (Role.VIEWER, False)):
            form = sign_in(world, console, role)[1]
            page = console.post(f"/entitlements/{declined}/link", data=form)
            assert (url in page.text) is is_shown
    world.configure(public_url=None)
    assert ask(world, declined, Role.OPERATOR).json()["Errors"][0]["Code"] == "no_public_url"


def test_an_event_gets_its_link_at_delivery(world, declined):
    with running_billing() as host:
        world.configure(events_url=host.url)
        world.run("2026-02-12")
    heard = {call.document["data"]["CustomerUrl"] for call in host.calls}
    assert heard == {PUBLIC_URL + link(world, declined)}
    assert world.sql("SELECT id FROM events WHERE body LIKE '%/customer/%'") == []


def test_a_link_that_reaches_the_log_is_hidden(world, declined):
    address = link(world, declined)
    line = _renderer(world.services.settings)(None, "info", {"event": f"GET {address} failed"})
    assert "GET /customer/*** failed" in line
    event = {"event": f"GET /customer/checkout/{declined} failed"}
    assert "/customer/checkout/*** failed" in _renderer(world.services.settings)(
        None, "info", event
    )
