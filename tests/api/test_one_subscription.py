"""Nobody pays twice for a product unawares."""

from dataclasses import replace
from functools import partial
from uuid import UUID

import pytest
from fastapi.testclient import TestClient

from domain import commands
from tasks.commands import payments, requeue
from tasks.reports.health import Alert, check_health
from tests.api.conftest import refusal
from tests.customer.conftest import PUBLIC_URL, link
from tests.customer.test_page import form_of, press
from tests.renewing.test_outside_the_schedule import at_once
from tests.support.billing import declines, pays
from tests.support.web import web_of
from tests.support.world import CATALOG, OPERATOR

GRANT = {"PlanId": "pro", "Owner": {"EntityInstanceId": "cus-1"}, "BillNow": True}
TAKEN = (409, "already_subscribed")
EXCLUSIVE = CATALOG.replace("[models.cloud]", "[models.cloud]\nexclusive = true")


@pytest.fixture
def browser(world):
    world.configure(public_url=PUBLIC_URL)
    with TestClient(web_of(world)) as client:
        yield client


def declined_at_first(api, world):
    world.at("2026-01-06")
    world.billing.usually = declines(retryable=False)
    ended = UUID(api.data("POST", "/entitlements", GRANT)["Id"])
    world.run()
    world.billing.usually = pays
    assert world.status(ended) == "Expired"
    return ended


def test_the_first_mail_cannot_bring_a_second_subscription(api, world, browser):
    world.apply(EXCLUSIVE)
    ended = declined_at_first(api, world)
    address = link(world, ended)
    old_form = form_of(browser, address, "try-again")
    live = api.data("POST", "/entitlements", GRANT)["Id"]
    answer = browser.post(address, data=old_form)
    assert answer.status_code == 409 and "You have another subscription, Pro" in answer.text
    assert "Try again" not in answer.text

    (bulk,) = requeue.retry_many(world.services, [world.operation(ended).id], OPERATOR)
    assert bulk.code == "already_subscribed" and live in bulk.message
    world.run()
    assert world.sql("SELECT count(*) FROM charges WHERE state = 'Paid'") == [(1,)]


def test_without_the_key_the_page_asks_and_other_ways_warn(api, world, browser):
    ended = declined_at_first(api, world)
    address = link(world, ended)
    old_form = form_of(browser, address, "try-again")
    live = api.data("POST", "/entitlements", GRANT)["Id"]
    asked = browser.post(address, data=old_form).text
    assert "nothing was done" in asked and "You already have Pro, and would pay for both" in asked

    def new_card(work):
        commands.method_changed(work.lock_entitlement(ended), OPERATOR, work.now, "pm_1", True)
        work.save()

    world.do(new_card)
    world.run()
    assert world.status(ended) == "Expired"
    bulk = requeue.retry_many(world.services, [world.operation(ended).id], OPERATOR, rehearsed=True)
    (warning,) = requeue.tally(bulk).warnings
    assert warning.code == "already_subscribed" and live in warning.message
    press(browser, address, "try-again")
    world.run()
    assert world.status(ended) == "Active"


def test_an_expired_plan_does_not_return_beside_the_free_one(api, world, browser):
    world.apply(EXCLUSIVE)
    world.at("2026-01-06")
    pro = world.grant()
    world.cancel(pro)
    world.run("2026-02-20")
    free = world.grant("free", starts="2026-02-20")
    assert press(browser, link(world, pro), "keep").status_code == 409
    answer = api.post(f"/entitlements/{pro}/uncancel", json={})
    assert refusal(answer)[:2] == TAKEN and str(free) in answer.text
    api.data("POST", f"/entitlements/{free}/revoke")
    api.data("POST", f"/entitlements/{pro}/uncancel", {})
    assert refusal(api.post("/entitlements", json=GRANT))[:2] == TAKEN  # Its return is queued.


def test_of_racing_grants_and_returns_one_is_live(api, world):
    world.apply(EXCLUSIVE)
    ended = declined_at_first(api, world)
    outcomes = at_once(partial(world.retry, ended), *[world.grant] * 5)
    assert outcomes.count("already_subscribed") == 5


def test_a_sibling_plan_beside_one_in_grace_warns_or_is_refused(api, world):
    world.at("2026-01-06")
    world.grant()
    world.billing.usually = declines()
    world.run("2026-02-05")
    sibling = GRANT | {"PlanId": "each"}
    second = api.data("POST", "/entitlements", sibling, ["already_subscribed"])["Id"]
    world.apply(EXCLUSIVE)
    assert refusal(api.post("/entitlements", json=sibling))[:2] == TAKEN
    world.billing.usually = pays
    world.run()
    world.run("2026-03-05")
    assert world.periods(UUID(second))[-1] == (
        "2026-03-05",
        "2026-04-05",
    )  # Those who have two keep them.


def test_of_two_ended_ones_a_bulk_retry_brings_back_one(api, world):
    world.apply(EXCLUSIVE)
    ids = [world.operation(declined_at_first(api, world)).id for _ in range(2)]
    results = requeue.retry_many(world.services, ids, OPERATOR)
    assert [each.code for each in results] == [None, "already_subscribed"]


def test_money_that_arrives_is_recorded_all_the_same(api, world):
    world.apply(EXCLUSIVE)
    ended = declined_at_first(api, world)
    api.data("POST", "/entitlements", GRANT)
    world.run()
    paid = replace(OPERATOR, external_reference="wire-1")
    world.do(payments.record_payment, world.operation(ended).id, paid)
    assert world.sql("SELECT count(*) FROM charges WHERE state = 'Paid'") == [(2,)]
    assert Alert.TWO_SUBSCRIPTIONS in [each.alert for each in check_health(world.services).problems]


def test_health_counts_a_queued_return_as_live_as_the_guard_does(api, world):
    ended = declined_at_first(api, world)
    api.data("POST", "/entitlements", GRANT)
    world.run()
    world.retry(ended)
    world.apply(EXCLUSIVE)
    assert world.status(ended) == "Expired"
    assert any(str(ended) in each.message for each in check_health(world.services).problems)
