"""The fixture `renewals` runs the real worker, and `create_app` finds it in the environment."""

import pytest
from app import create_app


@pytest.fixture
def ann(renewals):
    """The browser of a customer who has just signed up and begun a trial."""
    browser = create_app().test_client()
    assert browser.post("/sign-up", data={"name": "ann"}).status_code == 303
    # The fixture has no Stripe, so this stands in for the checkout.
    renewals.upgrade("ann", "pro", trial_days=14)
    return browser


def test_a_trial_gives_access_and_is_billed_at_its_end(ann, renewals):
    assert ann.get("/reports").status_code == 200
    assert renewals.charges == []

    renewals.advance(days=14)

    assert [charge.amount for charge in renewals.charges] == [29]


def test_an_export_takes_a_credit_until_none_is_left(ann, renewals):
    renewals.consume("ann", "exports", 99)

    assert ann.post("/export").json == {"exports_left": 0}
    assert ann.post("/export").json == {"error": "insufficient_balance"}


def test_an_upgrade_takes_effect_only_once_it_is_paid(ann, renewals):
    renewals.decline("ann")
    assert ann.post("/switch/team").status_code == 402
    assert renewals.subscription("ann").plan == "pro"

    renewals.pay("ann")
    assert ann.post("/switch/team").json == {"from": "now"}
    assert ann.post("/switch/pro").json == {"from": "the next renewal"}


def test_a_cancel_leads_back_to_free_at_the_end_of_the_period(ann, renewals):
    assert ann.post("/cancel").json == {"access_until": "2030-01-15T00:00:00+00:00"}
    assert "Your plan: pro" in ann.get("/").text

    renewals.advance(days=14)
    ann.post("/sign-up", data={"name": "ann"})

    assert "Your plan: free" in ann.get("/").text
    assert renewals.charges == []


def test_a_declined_customer_falls_back_after_grace_and_is_told_once(ann, renewals):
    renewals.decline("ann")
    renewals.advance(days=15)
    assert "Your plan: pro" in ann.get("/").text

    def post_twice(body, headers):
        for _ in range(2):
            assert ann.post("/events", data=body, headers=headers).status_code == 204

    renewals.advance(days=7)
    renewals.deliver_events(post_twice)

    assert "Your plan: free" in ann.get("/").text
    assert ann.get("/notices").json == ["You are on Free again."]


def test_an_unsigned_event_is_refused(ann):
    assert ann.post("/events", json={"type": "entitlement.expired"}).status_code == 401
