"""The upgrade is at noon on 2 March. programs/second_release.py says who is in which state."""

from collections import defaultdict

import pytest

from tasks.renewing.renew import renew
from tests.support.billing import declines
from tests.upgrade.releases import bills_to, is_bill, owner_of

NOW = "2026-03-02T12:00"
THROUGH_STRIPE = ("stripe_processing", "stripe_reply_lost")

# The day on which billing is next asked, the amount, and the period. All are paid.
NEXT_BILLS = {
    "03-02 29.00 03-01 04-01": "retried",
    "03-02 29.00 03-02 04-02": "in_flight returning resumed final_decline_then_resumed",
    "03-02 29.00 02-01 03-01": "start_in_the_past",
    "03-04 29.00 03-01 04-01": """dunning outage not_paid late_consume late_lasting
        unanswered pending pending_cancelled pending_paused
        pending_with_change kept_price_in_dunning""",
    "03-04 10.00 03-01 04-01": "changed_in_grace bounced_with_change late_with_downgrade",
    "03-04 290.00 03-01 04-01": "late_with_seats",
    "03-15 58.00 03-15 04-15": "lasting_then_seat",
    "03-10 29.00 03-10 04-10": "trial extended_in_grace extended_then_paid paused_before",
    "03-15 29.00 03-15 04-15": """trial_past returned start_in_the_future uncancelled topped_up
        cycles reminded lasting_half_used lasting_untouched
        lasting_used_up ticket_renewed_uncancelled""",
    "03-15 29.00 03-15 04-14": "in_berlin",  # In UTC, once summer time has begun.
    "03-15 99.00 03-15 04-15": """plan_waits plan_changed_now ticket_to_big ticket_uncancelled
        ticket_renewed""",
    "03-15 35.00 03-15 04-15": "kept_price",
    "03-15 290.00 03-15 04-15": "seats_given",
    "03-15 20.00 03-15 04-15": "seats_wait price_waits",
    "03-15 57.00 03-15 04-15": "own_price",
    "03-15 290.00 03-15 03-15": "term_waits",
    "03-20 29.00 03-20 04-20": """extended trial_extended pause_ahead_timed pause_begun_timed
        final_decline_then_paused""",
    "04-01 29.00 04-01 05-01": """renewed carried_over was_free lasting_renewed paid_late
        extended_twice""",
    "04-01 39.00 04-01 05-01": "price_raised",
    "04-01 10.00 04-01 05-01": "changed_twice",
}


@pytest.fixture
def upgraded(second):
    return second


def credits_of(shown):
    (limit,) = shown["Limits"]
    return limit["Balance"], limit["Lasting"]


def in_short(day, bill):
    start, end = (bill[name][5:10] for name in ("PeriodStartsAtUtc", "PeriodEndsAtUtc"))
    return f"{day} {bill['Amount']} {start} {end}"


def test_each_customer_goes_on_to_the_right_bill(world, upgraded, show):
    first_bills = {}
    for day in ("03-02", "03-04", "03-09", "03-10", "03-14", "03-15", "03-20", "03-31", "04-01"):
        world.run(f"2026-{day}T12:00")
        for call in world.billing.calls:
            first_bills.setdefault(owner_of(call), in_short(day, call.document))
    assert first_bills == {
        owner: bill for bill, owners in NEXT_BILLS.items() for owner in owners.split()
    }

    was_open = {"unanswered", "outage", "in_flight", "pending", "pending_cancelled"}
    was_open |= {"pending_paused", "pending_with_change"}
    for owner in first_bills:
        sent = {(call.key, call.body) for call in bills_to(owner, upgraded.bills)}
        bill = bills_to(owner, world.billing.calls)[0]
        if owner in was_open:
            assert sent == {(bill.key, bill.body)}, owner
        else:
            assert bill.key not in dict(sent), owner

    assert bills_to("pending_with_change", world.billing.calls)[1].document["Amount"] == "10.00"
    assert {owner for owner in upgraded.ids if not show(owner)["HasAccess"]} == {
        *("expired", "revoked", "suspended", "suspended_early", "final_decline"),
        *("cancelled", "cancelled_in_grace", "pending_cancelled"),
        *("pause_ahead", "pause_begun", "paused_in_grace", "pending_paused"),
        *("cycles_over", "ticket", "ticket_over", "ticket_with_change", "ticket_changed_back"),
        *("expired_unasked", "expired_owing_nothing", "cancelled_then_extended"),
        "start_in_the_past_declined",
    }


