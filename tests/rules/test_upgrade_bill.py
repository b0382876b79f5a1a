"""What an upgrade costs, which dates it buys, and when it is refused."""

import json
from decimal import Decimal

import pytest
import structlog
from structlog.testing import capture_logs

from domain import commands
from domain.commands.grant import Grant
from domain.commands.update import Details
from domain.commands.upgrade import Receipt, UpgradeTo
from domain.errors import Conflict, Invalid
from domain.model.records import Charge, Period
from domain.renewal.coverage import Coverage
from tasks.renewing import outcome_log
from tests.rules.customer import (
    OPERATOR,
    PENDING,
    TIMEOUT,
    Customer,
    day,
    declined,
    eur,
    offer,
    refused,
    text,
    unanswered,
)
from tests.rules.upgrading import MAY_ON_PRO, MAY_ON_TEAM, TO_TEAM, TO_YEARLY, april, upgraded


def test_on_the_same_term_the_difference_is_billed_for_the_time_that_is_left():
    customer = upgraded(april(), "team")
    assert (customer.paid, customer.credits, customer.ends) == ([TO_TEAM], 550, "05-01")
    assert customer.entitlement.plan_key == "team"
    assert (customer.run("05-01").paid, customer.credits) == ([TO_TEAM, MAY_ON_TEAM], 1000)


def test_another_term_starts_now_and_the_unused_time_comes_off_its_bill():
    customer = upgraded(april(used=80), "yearly")
    assert (customer.paid, customer.credits, customer.ends) == ([TO_YEARLY], 1170, "2028-04-16")
    assert customer.run("2028-04-16").paid[1:] == [("2028-04-16", "2029-04-16", 290)]
    periods = [(text(each.ends_at), each.is_cut_short) for each in customer.all(Period)]
    assert periods[:2] == [("04-16", True), ("2028-04-16", False)]


@pytest.mark.parametrize(
    ("when", "terms", "amount", "ends"),
    [
        ("04-01", ["team"], "70.00", "05-01"),
        ("04-01", ["yearly"], "261.00", "2028-04-01"),
        ("04-11", ["team"], "46.66", "05-01"),
        ("04-21", ["yearly"], "280.33", "2028-04-21"),
        ("04-30 23:00", ["team"], "0.09", "05-01"),
        ("04-30 23:50", ["team"], "0.01", "05-01"),
        ("04-30 23:00", ["yearly"], "289.95", "2028-04-30 23:00"),
        ("04-16", [None, 3], "29.00", "05-01"),
        ("04-16", ["team", 2], "84.50", "05-01"),
        ("04-16", [None, None, 40], "5.50", "05-01"),
        ("04-16", ["team", 2, 50], "35.50", "05-01"),
    ],
)
def test_a_dry_run_changes_nothing_and_gives_what_is_then_billed(when, terms, amount, ends):
    customer = april(when)
    before = customer.subscription.copy()
    quoted = customer.quote(*terms)
    assert (customer.subscription, customer.warned) == (before, [])
    assert (quoted.total, text(quoted.ends_at)) == (eur(amount), ends)
    assert upgraded(customer, *terms).paid == [(when, ends, Decimal(amount))]
    assert customer.ends == ends


@pytest.mark.parametrize(("currency", "amount"), [("JPY", "46"), ("KWD", "46.666")])
def test_money_is_rounded_down_to_the_minor_unit(currency, amount):
    plans = [offer("pro", 29, currency=currency), offer("team", 99, currency=currency)]
    body = json.loads(upgraded(april("04-11", plans=plans), "team").billing.calls[0].body)
    assert (body["Amount"], body["Currency"]) == (amount, currency)


def test_bill_and_credits_are_fixed_at_the_request():
    customer = april()
    customer.upgrade("team")
    customer.apply(offer("team", 150, 5))
    assert (customer.at("04-16 00:59").run().paid, customer.credits) == ([TO_TEAM], 550)


def test_a_second_upgrade_starts_from_the_first():
    customer = upgraded(upgraded(april(), "team").run("04-25"), seats=2)
    assert (customer.paid[1], customer.credits) == (("04-25", "05-01", Decimal("19.80")), 750)
    assert customer.quote(seats=3).total == eur("19.80")
    assert customer.quote("yearly").total == eur("540.40")
    assert upgraded(april(), "yearly").quote(seats=2).total == eur(290)


