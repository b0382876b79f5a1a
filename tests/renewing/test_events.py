import random
import re
from datetime import timedelta
from functools import partial

import pytest
from pydantic import ValidationError

from domain import commands
from domain.commands.change import TermsChange
from persistence.outbox import events as stored_events
from tasks.commands.entitlements import new_terms
from tasks.delivering import events
from tests.support import billing as it
from tests.support.processes import ROOT
from tests.support.world import CATALOG, utc
from worker.views.events import event_page

PAGE = (ROOT / "docs/integrating.md").read_text()
REMINDING = '[policies.standard]\nremind_before = ["P7D", "P1D"]'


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


def heard(host, kind):
    return [call.document for call in host.calls if call.document["type"] == kind]


def reminded_on(host):
    return [each["timestamp"][:10] for each in heard(host, "renewal.upcoming")]


def run_daily(world, first, days):
    for day in range(days):
        world.run(utc(first) + timedelta(days=day))


@pytest.fixture
def reminding(world, host):
    world.configure(event_types="all")
    world.apply(REMINDING)
    world.at("2026-01-05")


@pytest.mark.parametrize(
    ("setting", "types"),
    [
        (None, ["renewal.completed"]),
        ("all", ["entitlement.changed", "renewal.upcoming", "renewal.completed"]),
        ("Renewal.Upcoming, renewal.failed", ["renewal.upcoming"]),
    ],
)
def test_a_receiver_gets_only_the_types_that_it_asked_for(world, host, setting, types):
    if setting:
        world.configure(event_types=setting)
    world.at("2026-01-05")
    world.apply(REMINDING)
    world.grant()
    world.run(), world.run("2026-01-29"), world.run("2026-02-05")
    sent = [call.document for call in host.calls]
    assert [(each["data"]["Sequence"], each["type"]) for each in sent] == [*enumerate(types, 1)]


def test_an_unknown_event_type_is_refused_with_the_known_ones(world):
    with pytest.raises(ValidationError, match=r"renewal\.upcoming"):
        world.configure(event_types="renewal.soon")


def test_each_reminder_comes_once_with_the_amount_that_is_then_billed(world, host, reminding):
    world.change(world.grant(), world.do(new_terms, TermsChange("pro", seats=3)))
    run_daily(world, "2026-01-27", 11)
    assert reminded_on(host) == ["2026-01-29", "2026-02-04"]
    (bill,) = world.billing.charges.values()
    told = {(e["data"]["Amount"], e["data"]["AtUtc"]) for e in heard(host, "renewal.upcoming")}
    assert told == {(bill["Amount"], bill["PeriodStartsAtUtc"])}
    assert bill["Amount"] == "87.00"


def test_a_reminder_comes_once_across_a_crash(world, host, reminding, monkeypatch):
    class Crash(BaseException):
        pass

    def store_and_crash(db, rows, store=stored_events.add):
        store(db, rows)
        raise Crash

    world.grant()
    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(stored_events, "add", store_and_crash)
        world.run("2026-01-29")
    run_daily(world, "2026-01-29", 3)
    assert reminded_on(host) == ["2026-01-29"]


def test_a_change_of_mind_repeats_no_reminder(world, host, reminding):
    entitlement = world.grant()
    world.run("2026-01-29")
    world.change(entitlement, commands.cancel_renewals)
    world.change(entitlement, commands.uncancel)
    run_daily(world, "2026-01-30", 7)
    assert reminded_on(host) == ["2026-01-29", "2026-02-04"]


def test_only_those_who_will_be_billed_are_reminded(world, host, reminding):
    for rule in (commands.cancel_renewals, commands.suspend, commands.revoke, commands.pause):
        world.change(world.grant(), rule)
    world.grant("free"), world.grant(cycles=1), world.grant(owner="billed")
    run_daily(world, "2026-01-28", 10)
    owners = [each["data"]["Owner"]["EntityInstanceId"] for each in heard(host, "renewal.upcoming")]
    assert owners == ["billed", "billed"]


@pytest.mark.parametrize(("back", "reminders"), [("2026-02-04", 1), ("2026-02-06", 0)])
def test_after_downtime_only_a_bill_still_ahead_gets_a_reminder(
    world, host, reminding, back, reminders
):
    world.grant()
    world.run(back), world.run("2026-02-07")
    assert (len(reminded_on(host)), len(world.billing.charges)) == (reminders, 1)


@pytest.mark.parametrize(
    ("plan", "before", "after"),
    [
        ("pro", "", REMINDING),
        ("pro", REMINDING.replace('"P7D", ', ""), REMINDING),
        (
            "each",
            REMINDING,
            CATALOG[CATALOG.index("[plans.each]") :].replace('"each"', '"standard"'),
        ),
        (
            "free",
            REMINDING,
            CATALOG[CATALOG.index("[plans.pro]") :].replace("plans.pro", "plans.free"),
        ),
    ],
    ids=["first wait", "longer wait", "another policy", "first price"],
)
@pytest.mark.parametrize(("today", "first"), [("01-20", "01-29"), ("01-31", "01-31")])
def test_a_catalog_change_brings_reminders_forward(world, host, plan, before, after, today, first):
    world.configure(event_types="all")
    world.apply(before)
    world.grant(plan)
    world.run(f"2026-{today}")
    world.apply(after)
    world.run(), world.run(f"2026-{first}")
    assert reminded_on(host) == [f"2026-{first}"]


def test_the_documented_receiver_knows_who_has_access_whatever_the_order(world, host):
    documented = {}
    exec(re.search(r"```py\n(.*?)```", PAGE, re.S)[1], documented)
    world.configure(event_types="all")
    world.at("2026-02-01")
    declined = world.grant(starts="2026-01-03")
    later = world.grant(starts="2026-02-04")
    leaving, paused, suspended, revoked = (world.grant() for _ in range(4))
    world.change(leaving, commands.cancel_renewals)
    world.change(paused, partial(commands.pause, until=utc("2026-02-08")))
    world.billing.will(it.declines(retryable=False))
    by_day = {
        2: lambda: world.change(suspended, commands.suspend),
        3: lambda: world.change(revoked, commands.revoke),
        4: lambda: world.change(suspended, commands.resume),
        7: lambda: world.change(leaving, partial(commands.extend, until=utc("2026-02-09"))),
        11: lambda: world.retry(declined, starts="2026-02-13"),
    }
    shuffling = random.Random(1)
    access = dict.fromkeys((declined, later, leaving, paused, suspended, revoked), "")
    for day in range(1, 15):
        now = utc(f"2026-02-{day:02}")
        world.run(now)
        if day in by_day:
            by_day[day]()
            world.run()
        truth = {str(each): world.subscription(each).has_access(now) for each in access}
        for _ in range(5):
            copy, twice = {}, [call.document for call in host.calls] * 2
            for event in shuffling.sample(twice, len(twice)):
                documented["receive"](copy, event)
            assert {key: data["HasAccess"] for key, data in copy.items()} == truth, now
        for each in access:
            access[each] += "#" if truth[str(each)] else "."
    assert access == {  # A mark for each day from 1 to 14 February.
        declined: "#########...##",
        later: "...###########",
        leaving: "####..##......",
        paused: "####...#######",
        suspended: "#..###########",
        revoked: "##............",
    }
    reasons = {each["data"]["ReasonCode"] for each in heard(host, "entitlement.changed")}
    assert [each for each in reasons if f"`{each}`" not in PAGE] == []