def test_dunning_goes_on_at_its_old_dates(world, show):
    world.billing.usually = declines()
    asked = defaultdict(list)
    for day in (2, 3, 4, 5, 6, 7, 8):
        already = len(world.billing.calls)
        assert show("dunning")["HasAccess"]
        world.run(f"2026-03-{day:02}T12:00")
        for call in world.billing.calls[already:]:
            asked[owner_of(call)].append(day)
    expected = {"dunning": [4, 7], "retried": [2, 4, 7], "not_paid": [3, 5, 8], "final_decline": []}
    assert {owner: asked[owner] for owner in expected} == expected
    assert not any(show(owner)["HasAccess"] for owner in ("dunning", "retried", "final_decline"))


def test_a_customer_who_waited_for_somebody_goes_on_when_asked(world, api, do, show):
    world.run(NOW)
    world.billing.calls.clear()
    for owner in ("suspended", "pause_begun", "paused_in_grace"):
        do("resume", owner)
    do("uncancel", "cancelled_in_grace")
    for owner in ("expired", "final_decline", "too_far_behind"):
        retried = api.post(f"/renewal-operations/{show(owner)['RenewalOperationId']}/retry")
        assert retried.status_code == 200, retried.text
    world.run()
    world.run("2026-03-04")
    billed = defaultdict(list)
    for call in world.billing.calls:
        billed[owner_of(call)].append(call.document["PeriodStartsAtUtc"][5:13])
    assert billed["too_far_behind"][:12] == [f"03-02T{hour:02}" for hour in range(1, 13)]
    expected = {
        **{owner: ["03-02T12"] for owner in ("suspended", "pause_begun", "expired")},
        # Taken back within grace, which is no lapse.
        **{owner: ["03-01T00"] for owner in ("paused_in_grace", "cancelled_in_grace")},
        "final_decline": ["03-01T00"],
    }
    assert {owner: billed[owner] for owner in expected} == expected


def test_the_next_renewal_leaves_the_right_credits(world, show):
    world.run("2026-03-15")
    expected = {
        "lasting_half_used": (350, 250),
        "lasting_untouched": (600, 500),
        "lasting_used_up": (100, 0),
        "late_lasting": (450, 450),  # Of 150 used in grace, March's allowance pays for 100.
        "late_consume": (70, 0),
        "late_with_downgrade": (500, 500),
        "late_with_seats": (1000, 0),
        "topped_up": (150, 0),
        "plan_changed_now": (1000, 0),
        "seats_wait": (600, 0),
    }
    assert {owner: credits_of(show(owner)) for owner in expected} == expected


def test_a_consume_from_before_is_reversed_to_the_credits_that_paid(world, upgraded, do, show):
    expected = {  # After the reversal, and after the next renewal.
        "lasting_half_used": [(600, 500), (600, 500)],
        "lasting_untouched": [(600, 500), (600, 500)],
        "lasting_used_up": [(600, 500), (600, 500)],
        "lasting_then_seat": [(700, 500), (700, 500)],
        "late_lasting": [(600, 500), (600, 500)],
        "late_consume": [(100, 0), (150, 0)],
        "plan_changed_now": [(1000, 0), (1000, 0)],
        "paid_late": [(150, 0), (150, 0)],
        "carried_over": [(220, 0), (220, 0)],
    }
    found = defaultdict(list)
    for owner in expected:
        (consume,) = (e for e in world.ledger(upgraded.ids[owner]) if e.operation == "Consume")
        do("quantity/reverse", owner, ConsumeLedgerEntryId=str(consume.id))
        found[owner].append(credits_of(show(owner)))
    world.run("2026-03-15")
    for owner in expected:
        found[owner].append(credits_of(show(owner)))
    assert found == expected


def test_old_free_time_can_be_taken_back_and_paid_time_cannot(world, do):
    do("extend", "extended_twice", 400, UntilUtc="2026-03-14T00:00:00Z", Shorten=True)
    for owner in ("extended", "extended_twice"):
        do("extend", owner, UntilUtc="2026-03-15T00:00:00Z", Shorten=True)
    world.run("2026-03-15")
    for owner in ("extended", "extended_twice"):
        (bill,) = bills_to(owner, world.billing.calls)
        assert in_short("03-15", bill.document) == "03-15 29.00 03-15 04-15"


