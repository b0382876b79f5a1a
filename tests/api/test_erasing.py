from uuid import UUID, uuid4

import pytest
from sqlalchemy.exc import IntegrityError

from domain import commands
from domain.model.states import Role
from persistence.billing import method_setups
from tests.api.conftest import refusal
from tests.console.test_access import sign_in
from tests.support import billing as it

NAME = "Zelda"
WORDS = {"ReasonCode": "Zelda asked", "ReasonText": "Zelda rang.", "SourceData": "From Zelda"}
ENTITY = {"EntityInstanceId": "user-1", "DisplayName": "Zelda Ö", "EntityDisplayName": "Zelda's"}
GRANT = {
    "PlanId": "pro",
    "Owner": ENTITY,
    "Email": "zelda@example.com",
    "Resources": [{"Resource": ENTITY, "ResourceRoleDisplayName": "Zelda's boat"}],
    "IdempotencyKey": "sign-up",
    "BillNow": False,
}


def tables_with(world, word):
    tables = world.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    query = "SELECT count(*) FROM {} AS t WHERE CAST(t AS text) ILIKE :word"
    return {name for (name,) in tables if world.sql(query.format(name), word=f"%{word}%")[0][0]}


def books(world):
    return [
        world.sql(query)
        for query in (
            "SELECT to_jsonb(c) - 'body' FROM charges AS c ORDER BY statement_id, number",
            "SELECT * FROM refunds",
            "SELECT * FROM periods ORDER BY entitlement_id, number",
            "SELECT id, quantity, occurred_at FROM ledger WHERE quantity <> 0 ORDER BY sequence",
        )
    ]


def test_no_table_keeps_a_name_an_address_or_free_text(api, world):
    def post(path, **body):
        return api.data("POST", path, body | {"IdempotencyKey": str(uuid4())})

    with it.running_billing() as host:
        world.configure(events_url=host.url, event_types="all")
        world.sql("UPDATE installation SET mail_is_on = true")
        world.at("2026-01-05")
        theirs = UUID(api.data("POST", "/entitlements", GRANT)["Id"])
        one, paid = f"/entitlements/{theirs}", world.operation(theirs).id
        post(f"{one}/quantity/consume", LimitKey="exports", Quantity=1, **WORDS)
        world.billing.will(it.declines(retryable=False, message="Zelda has no funds."))
        world.run("2026-02-05")
        post(f"/renewal-operations/{paid}/retry", SourceData="For Zelda")
        world.run()
        post(f"/renewal-operations/{paid}/record-refund", Amount=5, ReasonText="Sorry, Zelda")
        world.billing.will(it.declines(message="Not this, Zelda."))
        post(f"{one}/upgrade", Seats=2, **WORDS)
        world.run()
        post(f"{one}/cancel", **WORDS)
        other = {"Owner": {"EntityInstanceId": "user-2", "DisplayName": "Yusuf"}, "PlanId": "pro"}
        post("/entitlements", **other, BillNow=False, SourceData="From Yusuf")
        world.run("2026-03-10")
    world.do(
        lambda work: method_setups.add(work.db, uuid4(), "cus_1", "EUR", entitlement_id=theirs)
    )
    world.sql("UPDATE method_setups SET url = 'https://pay.example/zelda'")
    assert world.sql(
        "UPDATE events SET last_error = 'Zelda?' WHERE mail_for IS NOT NULL RETURNING 1"
    )
    assert tables_with(world, NAME) == {
        *("entitlements", "operations", "attempts", "charges", "ledger", "events"),
        *("idempotency_keys", "method_setups"),
    }
    before = books(world), tables_with(world, "Yusuf")

    erased = post(f"{one}/erase", SourceData="Zelda's letter")
    assert tables_with(world, NAME) == set()
    assert (books(world), tables_with(world, "Yusuf")) == before
    assert erased["Owner"]["EntityInstanceId"] == "user-1"
    assert (world.status(theirs), world.violations()) == ("Revoked", [])
    assert {"renewed", "erased"} <= {entry.reason_code for entry in world.ledger(theirs)}
    assert not world.sql("SELECT FROM events WHERE mail_for IS NOT NULL AND delivered_at IS NULL")
    assert refusal(api.post("/entitlements", json=GRANT)) == (409, "erased", "IdempotencyKey")
    api.data("GET", f"/renewal-operations/{paid}")
    post(f"{one}/erase")


def test_it_waits_for_the_end_and_for_billings_answer(api, world):
    theirs = world.grant(owner_name=NAME)
    erase = f"/entitlements/{theirs}/erase"
    assert refusal(api.post(erase))[:2] == (409, "not_ended")
    world.billing.will(it.hangs_up)
    world.run("2026-02-05")
    world.change(theirs, commands.revoke)
    assert refusal(api.post(erase))[:2] == (409, "statement_unanswered")
    assert tables_with(world, NAME) == {"entitlements", "charges"}


def test_one_who_is_coming_back_has_not_ended(api, world, failed):
    world.run("2026-04-01")
    assert world.status(failed.entitlement_id) == "Expired"
    world.retry(failed.entitlement_id)
    assert refusal(api.post(f"/entitlements/{failed.entitlement_id}/erase"))[1] == "not_ended"


def test_the_console_asks_first_and_the_command_names_the_owners_others(api, world, failed, cli):
    second = world.grant(owner_name=NAME, starts="2026-02-05")
    world.change(second, commands.revoke)
    world.run("2026-04-01")
    ran = cli("entitlements", "erase", "sub-1")
    assert "also on #2" in ran.err and "Erased their name" in ran.out
    assert (tables_with(world, "Müller"), world.violations()) == (set(), [])

    del api.headers["Authorization"]
    api.base_url = "http://test"
    form, page = sign_in(world, api, Role.OPERATOR)[1], f"/entitlements/{second}"
    assert f"{page}/erase/confirm" in api.get(page).text
    assert "cannot be undone" in api.post(f"{page}/erase/confirm", data=form).text
    assert tables_with(world, NAME) == {"entitlements"}
    assert "The person is erased" in api.post(f"{page}/erase", data=form).text
    assert tables_with(world, NAME) == set()


def test_the_ledger_allows_nothing_but_blanking_its_texts(api, world):
    theirs = world.grant()
    api.data("POST", f"/entitlements/{theirs}/revoke", WORDS | {"ExternalReference": "t-1"})
    for change in (
        *(f"{column} = 'other'" for column in ("reason_code", "reason_text", "source_data")),
        "external_reference = NULL",
        "reason_text = NULL, quantity = quantity + 1",
        "reason_text = NULL, actor_id = 'other'",
    ):
        with pytest.raises(IntegrityError, match="append-only"):
            world.sql(f"UPDATE ledger SET {change}")
