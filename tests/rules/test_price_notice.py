import pytest

from domain import commands
from domain.commands.change import TermsChange
from domain.reports.forecast import next_renewal
from tests.rules.customer import DECLINED, FINAL, PAID, PENDING, Customer, day, eur, offer

NOTICE = {"price_notice": "P14D"}


def priced(customer, price, policy=NOTICE, **plan):
    customer.apply(offer("pro", price, 100, policy=policy, **plan))
    return customer.save()


def raised(on="04-25", **grant):
    return priced(Customer(starts="04-01", policy=NOTICE, **grant).run(on), 39)


def amounts(customer):
    return [(starts, amount) for starts, _, amount in customer.paid]


def announced(customer):
    return [
        (
            event["timestamp"][5:10],
            data["Kind"],
            data["AtUtc"][5:10],
            data["Amount"],
            data["PreviousAmount"],
        )
        for event in customer.events
        if (data := event["data"]).get("Kind")
    ]


def test_a_higher_price_waits_for_its_notice():
    customer = raised().run("07-01")
    assert amounts(customer) == [("05-01", 29), ("06-01", 39), ("07-01", 39)]
    assert announced(customer) == [("05-18", "price_change", "06-01", "39", "29")]


@pytest.mark.parametrize(("on", "first"), [("04-17", 39), ("04-17 00:01", 29)])
def test_the_next_renewal_shows_what_will_be_billed(on, first):
    customer = raised(on)
    assert next_renewal(customer.subscription, customer.now).amount == first
    assert amounts(customer.run("05-01")) == [("05-01", first)]


@pytest.mark.parametrize(("seen", "june"), [("05-19", 39), ("05-19 00:01", 29)])
def test_a_notice_counts_only_if_it_is_stored_within_a_day(seen, june):
    customer = raised().run("05-02").at(seen).run("07-01")
    assert amounts(customer)[1:] == [("06-01", june), ("07-01", 39)]


def test_a_second_rise_needs_a_notice_of_its_own():
    customer = priced(raised().run("05-25"), 49).run("07-01")
    assert amounts(customer) == [("05-01", 29), ("06-01", 39), ("07-01", 49)]


def test_a_lower_price_applies_at_once_and_its_end_is_announced():
    customer = priced(Customer(policy=NOTICE).run("02-27"), 19)
    priced(customer.run("03-30"), 29).run("05-01")
    assert amounts(customer) == [("03-01", 19), ("04-01", 19), ("05-01", 29)]


def test_a_notice_covers_every_later_bill_of_a_short_term():
    weekly = {"plans": [offer("weekly", 5, term="P7D", policy=NOTICE)]}
    customer = Customer("weekly", "04-01", **weekly).run("04-02")
    customer.apply(offer("weekly", 6, term="P7D", policy=NOTICE))
    customer.save().run("04-29")
    assert amounts(customer) == [("04-08", 5), ("04-15", 5), ("04-22", 6), ("04-29", 6)]
    assert len(announced(customer)) == 1


def test_a_trial_and_a_pause_get_notice_too():
    trial = raised("04-10", trial_ends_at=day("04-15")).run("05-15")
    assert amounts(trial) == [("04-15", 29), ("05-15", 39)]
    paused = raised()
    paused.do(commands.pause, until=day("06-15"))
    assert amounts(paused.run("06-15")) == [("06-15", 39)]
    assert announced(paused) == [("06-01", "price_change", "06-15", "39", "29")]


def test_a_longer_term_at_a_higher_price_waits_whole():
    customer = Customer(policy=NOTICE).run("02-25")
    customer.apply(offer("pro", 290, 1200, "P1Y", NOTICE))
    assert (customer.save().run("03-01").paid, customer.credits) == ([("03-01", "04-01", 29)], 100)
    assert customer.run("04-01").paid[-1] == ("04-01", "2028-04-01", 290)


def test_a_return_from_expiry_pays_todays_price():
    customer = raised()
    customer.billing.will(FINAL)
    customer.run("05-10").retry()
    assert amounts(customer.run()) == [("05-10", 39)]