def test_each_period_has_its_kind_terms_and_cost(world):
    found = defaultdict(list)
    for owner, *period in world.sql(
        "SELECT owner_id, kind, p.plan_key, p.seats, amount FROM periods AS p"
        " JOIN entitlements AS e ON e.id = p.entitlement_id ORDER BY p.number"
    ):
        found[owner].append(" ".join(str(each) for each in period if each is not None))
    expected = {
        "changed_twice": ["First pro 1 29.00", "Paid big 2 198.00", "Paid small 1 10.00"],
        "price_raised": ["First raised 1 29.00", "Paid raised 1 29.00", "Paid raised 1 39.00"],
        "was_free": ["First free 1", "Paid free 1", "Paid pro 1 29.00"],
        "trial_past": ["Trial pro 1", "Paid pro 1 29.00", "Paid pro 1 29.00"],
        "trial_extended": ["Trial pro 1", "FreeTime pro 1"],
        "extended_then_paid": ["First pro 1 29.00", "FreeTime pro 1", "Paid pro 1 29.00"],
        "own_price": ["First pro 3 57.00"],
        "own_price_of_nothing": ["First pro 1"],
        "plan_changed_now": ["First pro 1 29.00"],
        "seats_given": ["First pro 1 29.00"],
    }
    assert {owner: found[owner] for owner in expected} == expected


def test_each_stretch_without_access_has_its_cause_and_dates(world):
    found = defaultdict(list)
    for owner, cause, *dates in world.sql(
        "SELECT owner_id, cause, l.starts_at, l.ends_at FROM lapses AS l"
        " JOIN entitlements AS e ON e.id = l.entitlement_id ORDER BY l.starts_at"
    ):
        found[owner].append(" ".join([cause, *(f"{each:%m-%d}" for each in dates if each)]))
    expected = {
        "returned": ["Cancelled 02-01 02-15"],
        "cancelled_then_extended": ["Cancelled 02-10"],
        "cancelled_in_grace": ["Cancelled 03-01"],
        "paused_before": ["Paused 02-01 02-10"],
        "resumed": ["Suspended 01-01 03-02"],
        "expired": ["Unpaid 02-10"],
        "revoked": ["Revoked 02-01"],
        "cycles_over": ["RanOut 03-01"],
        **{owner: [] for owner in ("renewed", "dunning", "cancelled", "pause_ahead")},
    }
    assert {owner: found[owner] for owner in expected} == expected


def test_a_renewal_that_was_there_only_for_a_change_goes_with_it(do):
    for owner in ("ticket_to_big", "ticket_uncancelled"):
        assert do("change", owner, PlanId="ticket")["NextRenewal"] is None, owner
    do("change", "ticket_renewed_uncancelled", PlanId="big")
    for owner in ("ticket_renewed", "ticket_renewed_uncancelled"):
        assert do("change", owner, PlanId="ticket")["NextRenewal"]["Amount"] == 29, owner


def test_a_reminder_that_was_sent_is_not_sent_again(world, api, upgraded):
    def reminders():
        query = "SELECT FROM events WHERE type = 'renewal.upcoming'"
        return len(world.sql(query))

    world.configure(events_url=world.billing.url, event_types="renewal.upcoming")
    assert reminders() == 1
    api.post(f"/entitlements/{upgraded.ids['reminded']}/update", json={"TimeZone": "UTC"})
    world.run("2026-03-09")
    assert reminders() == 1
    world.run("2026-03-10")
    assert reminders() == 2


def test_undelivered_events_are_delivered(world, upgraded):
    waiting = {each["Id"] for each in upgraded.answers["/events?PageSize=1000"]["Data"]["Items"]}
    world.configure(events_url=world.billing.url)
    world.sql("UPDATE events SET next_attempt_at = now(), queued_until = NULL")
    world.run()
    delivered = {call.headers["webhook-id"] for call in world.billing.calls if not is_bill(call)}
    assert waiting <= delivered


def test_a_stripe_payment_in_flight_buys_its_period_and_no_second_is_made(world, upgraded):
    stripe = upgraded.stripe
    stripe.debits_clear_when_asked = True
    world.configure(billing_url=None, **stripe.settings)
    for hour in (14, 16):
        world.at(f"2026-03-02T{hour}:00")
        renew(world.services, [world.operation(upgraded.ids[each]).id for each in THROUGH_STRIPE])
    for owner in THROUGH_STRIPE:
        assert world.periods(upgraded.ids[owner]) == [("2026-03-02", "2026-04-02")], owner
    assert [intent["status"] for intent in stripe.intents.values()] == ["succeeded"] * 2
