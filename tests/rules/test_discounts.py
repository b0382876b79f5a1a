"""30 EUR a month from 1 April, with 30% off three periods of pro or team."""

from decimal import Decimal

import pytest

from domain import commands
from domain.catalog.plans import Discount
from domain.catalog.terms import Picks
from domain.commands.change import TermsChange
from domain.commands.upgrade import UpgradeTo
from domain.errors import Conflict, Invalid
from domain.model.records import Statement
from domain.reports.forecast import expected_renewals
from domain.reports.last_word import next_bill
from tests.rules.customer import DECLINED, TIMEOUT, Customer, day, offer, refused

OFFERED = {
    "launch": Discount(name="Launch", percent=30, periods=3, plans=("pro", "team")),
    "half": Discount(name="Half", percent=50),
    "third": Discount(name="A third", percent=Decimal("33.33"), periods=1),
    "gift": Discount(name="Gift", percent=100, periods=2),
}


def with_discount(key="launch", plan="pro", policy=None, **grant):
    plans = [
        offer("pro", "30.00", 300, policy=policy),
        offer("team", "90.00", 900),
        offer("max", "120.00", 1200),
        offer("yearly", "300.00", 3600, "P1Y"),
    ]
    grant = {"bill_now": "trial_ends_at" not in grant} | grant
    picks = Picks(discount=key)
    return Customer(plan, "04-01", plans=plans, offered=OFFERED, picks=picks, **grant).run()


def change(customer, plan=None, discount=None, now=False):
    wanted = TermsChange(plan, at_once=now, picks=Picks(discount=discount))
    customer.do(commands.change_terms, wanted=wanted, offers=customer.offers, offered=OFFERED)
    return customer


def upgrade(customer, plan=None, discount=None, **more):
    wanted = UpgradeTo(plan, picks=Picks(discount=discount), **more)
    customer.do(commands.upgrade, wanted=wanted, offers=customer.offers, offered=OFFERED)
    return customer


def amounts(customer, until):
    return [amount for *_, amount in customer.run(until).paid]


def announced(customer):
    return [each["data"] for each in customer.events if each["type"] == "renewal.upcoming"]


def test_it_comes_off_its_periods_as_a_line_and_then_ends():
    customer = with_discount()
    lines = [(each.kind, each.key, each.amount) for each in customer.subscription.bill.lines]
    assert lines == [("plan", "pro", 30), ("discount", "launch", -9)]
    assert amounts(customer, "08-01") == [21, 21, 21, 30, 30]
    assert customer.entitlement.discount is None


def test_the_total_is_rounded_down_once():
    assert amounts(with_discount("third", seats=7), "05-01") == [Decimal("140.00"), 210]


def test_a_first_period_that_is_not_billed_here_counts():
    assert amounts(with_discount(bill_now=False), "07-01") == [21, 21, 30]


def test_a_trial_and_free_time_use_no_period():
    customer = with_discount(trial_ends_at=day("04-15")).run("04-20")
    customer.do(commands.extend, until=day("06-15"))
    assert amounts(customer, "08-15") == [21, 21, 21, 30]


def test_skipped_periods_use_none():
    customer = with_discount(policy={"catch_up": "latest"}).at("08-02")
    assert amounts(customer, "10-01") == [21, 21, 21, 30]


def test_periods_that_were_over_before_a_change_each_use_one():
    customer = with_discount(policy={"catch_up": "all", "max_catch_up": 9}).at("08-02")
    assert amounts(change(customer, "team"), "08-02") == [21, 21, 21, 30, 90]


def test_the_forecast_knows_when_it_ends():
    customer = with_discount()
    coming = expected_renewals(customer.subscription.copy(), customer.now, day("07-01"))
    assert [each.amount for each in coming] == [21, 21, 30]


def test_a_change_gives_it_from_the_next_period_and_replaces_the_old():
    customer = change(with_discount("half").run("04-16"), discount="launch")
    assert customer.told[-1] == "discount_given"
    assert amounts(customer, "08-01") == [15, 21, 21, 21, 30]


