"""A list must not hold one of a process's few connections for long."""

from uuid import uuid4

import pytest
from sqlalchemy import event, func, select, text

from domain import commands
from domain.commands.grant import Grant
from domain.model.states import SourceType
from domain.model.subscription import Cause
from persistence import listing
from persistence.connection.database import Unavailable
from persistence.lists import entitlements, ledger, operations
from persistence.schema.tables import LEDGER_HAS_CORRELATION, LEDGER_HAS_TEXT
from persistence.subscriptions import store
from tasks.commands.entitlements import change
from tests.chaos.rig import grant_all

OWNERS = 2000


def rows_handled(node):
    rows = (node["Actual Rows"] + node.get("Rows Removed by Filter", 0)) * node["Actual Loops"]
    return rows + sum(rows_handled(child) for child in node.get("Plans", []))


def test_a_search_whose_matches_outgrow_memory_still_reads_each_row_only_a_few_times(world):
    def fill(work):
        grant_all(work, [Grant("free", f"shop-{number}") for number in range(OWNERS)])
        store.analyze(work.db)

    def search(work, module, wanted):
        sent = []
        work.db.execute(text("SET LOCAL work_mem = '64kB'; SET LOCAL hash_mem_multiplier = 1"))
        event.listen(work.db, "before_cursor_execute", lambda *call: sent.append(call[2:4]))
        assert module.page(work.db, wanted(search="shop"), 0, 50)[1] == OWNERS
        for statement, parameters in [each for each in sent if "ILIKE" in each[0]]:
            explained = f"EXPLAIN (ANALYZE, FORMAT JSON) {statement}"
            yield rows_handled(work.db.exec_driver_sql(explained, parameters).scalar()[0]["Plan"])

    world.do(fill)
    for searched in (
        (ledger, ledger.LedgerFilter),
        (operations, operations.OperationFilter),
        (entitlements, entitlements.EntitlementFilter),
    ):
        most = world.do(lambda work, *args: max(search(work, *args)), *searched)
        assert most < 20 * OWNERS, searched


def test_a_list_that_takes_too_long_is_given_up_and_says_what_to_do(world, monkeypatch):
    monkeypatch.setattr(listing, "LONGEST_SECONDS", 0.1)
    with pytest.raises(Unavailable, match="Narrow it with a filter"):
        world.do(lambda work: listing.page_of_ids(work.db, select(func.pg_sleep(60)), 0, 50))


def test_a_ledger_search_finds_each_kind_of_text_by_an_index_that_renewals_stay_out_of(world):
    entitlement, request_id = world.grant(owner="ann"), str(uuid4())
    operation = world.operation(entitlement).id
    world.run("2026-02-05")
    cause = Cause("olga", SourceType.API, request_id, "desk 4", "T-17", "abuse", "Sent spam")
    suspended = world.do(change, entitlement, commands.suspend, cause)

    def count(search):
        return world.do(lambda w: ledger.page(w.db, ledger.LedgerFilter(search=search), 0, 9)[1])

    for search in ("desk", "t-17", "abus", "SPAM", request_id, str(suspended), "a-test", "forfeit"):
        assert count(search) == 1, search
    assert [count(each) for each in ("ann", str(operation), "abuse Sent", "nothing")] == [
        4,
        2,
        0,
        0,
    ]
    indexed = f"SELECT operation FROM ledger WHERE {LEDGER_HAS_TEXT} OR {LEDGER_HAS_CORRELATION}"
    assert {kind for (kind,) in world.sql(indexed)} == {"Grant", "Suspend"}
