"""What the pages say is for people: in the history, in refusals, in searches and of events."""

import html
import re

import pytest
from sqlalchemy import event, text

from domain import commands
from domain.model.records import new_id
from persistence import listing
from persistence.lists import entitlements
from persistence.outbox import events
from tasks.operating import links
from tests.support import billing
from tests.support.mail import PUBLIC_URL, Mailbox
from worker.console.rendering import plain
from worker.stack.ports import free_port


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def history(browser, customer):
    return words(browser.get(f"/entitlements/{customer}").text.partition('id="history"')[2])


def found(browser, **params):
    page = browser.get("/entitlements", params=params).text
    return set(re.findall(r'href="/entitlements/([\w-]{36})', page))


def test_a_reason_is_added_to_what_changed_and_only_it_is_erased(world, browser, form):
    customer = world.grant()
    world.run("2026-02-05")
    why = form | {"ReasonText": "Ann asked"}
    for action, fields in (
        ("change", {"PlanId": "free", "Seats": "3"}),
        ("extend", {"UntilUtc": "2026-04-02T09:30"}),
        ("pause", {"UntilUtc": "2026-06-01T00:00"}),
        ("update", {"Email": "ann@example.com"}),
    ):
        assert browser.post(f"/entitlements/{customer}/{action}", data=why | fields).is_success
    facts = (
        "Grant Pro (1 seat), until 5 February 2026.",
        "Pro (1 seat), 5 February 2026 to 5 March 2026, for 29.00 EUR.",
        "Change scheduled From Pro (1 seat) to Free (3 seats), at the next renewal.",
        "Free time added Until 2 April 2026 at 09:30.",
        "Paused Until 1 June 2026.",
        "Details changed Changed: email.",
    )
    said = history(browser, customer)
    assert [each for each in facts if each not in said] == []
    assert said.count("Ann asked") == 4 and "_" not in said

    browser.post(f"/entitlements/{customer}/revoke", data=form)
    assert browser.post(f"/entitlements/{customer}/erase", data=form).is_success
    said = history(browser, customer)
    assert all(each in said for each in facts) and "Ann" not in said


def test_money_back_and_a_cancel_say_how_much_and_when(world, browser, form):
    customer = world.grant()
    world.run("2026-02-05")
    ((paid,),) = world.sql("SELECT id FROM operations WHERE status = 'Completed'")
    back = {"Amount": "10", "Chargeback": "false", "ReasonText": "Late"}
    assert browser.post(f"/operations/{paid}/record-refund", data=form | back).is_success
    browser.post(f"/entitlements/{customer}/cancel", data=form)
    said = history(browser, customer)
    assert "Refunded 10.00 EUR on 5 February 2026." in said and "Late" in said
    assert "Cancelled The last period ends on 5 March 2026." in said


def test_an_entry_of_an_earlier_release_reads_well(world, browser, form):
    world.at("2026-01-10")
    customer = world.grant()
    browser.post(f"/entitlements/{customer}/change", data=form | {"PlanId": "free"})
    browser.post(f"/entitlements/{customer}/extend", data=form | {"UntilUtc": "2026-04-02T00:00"})
    assert "1 seat." not in history(browser, customer)
    world.sql("ALTER TABLE ledger DISABLE TRIGGER append_only")
    world.sql("UPDATE ledger SET particulars = NULL")
    world.sql("ALTER TABLE ledger ENABLE TRIGGER append_only")
    said = history(browser, customer)
    assert "Free, 1 seat." in said and "Free until 2 April 2026." in said


@pytest.mark.parametrize(
    ("message", "said"),
    [
        ("A period of P1Y cannot start in P1M.", "A period of 1 year cannot start in 1 month."),
        ("After 2026-03-01T10:00:07.5Z.", "After 1 March 2026 at 10:00:07."),
        ("Run `a <b>`, <i>", "Run <code>a &lt;b&gt;</code>, &lt;i&gt;"),
        ("No plan 'P1M'.", "No plan &#39;P1M&#39;."),
        ("2026-13-01T00:00:00Z P99999999Y", "2026-13-01T00:00:00Z P99999999Y"),
    ],
)
def test_a_message_is_reworded_for_a_page(message, said):
    assert plain(message) == said


def test_a_pause_is_listed_before_it_begins(world, browser, form):
    world.at("2026-01-10")
    paused, _ = world.grant(), world.grant(owner="another")
    browser.post(f"/entitlements/{paused}/pause", data=form)
    assert found(browser, Status="Suspended") == {str(paused)}


@pytest.mark.parametrize("path", ["/revenue", "/payments"])
def test_a_page_of_months_states_its_zone_and_helps_with_a_wrong_one(browser, form, path):
    page = browser.get(path, params={"TimeZone": "asia/tokyo"})
    assert "All times are Asia/Tokyo." in page.text
    page = browser.get(path, params={"TimeZone": "Berlin", "Month": "2026-01"})
    assert page.status_code == 400
    assert all(each in page.text for each in ("use Europe/Berlin", '"Berlin"', '"2026-01"'))


