import json
import re

from domain.model.records import new_id
from persistence.outbox import events
from tasks.operating import brake
from tasks.reports.health import Alert
from tests.support.billing import declines, is_down
from tests.support.failures import one_left_and_one_in_grace
from worker.console.overview import ROWS_OF


def names(page):
    assert page.status_code == 200
    return re.findall(r'href="/operations/[-\w]+">(.*?)<', page.text)


def test_the_lapsed_are_apart_from_those_who_need_an_operator(world, browser, form, cli):
    one_left_and_one_in_grace(world)
    world.run()
    assert names(browser.get("/operations")) == ["Here"]
    assert names(browser.get("/operations?View=lapsed")) == ["Gone"]
    world.run("2026-03-01")
    overview = browser.get("/").text
    assert ("nothing waits for you" in overview, "card_expired" in overview) == (True, False)
    assert re.search(r"Need an operator\W+0\s+Lapsed customers\W+2", cli("status").out)
    assert json.loads(cli("status", "--json").out)["waiting_for_operator"] == 2


def test_each_warning_links_to_its_rows(world, browser, form):
    world.grant(owner_name="Unsure")
    world.grant(starts="2026-01-06", owner_name="Declined")
    world.billing.will(is_down)
    world.run("2026-02-05")
    world.sql("UPDATE operations SET run_at = '2027-01-01' WHERE status = 'Failed'")
    world.billing.will(declines(retryable=False))
    world.run("2026-02-06")
    world.run("2026-02-12T12:00")
    rows = {alert: names(browser.get(ROWS_OF[alert])) for alert in Alert}
    assert {alert: found for alert, found in rows.items() if found} == {
        Alert.NEED_AN_OPERATOR: ["Declined"],
        Alert.OUTAGE: ["Unsure"],
        Alert.OUTCOME_UNKNOWN: ["Unsure"],
        Alert.UNPAID_ACCESS: ["Unsure"],
    }
    assert f'href="{ROWS_OF[Alert.UNPAID_ACCESS]}"' in browser.get("/").text
    assert names(browser.get("/statements")) == ["Unsure", "Declined"]
    assert names(browser.get("/statements?PageSize=1&Page=2")) == ["Declined"]


def test_operations_can_be_sorted(world, browser, form):
    for day, name, seats in ((1, "b", 1), (2, "C", 3), (3, "a", 2)):
        world.grant(starts=f"2026-01-0{day}", owner_name=name, seats=seats)
    for order, expected in {
        "oldest": "bCa",
        "newest": "aCb",
        "customer": "abC",
        "amount": "Cab",
    }.items():
        assert names(browser.get(f"/operations?View=coming&Sort={order}")) == list(expected)


def test_ticking_nothing_retries_nothing(world, browser, form):
    one_left_and_one_in_grace(world)
    assert browser.post("/retry", data=form | {"Ticked": "true"}).status_code == 400
    assert world.sql("SELECT DISTINCT status FROM operations") == [("Failed",)]


def test_the_brake_says_what_resuming_would_bill(world, browser, form):
    world.grant(seats=2)
    browser.post("/billing/pause", data=form | {"ReasonText": "A wrong price"})
    assert (world.do(brake.current).reason, world.run("2026-02-05")) == ("A wrong price", [])
    assert "58.00 EUR" in browser.get("/billing").text
    browser.post("/billing/resume", data=form)
    assert len(world.run()) == 1


def test_only_ticked_events_are_resent(world, browser, form):
    ids = [new_id(), new_id()]
    rows = [{"id": each, "type": "renewal.failed", "body": "{}"} for each in ids]
    world.do(lambda work: events.add(work.db, rows))
    world.sql("UPDATE events SET next_attempt_at = NULL")
    page = browser.post("/events/resend", data=form | {"Ticked": "true", f"Tick.{ids[0]}": "on"})
    assert page.text.count("given up") == 1
    assert "given up" not in browser.post("/events/resend", data=form).text


def test_the_catalog_is_in_words_and_a_sandbox_says_so(browser, form):
    page = browser.get("/catalog").text
    assert all(text in page for text in ("14 days", "29.00 EUR", "1 day, 2 days", "is a sandbox"))


def test_an_unknown_address_is_a_page_except_in_the_api(browser):
    for address, kind in (("/nowhere", "text/html"), ("/api/nowhere", "application/problem+json")):
        answer = browser.get(address)
        assert (answer.status_code, answer.headers["Content-Type"].split(";")[0]) == (404, kind)
