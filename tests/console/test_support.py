"""Finding a customer from what a dispute names, and reading what happened to them."""

import re

from sqlalchemy import event, text

from persistence.lists import entitlements, operations


def test_a_search_finds_what_a_dispute_names_and_goes_by_indexes(world, browser, form):
    world.grant(owner="someone-else")
    wanted = world.grant(billing_customer_id="cus_Abc", email="Ann@example.com")
    world.run("2026-02-05")
    its = f"(SELECT id FROM operations WHERE entitlement_id = '{wanted}')"
    world.sql(f"UPDATE statements SET invoice_reference = 'in_77' WHERE operation_id IN {its}")
    world.sql(
        "UPDATE charges SET payment_id = 'pi_77' WHERE statement_id IN"
        " (SELECT id FROM statements WHERE invoice_reference = 'in_77')"
    )
    for search in ("in_77", "pi_77", "cus_Abc", "ann@EXAMPLE.com"):
        page = browser.get("/entitlements", params={"Search": search}).text
        assert set(re.findall(r'href="/entitlements/([\w-]{36})', page)) == {str(wanted)}, search
    paid = operations.OperationFilter(search="in_77")
    (row,), _ = world.do(lambda work: operations.page(work.db, paid, 0, 9))
    assert (row.entitlement_id, row.status) == (wanted, "Completed")

    def plan(work):
        sent = []
        event.listen(work.db, "before_cursor_execute", lambda *call: sent.append(call[2:4]))
        entitlements.page(work.db, entitlements.EntitlementFilter(search="in_77"), 0, 9)
        work.db.execute(text("SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off"))
        statement, parameters = next(each for each in sent if "ILIKE" in each[0])
        return "\n".join(work.db.exec_driver_sql(f"EXPLAIN {statement}", parameters).scalars())

    used = world.do(plan)
    for index in ("entitlements_search", "statements_by_invoice", "charges_by_payment"):
        assert index in used, used


def test_the_history_names_a_plan_change_and_can_hide_use(world, browser, form):
    world.at("2026-01-10")
    address = f"/entitlements/{world.grant()}"
    for action, fields in (
        ("consume", {"LimitKey": "exports", "Quantity": "1", "IdempotencyKey": "k"}),
        ("change", {"PlanId": "free", "When": "now"}),
    ):
        assert browser.post(f"{address}/{action}", data=form | fields).status_code < 400

    def history(**params):
        return browser.get(address, params=params).text.partition('id="history"')[2]

    assert history().count("Plan: Pro to Free") == 1 and ">Consume<" in history()
    assert "Plan: Pro to Free" in history(Show="changes")
    assert ">Consume<" not in history(Show="changes")
    assert ">Consume<" in history(Show="use") and "Plan: Pro" not in history(Show="use")