def test_a_search_finds_parts_and_other_spellings_by_index(world, browser, form):
    world.grant(owner="other", owner_name="Ann Smith")
    wanted = world.grant(owner_name="Ann O\u2019Neil", email="ann@dublin.example")
    straight = world.grant(owner="third", owner_name="D'Arcy")
    world.run("2026-02-05")
    its = f"(SELECT id FROM operations WHERE entitlement_id = '{wanted}')"
    world.sql(f"UPDATE statements SET invoice_reference = 'INV-90417' WHERE operation_id IN {its}")
    for search in ("@dublin", "O'Neil", "o'neil, ann", "v-9041"):
        assert found(browser, Search=search) == {str(wanted)}, search
    assert found(browser, Search="d\u2019arcy") == {str(straight)}
    assert "INV-90417" in browser.get("/payments", params={"Search": "v-9041"}).text
    assert "Try part of" in browser.get("/entitlements", params={"Search": "nobody"}).text

    def plan(work):
        sent = []
        event.listen(work.db, "before_cursor_execute", lambda *call: sent.append(call[2:4]))
        entitlements.page(work.db, entitlements.EntitlementFilter(search="o'neil ann"), 0, 9)
        work.db.execute(text("SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off"))
        statement, parameters = next(each for each in sent if "ILIKE" in each[0])
        return "\n".join(work.db.exec_driver_sql(f"EXPLAIN {statement}", parameters).scalars())

    assert "Index Scan on entitlements_search" in world.do(plan)


def test_an_event_names_its_customer_and_keeps_the_receivers_words(world, browser, form):
    with billing.running_billing() as host:
        said = b"<b>No such\x00account</b>\nhttps://shop.example/c/secret " + b"x" * 999
        host.usually = billing.answers(422, said)
        world.configure(events_url=host.url)
        world.grant(owner_name="Ann Lee")
        world.grant(owner="other", owner_name="Bob Ray")
        world.run("2026-02-05")
    page = browser.get("/events", params={"Search": "lee ann"}).text
    assert ">Ann Lee</a>" in page and "Bob Ray" not in page and "Resend all" not in page
    assert "HTTP 422: &lt;b&gt;No such account&lt;/b&gt; [address] xx" in page
    assert "x" * 300 not in page
    assert "2 events" in browser.get("/events", params={"Search": "such account"}).text


def test_a_receivers_words_are_kept_without_the_secrets_that_it_echoes(world):
    with billing.running_billing() as host:
        world.configure(events_url=f"{host.url}?v=1&key=k3y-of-the-shop", public_url=PUBLIC_URL)
        customer = world.grant()
        world.at("2026-02-05")  # A link holds its date.
        token = world.do(links.required_url, customer).rpartition("/")[2]
        key = world.services.settings.events_signing_secret.get_secret_value()
        host.usually = billing.answers(401, f"Bad k3y-of-the-shop, {key} or {token}.".encode())
        world.run("2026-02-05")
    kept = world.sql("SELECT DISTINCT last_error FROM events WHERE last_error IS NOT NULL")
    assert kept == [("HTTP 401: Bad [hidden], [hidden] or [hidden].",)]


def test_a_resend_that_is_sent_twice_leaves_a_delivered_event_alone(world, browser, form):
    event_id = new_id()
    world.do(lambda work: events.add(work.db, [{"id": event_id, "type": "a.b", "body": "{}"}]))
    form_ids = re.findall(r'name="FormId" value="([^"]+)"', browser.get("/events").text)
    assert len(form_ids) == 2
    for form_id, ticks in zip(form_ids, ({}, {f"Tick.{event_id}": "on"}), strict=True):
        for _ in range(2):
            page = browser.post("/events/resend", data=form | ticks | {"FormId": form_id})
            assert "Queued to be sent again: 1." in page.text
            waiting = world.sql("SELECT id FROM events WHERE delivered_at IS NULL")
            world.do(lambda work: events.record_delivery(work.db, event_id))
        assert not waiting


def test_a_second_try_again_leaves_a_mail_with_the_worker_that_is_sending_it(world, browser, form):
    world.configure(**Mailbox(free_port()).settings)
    world.change(world.grant(email="ann@example.com"), commands.cancel_renewals)
    (mail_id,), *_ = world.sql("SELECT id FROM events WHERE mail_for IS NOT NULL")
    (form_id,) = re.findall(r'name="FormId" value="([^"]+)"', browser.get(f"/mail/{mail_id}").text)
    claimed = []
    for _ in range(2):
        page = browser.post(f"/mail/{mail_id}/retry", data=form | {"FormId": form_id})
        assert page.status_code == 200
        claimed.append(
            bool(world.do(lambda work: events.claim(work.db, mail_id, work.lease_until)))
        )
    assert claimed == [True, False]


def test_part_of_a_reference_is_found_by_index_unless_many_share_it(world, monkeypatch):
    for owner in "abc":
        world.grant(owner=owner)
    world.run("2026-02-05")
    world.sql("UPDATE statements SET invoice_reference = 'INV-' || id")
    query = listing.bills_partly_named("inv-")
    assert len(world.do(lambda work: work.db.scalars(query).all())) == 3
    monkeypatch.setattr(listing, "_MOST_BILLS_BY_A_PART", 2)
    query = listing.bills_partly_named("inv-")
    assert world.do(lambda work: work.db.scalars(query).all()) == []

    def plan(work):
        with work.db.begin_nested() as trial:
            # In so small a table, reading all of the other index would be cheaper.
            work.db.execute(text("DROP INDEX statements_by_invoice; SET enable_seqscan = off"))
            sent = query.compile(work.db)
            lines = work.db.exec_driver_sql(f"EXPLAIN {sent}", sent.params).scalars().all()
            trial.rollback()
        return "\n".join(lines)

    assert "statements_search_invoice_reference" in world.do(plan)