def test_more_seats_cost_and_give_what_the_period_was_sold_for():
    customer = april()
    customer.apply(offer("pro", 39, 500))
    with refused(Conflict, "not_an_upgrade", "PlanId"):
        customer.upgrade()
    assert customer.quote("team").total == eur(35)
    assert (upgraded(customer, seats=2).paid[0][2], customer.credits) == (Decimal("14.50"), 150)
    assert (customer.run("05-01").paid[1][2], customer.credits) == (78, 1000)


def test_a_plan_whose_term_has_changed_is_another_term():
    customer = april()
    customer.apply(offer("pro", 290, 1200, "P1Y"))
    assert upgraded(customer).paid == [TO_YEARLY]


@pytest.mark.parametrize(
    ("terms", "bills"),
    [([None, 2], [10, 40]), (["team"], [Decimal("39.5"), 99]), (["team", 1, 80], [30, 80])],
)
def test_an_own_price_goes_with_its_plan(terms, bills):
    customer = upgraded(april(price=eur(20)), *terms).run("05-01")
    assert [amount for *_, amount in customer.paid] == bills


@pytest.mark.parametrize("plan", ["free", "pro"])
def test_from_a_period_that_cost_nothing_a_whole_one_starts_now(plan):
    customer = upgraded(april(plan=plan, price=eur(0)), "team")
    assert customer.credits == 1000
    assert customer.run("05-16").paid == [("04-16", "05-16", 99), ("05-16", "06-16", 99)]


@pytest.mark.parametrize("when", ["04-01", "04-10"])
def test_with_no_new_terms_it_ends_a_trial(when):
    customer = upgraded(april(when, used=90, trial_ends_at=day("04-15")))
    assert (customer.paid, customer.credits) == ([(when, f"05{when[2:]}", 29)], 100)
    assert text(customer.entitlement.trial_ends_at) == when
    assert len(customer.run("04-30").paid) == 1


@pytest.mark.parametrize(
    ("when", "plan", "bills"),
    [
        ("04-16", "team", [TO_TEAM, MAY_ON_TEAM]),
        ("04-16", "yearly", [TO_YEARLY]),
        ("05-01", None, [MAY_ON_PRO]),
        ("05-10", "team", [("05-10", "06-10", 99)]),
    ],
)
def test_it_ends_free_time_and_the_dry_run_warns_of_that(when, plan, bills):
    customer = april("04-05")
    customer.do(commands.extend, until=day("05-20"))
    customer.run(when).quote(plan)
    assert (customer.warned, customer.ends) == (["free_time_ends"], "05-20")
    assert upgraded(customer, plan).run("05-25").paid == bills


def test_a_subscription_that_has_not_started_is_upgraded_from_its_start():
    assert upgraded(april("03-20", now="03-20"), "team").paid == [("04-01", "05-01", 70)]


@pytest.mark.parametrize(
    ("grant", "terms", "bills"),
    [
        ({"cycles": 1}, "team", 1),
        ({"cycles": 1}, "yearly", 1),
        ({"cycles": 2}, "team", 2),
        ({"cycles": 2}, "yearly", 2),
        ({"cycles": 1, "trial_ends_at": day("04-20")}, None, 1),
        ({"cycles": 2, "trial_ends_at": day("04-20")}, None, 2),
    ],
)
def test_the_periods_in_all_stay_as_many_as_the_cycles(grant, terms, bills):
    customer = upgraded(april(**grant), terms).run("2031-01-01")
    assert (len(customer.paid), customer.state) == (bills, "Expired")


def test_a_period_that_starts_in_free_time_uses_a_cycle():
    customer = april(cycles=3)
    customer.do(commands.extend, until=day("05-20"))
    assert len(upgraded(customer.run("05-01")).run("12-01").paid) == 2


