import pytest

from domain.model.records import new_id
from persistence.outbox import events
from tests.api.conftest import refusal
from tests.support.billing import declines

STATEMENTS = "http://test/public/v1/billing/statements"


def walk(api, path, between=lambda rows: None, **params):
    """The ids of all pages, with something done after each."""
    seen = []
    while True:
        page = api.data("GET", path, PageSize=2, **params)
        seen += [row["Id"] for row in page["Items"]]
        if page["Next"] is None:
            return seen
        between(page["Items"])
        params["After"] = page["Next"]


def ids(api, path):
    return [row["Id"] for row in api.data("GET", path)["Items"]]


@pytest.fixture
def granted(world):
    return [str(world.grant(owner=f"owner-{n}")) for n in range(6)]


def test_suspending_each_page_of_the_active_skips_nobody(api, granted):
    def suspend(rows):
        for row in rows:
            api.post(f"/entitlements/{row['Id']}/suspend", json={}).raise_for_status()

    assert walk(api, "/entitlements", suspend, Status="Active") == granted


@pytest.mark.parametrize("params", [{}, {"After": "start", "Search": "owner"}])
def test_the_ledger_repeats_no_row_while_it_grows(api, world, granted, params):
    before = ids(api, "/ledger")
    newcomers = (f"owner-new-{n}" for n in range(99))
    assert walk(api, "/ledger", lambda _: world.grant(owner=next(newcomers)), **params) == before


def test_an_operation_whose_due_time_moves_comes_once(api, world, granted):
    world.billing.will(*[declines("card_expired", retryable=False)] * 6)
    world.run("2026-02-05")
    before = ids(api, "/renewal-operations")

    def move(rows):
        world.sql(
            f"UPDATE operations SET due_at = '2020-01-01' WHERE id = '{rows[0]['Id']}' RETURNING id"
        )
        world.sql(
            f"UPDATE operations SET due_at = '2030-01-01' WHERE id = '{before[-1]}' RETURNING id"
        )

    assert len(before) == 6
    assert walk(api, "/renewal-operations", move, After="start") == before


def test_statements_follow_their_cursor(api, world, granted):
    world.run("2026-02-05")
    first = api.get(STATEMENTS, params={"limit": 3}).json()
    cursor = first["$meta"]["pagination"]["next"]
    rest = api.get(STATEMENTS, params={"limit": 3, "after": cursor}).json()
    assert first["data"] + rest["data"] == api.get(STATEMENTS).json()["data"]
    assert rest["$meta"]["pagination"] == {"offset": 0, "limit": 3, "total": 6, "next": None}


def test_events_that_are_delivered_meanwhile_hide_no_others(api, world):
    new = [{"id": new_id(), "type": "renewal.completed", "body": "{}"} for _ in range(5)]
    world.do(lambda work: events.add(work.db, new))

    def deliver(rows):
        for row in rows:
            world.do(lambda work, row=row: events.record_delivery(work.db, row["Id"]))

    assert walk(api, "/events", deliver) == sorted(str(each["id"]) for each in new)


def test_a_bad_cursor_is_refused(api, granted):
    cursor = api.data("GET", "/entitlements", PageSize=1)["Next"]
    bad = [("/entitlements", each) for each in (cursor[:-2], "x", "é", "\0")]
    bad += [(path, cursor) for path in ("/ledger", "/events", "/renewal-operations")]
    for path, after in bad:
        assert refusal(api.get(path, params={"After": after})) == (400, "invalid_cursor", "After")
    assert api.get(STATEMENTS, params={"after": cursor}).status_code == 400
    for path, other in (("/entitlements", "Page"), (STATEMENTS, "offset")):
        both = api.get(path, params={"After": "start", other: 2})
        assert (both.status_code, "not both" in both.text) == (400, True)
