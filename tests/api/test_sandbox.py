from concurrent.futures import ThreadPoolExecutor, wait

import pytest
from sqlalchemy.exc import IntegrityError

from persistence.schema.tables import metadata
from tasks.operating import brake
from tasks.renewing import sandbox
from tests.api.conftest import refusal
from tests.support.billing import running_billing
from tests.support.world import utc


def everything(world):
    return {name: world.sql(f"SELECT * FROM {name}") for name in metadata.tables}


def move_clock(api, world, day):
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(api.data, "POST", "/sandbox/clock", {"AtUtc": f"{day}T00:00:00Z"})
        while not wait([answer], timeout=0.02).done:
            world.work()
    return answer.result()


def test_each_renewal_on_the_way_happens_at_its_own_date_and_is_told(api, world):
    with running_billing() as host:
        world.configure(events_url=host.url)
        world.at("2026-01-05")
        entitlement = world.grant()
        assert move_clock(api, world, "2026-04-20") == {"AtUtc": "2026-04-20T00:00:00Z"}
    days = ["2026-02-05", "2026-03-05", "2026-04-05"]
    assert [start for start, _ in world.periods(entitlement)] == days
    assert [call.document["timestamp"][:10] for call in host.calls] == days
    back = api.post("/sandbox/clock", json={"AtUtc": "2026-04-19T00:00:00Z"})
    assert refusal(back)[:2] == (409, "clock_moves_forward")


def test_the_clock_passes_bills_that_the_brake_holds(api, world):
    world.at("2026-01-05")
    world.grant()
    world.do(brake.pause, "olga", None)
    move_clock(api, world, "2026-02-07")
    assert (world.do(lambda work: work.now), world.billing.calls) == (utc("2026-02-07"), [])


def test_without_workers_the_clock_says_where_it_stopped(api, world, monkeypatch):
    monkeypatch.setattr(sandbox, "PATIENCE", 0.1)
    world.at("2026-01-05")
    world.grant()
    answer = api.post("/sandbox/clock", json={"AtUtc": "2026-04-20T00:00:00Z"})
    assert refusal(answer)[:2] == (409, "workers_stalled")
    assert "stopped at 2026-02-05" in answer.text


def test_a_reset_leaves_only_the_catalog_and_the_tokens(api, world, failed):
    api.data("POST", f"/renewal-operations/{failed.id}/retry", {"IdempotencyKey": "k"})
    world.do(brake.pause, "olga", None)
    api.data("POST", "/sandbox/reset", {"AtUtc": "2025-01-01T00:00:00Z"})
    left = {name for name, rows in everything(world).items() if rows}
    single_rows = {"installation", "home", "stripe_cursor"}
    assert left - single_rows == {"users", "tokens", "policies", "models", "plans"}
    assert world.do(lambda work: (work.now, work.is_braked)) == (utc("2025-01-01"), False)
    assert world.subscription(world.grant(starts="2025-01-01")).entitlement.number == 1
    with pytest.raises(IntegrityError, match="append-only"):
        world.sql("DELETE FROM ledger")
    assert api.data("POST", "/sandbox/reset") == {"AtUtc": None}
    assert world.sql("SELECT frozen_at FROM installation") == [(None,)]


@pytest.mark.parametrize("route", ["clock", "reset"])
def test_a_database_that_is_no_sandbox_is_not_touched(api, world, failed, route):
    world.sql("UPDATE installation SET sandbox = false, frozen_at = NULL")
    before = everything(world)
    answer = api.post(f"/sandbox/{route}", json={"AtUtc": "2040-01-01T00:00:00Z"})
    assert refusal(answer)[:2] == (409, "not_a_sandbox")
    assert everything(world) == before