def test_given_in_grace_it_comes_off_the_bill_that_is_owed():
    customer = with_discount(None, policy={"grace": "P7D"})
    customer.billing.will(DECLINED)
    change(customer.run("05-01"), discount="launch").retry()
    assert amounts(customer, "08-01") == [30, 21, 21, 21, 30]


def test_given_in_grace_it_does_not_backdate_a_later_upgrade():
    customer = with_discount(None, policy={"grace": "P14D"}, seats=2)
    customer.billing.will(DECLINED)
    customer.run("05-01").change(seats=3)
    assert amounts(change(customer, discount="half"), "05-10") == [60, 45]
    assert customer.quote(seats=4).starts_at == day("05-10")


def test_a_debt_that_follows_periods_with_all_off_cannot_be_escaped():
    customer = with_discount("gift", policy={"grace": "P14D"}).run("05-20")
    customer.change(seats=2)
    customer.billing.usually = DECLINED
    customer.run("06-10").change("free")
    customer.retry()
    assert customer.run().quote("pro").starts_at == day("06-01")


def test_a_bill_that_was_sent_stands_and_uses_no_period():
    customer = with_discount(None)
    customer.billing.will(TIMEOUT)
    change(customer.run("05-01"), discount="launch")
    assert amounts(customer, "09-01") == [30, 30, 21, 21, 21, 30]


def test_it_comes_off_an_upgrade_within_its_last_period():
    customer = upgrade(with_discount().run("06-16"), "team")
    assert amounts(customer, "07-01") == [21, 21, 21, 21, 90]


def test_it_comes_off_each_price_once_in_a_second_upgrade():
    customer = upgrade(with_discount().run("04-16"), seats=2).run()
    assert amounts(upgrade(customer, seats=3), "05-01") == [21, 10.5, 10.5, 63]


def test_it_comes_off_add_ons_too():
    customer = with_discount().run("04-16")
    scan = {"name": "Scan", "price": {"amount": "6.00", "currency": "EUR"}}
    customer.apply(offer("pro", "30.00", 300, addons={"scan": scan}))
    for count in (1, 2):
        wanted = UpgradeTo(picks=Picks(addons=(("scan", count),)))
        customer.do(commands.upgrade, wanted=wanted, offers=customer.offers)
        customer.run()
    bills = ["21", "2.10", "2.10", "29.40", "29.40", "42"]
    assert amounts(customer, "07-01") == [Decimal(each) for each in bills]


def test_a_seat_that_was_given_counts_at_its_discounted_price():
    customer = with_discount().run("04-16")
    customer.change(seats=3, now=True)
    assert amounts(upgrade(customer, seats=4), "04-16") == [21, 10.5]


def test_one_that_comes_with_an_upgrade_starts_with_the_next_period_to_begin():
    same_term = upgrade(with_discount(None).run("04-16"), "team", "launch")
    assert amounts(same_term, "08-01") == [30, 30, 63, 63, 63, 90]
    from_free = upgrade(with_discount(None, "free").run("04-16"), "pro", "launch")
    assert amounts(from_free, "07-16") == [21, 21, 21, 30]
    by_a_trial = upgrade(with_discount(None, "free"), "pro", "launch", trial_days=14)
    assert amounts(by_a_trial, "07-15") == [21, 21, 21, 30]


def test_an_upgrade_that_is_not_paid_gives_none():
    customer = with_discount(None).run("04-16")
    customer.billing.will(DECLINED)
    assert amounts(upgrade(customer, "team", "launch"), "05-01") == [30, 30]
    assert customer.entitlement.discounts_had is None


@pytest.mark.parametrize(("plan", "bills"), [("max", [49.5, 120]), ("yearly", [289.5])])
def test_an_upgrade_to_an_unlisted_plan_or_another_term_ends_it(plan, bills):
    customer = upgrade(with_discount().run("04-16"), plan)
    assert customer.warned == ["discount_ends"]
    assert amounts(customer, "05-01") == [21, *bills]
    assert customer.entitlement.discount is None


