from dataclasses import replace

import pytest

from domain.model.states import Role
from persistence.connection.database import open_engine
from tasks.operating.tokens import create_token, revoke_token
from tests.api.conftest import refusal
from worker.stack.ports import free_port

CONSUME = '{"LimitKey": "exports", "Quantity": %s}'


def test_a_viewer_reads_but_cannot_act_and_a_revoked_token_does_neither(api, world, failed):
    token_id, token = world.do(create_token, "vera", Role.VIEWER)
    del api.headers["Authorization"]
    path, signed = f"/renewal-operations/{failed.id}", {"access_token": token}
    assert api.get(path, params=signed).status_code == 200
    forbidden = api.post(f"{path}/retry", params=signed)
    assert (forbidden.status_code, forbidden.json()["status"]) == (403, 403)
    assert forbidden.headers["Content-Type"] == "application/problem+json"
    assert token not in forbidden.text + str(world.sql("SELECT * FROM tokens"))
    world.do(revoke_token, token_id)
    assert [api.get(path, params=each).json()["status"] for each in (signed, {})] == [401, 401]


def test_a_revoked_token_stops_at_once_for_the_check_and_the_consume(api, world):
    token_id, token = world.do(create_token, "shop", Role.APPLICATION)
    api.headers["Authorization"] = f"Bearer {token}"
    world.at("2026-01-06")
    world.grant(owner="ann")
    use = {"OwnerId": "ann", "LimitKey": "exports", "Quantity": 1}

    def statuses():
        sent = (api.get("/access", params=use), api.post("/consume", json=use))
        return [each.status_code for each in (*sent, api.post("/consume", content="{"))]

    assert statuses() == [200, 200, 400]
    world.do(revoke_token, token_id)
    assert statuses() == [401, 401, 401]


def test_a_role_is_held_to_its_limits_however_the_body_comes(api, world):
    grant = '{"PlanId": "pro", "Owner": {"EntityInstanceId": "a"}, "StartsAtUtc": "2020-01-01"}'
    for role in (Role.VIEWER, Role.APPLICATION):
        api.headers["Authorization"] = f"Bearer {world.do(create_token, 'shop', role)[1]}"
        for body in (grant, grant + " " * 5000, iter([grant.encode()])):
            assert api.post("/entitlements", content=body).status_code == 403
    assert not world.sql("SELECT FROM entitlements")


def test_every_route_but_the_monitors_needs_a_token(api):
    del api.headers["Authorization"]
    paths = api.app.openapi()["paths"]
    open_to_all = {
        path
        for path, methods in paths.items()
        for method in methods
        if api.request(method, f"http://test{path}").status_code != 401
    }
    assert open_to_all == {"/healthz", "/livez", "/readyz", "/metrics"}


def test_odd_bodies_are_refused_with_the_fields_name(api, failed):
    retry = f"/renewal-operations/{failed.id}/retry"
    consume = f"/entitlements/{failed.entitlement_id}/quantity/consume"
    for path, body, field in [
        (retry, r'{"SourceData": "a\u0000"}', "SourceData"),
        (retry, r'{"SourceData": "\ud800"}', "SourceData"),
        (retry, f'{{"ExternalReference": "{"x" * 201}"}}', "ExternalReference"),
        (retry, '{"StartsAtUtc": "0001-01-01T00:00:00+14:00"}', "StartsAtUtc"),
        (retry, '{"StartsAtUtc": 5}', "StartsAtUtc"),
        (retry, '{"RowVersion": "x"}', "RowVersion"),
        (retry, '{"a":' * 40 + "1" + "}" * 40, "Body"),
        (retry, "[" * 200_000, "Body"),
        (retry, "[]", "Body"),
        (retry, b"\xff{", "Body"),
        *((consume, CONSUME % n, "Quantity") for n in ("NaN", "1e999999", "0", "true", '"x"')),
    ]:
        assert refusal(api.post(path, content=body))[::2] == (400, field), body[:50]
    assert api.post(retry, content=" " * (2**20 + 1)).status_code == 413


@pytest.mark.parametrize(
    "query", ["Page=0", f"Page={10**30}", "PageSize=1001", "Search=%00", "Status=5"]
)
def test_odd_queries_are_refused_with_the_fields_name(api, query):
    assert refusal(api.get(f"/renewal-operations?{query}")) == (400, "invalid", query.split("=")[0])


def test_a_database_outage_is_a_503(api, world):
    away = open_engine(f"postgresql://user:hunter2@127.0.0.1:{free_port()}/none")
    api.app.state.services = replace(world.services, engine=away)
    for path in (
        "/ledger",
        *(f"http://test/{each}" for each in ("healthz", "readyz", "metrics", "")),
    ):
        response = api.get(path)
        assert (response.status_code, "hunter2" in response.text) == (503, False)
