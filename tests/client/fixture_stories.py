"""An application's tests. `test_fixture.py` runs them."""

import pytest

from renewals_client import Declined, Renewals
from renewals_client.testing import START


def test_a_declined_customer_loses_access(renewals):
    renewals.subscribe("ann", "pro")
    renewals.decline("ann")
    renewals.advance(days=40)
    assert not renewals.allowed("ann", plan="pro")


def test_the_next_test_starts_clean(renewals):
    assert (renewals.now, renewals.subscriptions("ann")) == (START, [])
    assert (renewals.charges, renewals.events, renewals.mail) == ([], [], [])
    renewals.subscribe("ann", "pro")
    renewals.advance(days=31)
    assert [(each.owner, each.outcome) for each in renewals.charges] == [("ann", "paid")]


def test_each_retry_has_its_own_date_and_the_customer_is_told(renewals):
    renewals.subscribe("ann", "pro", email="ann@example.com")
    renewals.decline("ann")
    renewals.advance(days=33)
    renewals.pay("ann")
    renewals.advance(days=7)
    assert [each.outcome for each in renewals.charges] == ["declined", "declined", "paid"]
    told = [(e.type, f"{e.timestamp:%m-%d}") for e in renewals.events if "renewal." in e.type]
    failed, completed = "renewal.failed", "renewal.completed"
    assert told == [(failed, "02-01"), (failed, "02-02"), (completed, "02-04")]
    assert (renewals.mail[0].to, "29.00" in renewals.mail[0].text) == ("ann@example.com", True)


def test_the_application_finds_the_sandbox_and_gets_each_event_once(renewals):
    received = []
    with Renewals.from_env(timeout=30) as application:
        application.subscribe("bob", "pro")
        for _ in range(2):
            renewals.deliver_events(lambda *sent: received.append(application.verify_event(*sent)))
    assert [(each.owner, each.reason_code) for each in received] == [("bob", "granted")]


def test_an_upgrade_is_billed_without_moving_the_clock(renewals):
    renewals.subscribe("ann", "pro")
    renewals.decline("ann")
    with pytest.raises(Declined):
        renewals.upgrade("ann", seats=2)
    assert [each.kind for each in renewals.charges] == ["upgrade"]