def test_a_change_ends_it_only_once_it_is_made():
    customer = change(with_discount(), "max")
    assert customer.warned == ["discount_ends"]
    assert amounts(change(customer, "pro"), "05-01") == [21, 21]
    change(customer, "max").run("06-01")
    assert amounts(change(customer, "pro"), "07-01") == [21, 21, 120, 30]


def test_all_off_gives_periods_with_no_bill():
    customer = with_discount("gift").run("05-16 12:00")
    assert (customer.asked, customer.all(Statement), customer.credits) == ([], [], 300)
    assert upgrade(customer, "team").credits == 600
    assert customer.run("06-01").asked == [("06-01", "07-01", 90)]


def test_all_off_the_next_bill_does_not_read_as_the_last_bill():
    customer = with_discount("gift")
    bill = next_bill(customer.subscription, customer.now)
    assert (bill.date, bill.total.amount) == (day("05-01"), 0)


def test_all_off_may_come_with_an_upgrade_from_a_free_plan():
    customer = upgrade(with_discount(None, "free").run("04-16"), "pro", "gift")
    assert customer.run("06-16").asked == [("06-16", "07-16", 30)]


@pytest.mark.parametrize("key", ["launch", "gift"])
def test_its_end_is_no_price_rise(key):
    customer = with_discount(key, policy={"price_notice": "P40D", "remind_before": ["P3D"]})
    assert amounts(customer, "07-01")[-1] == 30
    assert {each["Kind"] for each in announced(customer)} == {"renewal"}


@pytest.mark.parametrize(("wait", "bills"), [(40, [21, 21, 28, 40]), (70, [21, 21, 21, 40])])
def test_notice_of_a_rise_names_what_will_be_billed(wait, bills):
    policy = {"price_notice": f"P{wait}D", "remind_before": []}
    customer = with_discount(policy=policy)
    customer.apply(offer("pro", "40.00", 300, policy=policy))
    assert amounts(customer.save(), "07-01") == bills
    [notice] = announced(customer)
    assert Decimal(notice["Amount"]) == next(each for each in bills if each != 21)


def test_an_undo_brings_the_old_one_back_and_frees_the_new():
    customer = upgrade(with_discount().run("04-16"), "yearly", "half")
    job = customer.subscription.upgrade
    customer.run()
    job.charge.refunded = job.charge.amount
    customer.do(commands.undo, job=job, offers=customer.offers)
    assert amounts(customer, "07-01") == [21, 139.5, 21, 21, 30]
    assert customer.entitlement.discounts_had == ("launch",)


def test_an_unknown_one_or_one_for_other_plans_is_refused():
    with refused(Invalid, "unknown_discount", "Discount", "launch, half"):
        with_discount("lunch")
    with refused(Conflict, "discount_not_for_plan", "Discount", "pro, team"):
        with_discount("launch", "max")


@pytest.mark.parametrize("plan", ["yearly", "max"])
def test_withdrawing_a_change_takes_back_its_discount_and_restores_the_old_one(plan):
    customer = with_discount()
    only_there = {"new": Discount(name="New", percent=50, plans=(plan,))}
    wanted = TermsChange(plan, picks=Picks(discount="new"))
    customer.do(commands.change_terms, wanted=wanted, offers=customer.offers, offered=only_there)
    assert change(customer, "pro").entitlement.discounts_had == ("launch",)
    assert amounts(customer, "07-01") == [21, 21, 21, 30]


def test_a_discount_that_came_with_a_change_is_had_once_that_is_billed():
    customer = change(with_discount(), "yearly", "half")
    customer.billing.will(TIMEOUT)
    change(customer.run("05-01"), "pro")
    assert amounts(customer, "2028-05-01") == [21, 150, 30]
    assert customer.entitlement.discounts_had == ("launch", "half")