@pytest.mark.parametrize("now", [False, True])
def test_changing_plan_and_back_keeps_the_old_price(now):
    customer = raised()
    customer.change("team", now=now)
    customer.change("pro", now=now)
    assert amounts(customer.run("06-01")) == [("05-01", 29), ("06-01", 39)]


@pytest.mark.parametrize("plan", ["pro", "team"])
def test_withdrawing_an_own_price_that_was_waiting_keeps_the_old_price(plan):
    customer = raised()
    customer.change(plan, seats=50, price=4)
    customer.change("pro", seats=1)
    assert amounts(customer.run("06-01")) == [("05-01", 29), ("06-01", 39)]


@pytest.mark.parametrize("waiting", ["pro", "team"])
def test_dropping_an_own_price_takes_todays_price(waiting):
    customer = raised(price=eur(19))
    customer.change(waiting)
    wanted = TermsChange("pro", use_plan_price=True)
    customer.do(commands.change_terms, wanted=wanted, offers=customer.offers)
    assert amounts(customer.run("05-01")) == [("05-01", 39)]


def test_a_notice_that_comes_due_during_a_cancel_moves_to_a_later_bill():
    customer = raised().run("05-17")
    customer.do(commands.cancel_renewals)
    customer.run("05-20").do(commands.uncancel)
    assert amounts(customer.run("07-01")) == [("05-01", 29), ("06-01", 29), ("07-01", 39)]


def cancel(customer):
    customer.do(commands.cancel_renewals)


def pause(until=None):
    return lambda customer: customer.do(commands.pause, until=day(until))


def resume(customer):
    customer.do(commands.resume)


def extend(customer):
    customer.do(commands.extend, until=day("2030-01-01"))


def shorten(customer):
    customer.do(commands.extend, until=customer.subscription.period.ends_at, shorten=True)


PAIRS = {
    "cancel": (cancel, lambda customer: customer.do(commands.uncancel)),
    "pause": (pause(), resume),
    "long pause": (pause("2030-01-01"), resume),
    "shortened pause": (pause("2030-01-01"), lambda customer: pause(customer.ends)(customer)),
    "suspend": (lambda customer: customer.do(commands.suspend), resume),
    "change": (lambda customer: customer.change("team"), lambda customer: customer.change("pro")),
    "free time": (extend, shorten),
}
every_pair = pytest.mark.parametrize(("do", "undo"), PAIRS.values(), ids=PAIRS)


@every_pair
def test_a_stop_across_each_notice_gains_only_one_bill_at_the_old_price(do, undo):
    customer = raised()
    for month in ("05", "06", "07"):
        do(customer.run(f"{month}-15"))
        undo(customer.run(f"{month}-20"))
    assert [amount for _, amount in amounts(customer.run("08-01"))] == [29, 29, 39, 39]
    assert announced(customer) == [("05-20", "price_change", "07-01", "39", "29")]


@every_pair
def test_a_rise_during_a_stop_is_announced_when_that_is_undone(do, undo):
    customer = Customer(starts="04-01", policy=NOTICE)
    do(customer)
    undo(priced(customer.run("04-10"), 39).run("04-30"))
    assert announced(customer) == [("04-30", "price_change", "06-01", "39", "29")]
    assert amounts(customer.run("06-01")) == [("05-01", 29), ("06-01", 39)]


@every_pair
def test_a_stop_that_misses_no_notice_leaves_its_date_alone(do, undo):
    customer = raised()
    do(customer.run("04-26"))
    undo(customer.run("04-27"))
    assert announced(customer.run("06-01")) == [("05-18", "price_change", "06-01", "39", "29")]


def test_a_missed_notice_counts_from_when_it_goes_out():
    customer = raised()
    cancel(customer.run("05-17"))
    customer.run("05-18 00:01").do(commands.uncancel)
    assert amounts(customer.run("07-01"))[1:] == [("06-01", 29), ("07-01", 39)]