def test_the_new_plan_decides_whether_it_renews():
    assert upgraded(april(plan="pass"), "team").run("05-01").paid[1:] == [MAY_ON_TEAM]
    customer = upgraded(april(), "pass", 10).run("05-01")
    assert (len(customer.paid), customer.state) == (1, "Expired")


def test_a_renewal_that_was_asked_for_still_comes():
    customer = april(plan="pass")
    customer.renew()
    assert upgraded(customer, seats=2).run("07-01").paid[1:] == [("05-01", "06-01", 10)]


@pytest.mark.parametrize(("plan", "amount"), [("team", "35"), ("team", "40"), ("yearly", "290")])
def test_what_a_checkout_took_is_recorded_as_sent_and_billing_is_not_called(plan, amount):
    customer = april()
    customer.braked = True
    operation = customer.upgrade(plan, paid=amount)
    [charge] = customer.all(Charge)
    assert (str(charge.amount), charge.external_reference) == (f"{amount}.00", "checkout-1")
    assert (operation.status, operation.attempt_count) == ("Completed", 1)
    assert (customer.entitlement.plan_key, customer.told[-1]) == (plan, "upgrade.completed")
    assert customer.run("04-30").asked == []


def test_paying_too_much_does_not_raise_the_old_price():
    customer = april()
    customer.upgrade("team", paid=500)
    assert customer.quote(seats=2).total == eur("49.50")


def _after(command, customer=None, **arguments):
    customer = customer or april()
    customer.do(command, **arguments)
    return customer


def _imported_until_july():
    customer, paid = april(), Coverage(day("04-01"), "P1M", 3, day("04-01"), day("07-01"))
    request = Grant("pro", "cus-1")
    customer.subscription = commands.grant(
        customer.offers["pro"], request, paid, OPERATOR, customer.now
    )
    return customer.save()


