"""A search ignores case and accents, in any locale, and still goes by its index."""

from contextlib import closing

import pytest
from sqlalchemy import event, text

from domain import commands
from domain.commands.grant import Grant
from domain.model.states import SourceType
from domain.model.subscription import Cause
from persistence.lists import entitlements, ledger, operations
from tasks.commands.entitlements import change, grant
from tasks.operating.installation import migrate_database
from tests.database.test_set_ups import OWNER, set_up
from tests.support.world import OPERATOR, World

LISTS = {
    entitlements: entitlements.EntitlementFilter,
    operations: operations.OperationFilter,
    ledger: ledger.LedgerFilter,
}
FOUND_BY = {
    "Café Müller": ["muller", "MÜLLER", "cafe mul", "Mu\u0308ller"],
    "Zoe Bronte": ["Zoë Brontë"],
    "Rene\u0301e": ["renée", "renee"],
    "Søren": ["soren", "SØREN"],
    "Łukasz": ["lukasz", "łukasz"],
    "Hauptstraße": ["strasse", "STRAẞE"],
    "Ærø Œuvre": ["aero oeuvre", "ærø"],
    "Nguyễn Đức": ["nguyen duc"],
    "İpek Y\u0131ld\u0131z": ["ipek yildiz"],
    "株式会社ガンバ": ["会社", "ガンバ"],
    "김민수": ["김", "민수"],
    "100% a_b c\\d": ["%", "_", "\\", "0% a_b c\\d"],
}


@pytest.fixture(params=["the usual locale", "the C locale"])
def any_world(request, servers, billing):
    if request.param == "the usual locale":
        yield request.getfixturevalue("world")
        return
    with set_up(servers, OWNER) as (url, services):
        migrate_database(services, sandbox=True)
        with closing(World(servers, url, billing)) as world:
            yield world


def count(work, module, search):
    return module.page(work.db, LISTS[module](search=search), 0, 50)[1]


def test_each_list_finds_a_name_however_it_is_typed_and_no_other(any_world):
    for name in FOUND_BY:
        any_world.do(grant, Grant("free", "owner", name), OPERATOR)
    for module in LISTS:
        for searches in FOUND_BY.values():
            for search in searches:
                assert any_world.do(count, module, search) == 1, (module, search)
        for search in ("m_ller", "m%ller", "カンバ"):
            assert any_world.do(count, module, search) == 0, (module, search)


def test_a_search_without_accents_goes_by_the_trigram_indexes(any_world):
    cause = Cause("olga", SourceType.API, "a-test", reason_text="Asked by Müller")
    any_world.do(change, any_world.grant(), commands.suspend, cause)

    def plans(work):
        sent = []
        event.listen(work.db, "before_cursor_execute", lambda *call: sent.append(call[2:4]))
        assert count(work, ledger, "muller") == 1
        # The tables are tiny, so any other way through them would be cheaper.
        work.db.execute(text("DROP INDEX ledger_by_entitlement"))
        work.db.execute(text("SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off"))
        for statement, parameters in [each for each in sent if "ILIKE" in each[0]]:
            yield from work.db.exec_driver_sql(f"EXPLAIN {statement}", parameters).scalars()

    plan = any_world.do(lambda work: "\n".join(plans(work)))
    for index in ("entitlements_search", "ledger_search"):
        _, found, rest = plan.partition(f"Bitmap Index Scan on {index}")
        assert found and "Index Cond" in rest.splitlines()[1], plan