def test_a_notice_is_still_owed_after_a_pending_payment_clears_during_a_cancel():
    policy = {"price_notice": "P10D"}
    customer = Customer("weekly", "04-01", plans=[offer("weekly", 5, term="P7D", policy=policy)])
    customer.run("04-07").apply(offer("weekly", 6, term="P7D", policy=policy))
    customer.billing.usually = PENDING
    cancel(customer.save().run("04-08"))
    customer.run("04-13").billing.usually = PAID
    customer.run("04-14 12:00").do(commands.uncancel)
    assert customer.ends == "04-15"
    assert announced(customer) == [("04-14", "price_change", "04-29", "6", "5")]


def test_a_second_rise_waits_for_its_own_date():
    customer = raised().run("05-17").at("05-18 12:00")
    priced(customer, 49).run("07-01")
    assert [each[:3:2] for each in announced(customer)] == [("05-18", "06-01"), ("06-17", "07-01")]


def test_without_the_policy_a_bill_that_rises_after_its_reminder_is_announced_again():
    policy = {"remind_before": ["P7D"]}
    customer = priced(Customer(policy=policy).run("02-28"), 39, policy)
    assert announced(customer) == [
        ("02-22", "renewal", "03-01", "29", "29"),
        ("02-28", "price_change", "03-01", "39", "29"),
    ]
    assert amounts(customer.run("03-01")) == [("03-01", 39)]


def test_a_reminder_says_that_a_trial_or_a_pause_ends():
    customer = Customer(policy={"remind_before": ["P3D"]}, trial_ends_at=day("02-15"))
    customer.run("02-20").do(commands.pause, until=day("05-01"))
    assert announced(customer.run("05-01")) == [
        ("02-12", "trial_end", "02-15", "29", None),
        ("04-28", "pause_end", "05-01", "29", "29"),
    ]


def test_one_that_will_run_out_is_told_once():
    customer = Customer(policy={"remind_before": ["P3D"]}, cycles=1).run("02-27").run("03-02")
    assert customer.told == ["granted", "entitlement.ending", "entitlement.expired"]


def test_the_last_warning_waits_for_that_days_attempt():
    customer = Customer()
    customer.billing.usually = DECLINED
    assert "grace.ending" not in customer.run("03-06 23:59").told
    assert customer.run("03-08").told[-3:] == [
        "renewal.failed",
        "grace.ending",
        "entitlement.expired",
    ]
    payer = Customer()
    payer.billing.will(*[DECLINED] * 3)
    assert "grace.ending" not in payer.run("03-08").told


def test_a_renewals_events_name_the_bill():
    customer = Customer()
    customer.change(seats=2)
    customer.billing.will(DECLINED)
    for event in customer.run("03-02").events[-2:]:
        data = event["data"]
        assert (data["Amount"], data["Currency"], data["Seats"]) == ("58", "EUR", 2)
        assert data["PeriodEndsAtUtc"] == "2027-04-01T00:00:00Z"


def test_the_old_price_is_kept_for_each_seat():
    customer = priced(Customer(policy=NOTICE, seats=3).run("03-25"), 39).run("05-01")
    assert amounts(customer) == [("03-01", 87), ("04-01", 87), ("05-01", 117)]


@pytest.mark.parametrize(("cycles", "notices"), [(2, 0), (3, 1)])
def test_no_notice_goes_out_for_a_bill_after_the_last_cycle(cycles, notices):
    assert len(announced(raised(cycles=cycles).run("07-01"))) == notices


def test_keeping_prices_brings_in_no_rise_that_was_not_announced():
    customer = raised()
    customer.do(commands.keep_price, plan_key="pro", price=eur(39))
    assert amounts(priced(customer, 49).run("06-01")) == [("05-01", 29), ("06-01", 29)]


def test_a_price_that_is_kept_leaves_a_declined_bill_as_it_was():
    customer = Customer()
    customer.billing.will(DECLINED)
    priced(customer.run("03-01"), 39, {})
    customer.do(commands.keep_price, plan_key="pro", price=eur(39))
    assert amounts(customer.run("04-01")) == [("03-01", 29), ("04-01", 39)]