@pytest.mark.parametrize(
    ("make", "terms", "code", "field"),
    [
        (april, {}, "not_an_upgrade", "PlanId"),
        (april, {"plan": "free"}, "not_an_upgrade", "PlanId"),
        (april, {"plan": "pass"}, "not_an_upgrade", "PlanId"),
        (april, {"plan": "team", "price": 0}, "not_an_upgrade", "PlanId"),
        (lambda: april(plan="yearly"), {"plan": "team"}, "not_an_upgrade", "PlanId"),
        (
            lambda: april(plans=[offer("team", 99, currency="USD")]),
            {"plan": "team"},
            "not_an_upgrade",
            "PlanId",
        ),
        (
            lambda: april(plans=[offer("team", 99, closed=True)]),
            {"plan": "team"},
            "plan_closed",
            "PlanId",
        ),
        (april, {"plan": "team", "paid": "34.99"}, "amount_too_low", "Amount"),
        (lambda: april().at("05-01"), {"plan": "yearly"}, "renewal_due", None),
        (declined, {"plan": "team"}, "renewal_due", None),
        (lambda: declined(until="03-20"), {"plan": "team"}, "renewal_due", None),
        (lambda: unanswered(TIMEOUT), {"plan": "team"}, "renewal_due", None),
        (lambda: unanswered(PENDING), {"plan": "team"}, "renewal_due", None),
        (lambda: Customer(now="01-20", bill_now=True), {"plan": "team"}, "renewal_due", None),
        (lambda: april().record_payment(), {"plan": "team"}, "paid_ahead", None),
        (_imported_until_july, {"plan": "team"}, "paid_ahead", None),
        (lambda: _after(commands.suspend), {"plan": "team"}, "suspended", None),
        (lambda: _after(commands.pause).run("05-02"), {"plan": "team"}, "suspended", None),
        (lambda: _after(commands.revoke), {"plan": "team"}, "revoked", None),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(make, terms, code, field):
    customer = make()
    before = customer.subscription.copy()
    with refused(Conflict, code, field):
        customer.upgrade(**terms)
    assert customer.subscription == before


@pytest.mark.parametrize(
    ("make", "saying"),
    [
        (declined, "The paid time is over"),
        (lambda: Customer(bill_now=True), "The first bill is not paid"),
        (lambda: unanswered(PENDING), "Billing may have charged"),
    ],
)
def test_a_bill_that_stands_in_the_way_is_named(make, saying):
    with refused(Conflict, "renewal_due", saying=saying):
        make().upgrade("team")


def test_a_dry_run_checks_what_a_checkout_took():
    customer = april()

    def quote(paid):
        wanted, receipt = UpgradeTo("team"), Receipt("checkout-1", Decimal(paid))
        subscription = customer.subscription
        return commands.quote_upgrade(subscription, customer.now, wanted, customer.offers, receipt)

    assert quote(40).total == eur(40)
    with refused(Conflict, "amount_too_low", "Amount"):
        quote("34.99")


def test_the_log_tells_an_upgrade_from_a_renewal(monkeypatch):
    customer = april()
    outcomes = [customer.attempt(customer.upgrade("team")), customer.at("05-01").attempt()]
    with capture_logs() as logged:
        monkeypatch.setattr(outcome_log, "log", structlog.get_logger())
        outcome_log.log_outcomes(outcomes)
    assert [line["event"] for line in logged] == ["upgrade completed", "renewal completed"]


def test_an_unknown_plan_is_bad_input():
    with refused(Invalid, "unknown_plan", "PlanId"):
        april().upgrade("gold")


def test_of_several_imported_terms_the_last_can_be_upgraded():
    customer = _imported_until_july()
    assert customer.run("06-01").quote("team").total == eur(70)
    assert upgraded(customer.run("06-16"), "team").credits == 550


def test_a_closed_plan_is_open_to_who_has_it_or_waits_for_it():
    customer = april()
    customer.change("team")
    customer.apply(offer("pro", 29, closed=True), offer("team", 99, closed=True))
    assert customer.quote(seats=3).total == eur(29)
    assert customer.quote("team").total == eur(35)


def test_the_ledger_names_the_upgrade_and_who_asked_for_it():
    customer = april()
    operation = customer.upgrade("team")
    entry = customer.run().ledger[-1]
    assert (entry.quantity, entry.reason_code, entry.plan_key) == (450, "upgraded", "team")
    assert (entry.operation_id, entry.actor_id, operation.kind) == (operation.id, "olga", "Manual")


def test_one_that_moves_no_credits_is_in_the_ledger_too():
    customer = april(plan="pass")
    assert upgraded(customer, seats=2).ledger[-1].reason_code == "upgraded"


def test_after_an_upgrade_more_seats_cost_what_that_one_did():
    customer = upgraded(april(), "team", 2)
    customer.apply(offer("team", 150, 1000))
    assert customer.quote(seats=3).total == eur("49.50")


def test_a_trial_that_is_over_keeps_its_end():
    customer = upgraded(april(trial_ends_at=day("04-10")), "yearly")
    assert text(customer.entitlement.trial_ends_at) == "04-10"


def test_a_period_that_is_only_improved_is_not_cut_short():
    assert not upgraded(april(), "team").subscription.period.is_cut_short


@pytest.mark.parametrize(
    ("starts", "zone"), [("03-10", "Europe/Paris"), ("01-28 23:00", "Asia/Tokyo")]
)
def test_a_move_to_another_time_zone_leaves_the_share_of_the_period_alone(starts, zone):
    customer = Customer(starts=starts)
    customer.do(commands.update, details=Details(time_zone=zone))
    assert customer.quote("team").total == eur(70)
    half_way = customer.now + (customer.entitlement.ends_at - customer.now) / 2
    assert customer.at(half_way).quote("team").total == eur(35)


def test_a_checkout_may_have_taken_the_price_of_a_day_ago():
    """It is 275.50 now, and a day ago it was 290 - 29 * 16/30."""
    with refused(Conflict, "amount_too_low", "Amount"):
        april().upgrade("yearly", paid="274.52")
    assert april().upgrade("yearly", paid="274.53").upgrade.total == eur("274.53")


def test_only_the_price_is_reckoned_as_of_when_it_was_shown():
    customer = april()
    shown_at = customer.now
    subscription, offers = customer.at("04-17").subscription, customer.offers
    bill = commands.quote_upgrade(
        subscription, customer.now, UpgradeTo("team"), offers, priced_at=shown_at
    )
    assert (bill.total, bill.starts_at) == (eur(35), customer.now)
