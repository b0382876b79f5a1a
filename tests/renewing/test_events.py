import pytest

from tasks import events
from tests.support import billing as it
from worker.views.events import event_page


@pytest.fixture
def host(world):
    """The host application. The billing fake serves, since it checks the same signature."""
    with it.running_billing() as receiver:
        receiver.usually = it.answers(204)
        world.configure(events_url=receiver.url)
        yield receiver


def test_the_host_hears_of_failures_expiry_and_renewal(world, host):
    entitlement = world.grant(external_reference="sub-1")
    world.billing.will(it.declines(), it.declines("stolen_card", retryable=False))
    for day in ("05", "06", "12"):
        world.run(f"2026-02-{day}")
    world.retry(entitlement)
    world.run()
    heard = [call.document for call in host.calls]
    assert [(each["type"], each["data"].get("WillRetry")) for each in heard] == [
        ("renewal.failed", True),
        ("renewal.failed", False),
        ("entitlement.expired", None),
        ("renewal.completed", None),
    ]
    assert {each["data"]["ExternalReference"] for each in heard} == {"sub-1"}
    assert heard[-1]["data"]["PeriodEndsAtUtc"] == "2026-03-12T00:00:00Z"


def test_an_undelivered_event_is_visible_and_is_resent_under_the_same_id(world, host):
    entitlement = world.grant()
    host.will(it.is_down)
    world.run("2026-02-05")
    assert len(world.periods(entitlement)) == 1
    (waiting,) = world.do(event_page, 1, 10).items
    assert waiting.last_error == "HTTP 500"
    assert waiting.next_attempt_at_utc > waiting.created_at_utc

    assert world.do(events.resend, None) == 1
    world.run()
    assert [call.headers["webhook-id"] for call in host.calls] == [str(waiting.id)] * 2
    assert world.do(event_page, 1, 10).total_count == 0


def test_with_no_url_no_event_is_stored(world):
    world.grant()
    assert len(world.run("2026-02-05")) == 1
    assert world.sql("SELECT count(*) FROM events") == [(0,)]
