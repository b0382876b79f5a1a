"""Currencies and add-ons. Pro is 30 EUR or 33 USD, paid for April, and half of that is left."""

from decimal import Decimal

import pytest

from domain import commands
from domain.catalog.terms import Money, Picks
from domain.commands import self_service
from domain.commands.change import TermsChange
from domain.commands.record_refund import MoneyBack
from domain.commands.upgrade import UpgradeTo
from domain.errors import Conflict, Invalid
from domain.model.states import RefundKind
from tests.rules.customer import DECLINED, OPERATOR, Customer, eur, offer, refused


def addon(price, usd=None, **limits):
    return {
        "name": "Extra",
        "price": {"amount": price, "currency": "EUR"},
        "prices": {"USD": usd} if usd else {},
        "limits": {key: {"quantity": quantity} for key, quantity in limits.items()},
    }


def pro(price=30, usd=33, scan=6, scans=20, credits=300, **fields):
    addons = {"more": addon(10, credits=100), "all": addon(50, credits="unlimited")}
    if scan:
        addons["scan"] = addon(scan, 7, scans=scans)
    return offer("pro", price, credits, prices={"USD": usd} if usd else {}, addons=addons, **fields)


TEAM = offer("team", 90, 900, addons={"scan": addon(12, scans=20)})
BASIC = offer("basic", 10, 100, prices={"USD": 11})
FREE = offer("free", addons={"scan": addon(4, 5, scans=20)})


def picks(currency=None, addons=None):
    return Picks(currency, None if addons is None else tuple(addons.items()))


def customer_with(addons=None, currency=None, plan="pro", on=None, **grant):
    plans = [on or pro(), TEAM, BASIC, FREE]
    customer = Customer(plan, "04-01", plans=plans, picks=picks(currency, addons), **grant)
    return customer.run("04-16")


def change(customer, addons=None, currency=None, **wanted):
    wanted = TermsChange(picks=picks(currency, addons), **wanted)
    customer.do(commands.change_terms, wanted=wanted, offers=customer.offers)
    return customer.warned


def upgrade(customer, addons=None, currency=None, **wanted):
    wanted = UpgradeTo(picks=picks(currency, addons), **wanted)
    customer.do(commands.upgrade, wanted=wanted, offers=customer.offers)
    warned = customer.warned
    customer.run()
    return warned


def balances(customer):
    return {key: each.balance for key, each in customer.subscription.limits.items()}


def amounts(customer):
    return [amount for _, _, amount in customer.paid]


def usd(amount):
    return Money(Decimal(amount), "USD")


def next_total(customer):
    return customer.subscription.bill.total


def test_an_addon_is_billed_by_its_own_quantity_and_its_limits_add_to_the_plans():
    customer = customer_with({"scan": 2, "more": 1}, seats=3)

    assert balances(customer) == {"credits": 1000, "scans": 40}
    assert [
        (each.kind, each.key, each.quantity, each.amount)
        for each in customer.subscription.bill.lines
    ] == [("plan", "pro", 3, 90), ("addon", "more", 1, 10), ("addon", "scan", 2, 12)]
    assert amounts(customer.run("05-01")) == [112]
    assert balances(customer) == {"credits": 1000, "scans": 40}


def test_adding_one_is_an_upgrade_for_the_time_that_is_left():
    customer = customer_with()
    upgrade(customer, {"scan": 1})

    assert balances(customer) == {"credits": 300, "scans": 10}
    assert amounts(customer.run("05-01")) == [3, 36]
    assert balances(customer) == {"credits": 300, "scans": 20}


def test_a_seat_adds_only_the_plans_limits_as_they_were_bought():
    customer = customer_with({"more": 1, "scan": 1})
    customer.apply(pro(price=50, scan=9, scans=2, credits=10))
    upgrade(customer, seats=2)

    assert (amounts(customer), balances(customer)) == ([15], {"credits": 550, "scans": 20})


def test_an_unlimited_addon_ends_with_the_plans_own_limit_intact():
    customer = customer_with({"all": 1})
    assert customer.subscription.balances["credits"].unlimited

    upgrade(customer, {}, seats=3)

    assert customer.subscription.balances["credits"].quantity == 900


def test_it_keeps_its_price_until_the_plans_price_is_asked_for():
    customer = customer_with({"scan": 1})
    customer.apply(pro(scan=9, scans=30))
    change(customer, {"scan": 2})

    assert amounts(customer.run("05-01")) == [42]
    assert balances(customer)["scans"] == 60
    change(customer, use_plan_price=True)
    assert next_total(customer) == eur(48)


def test_it_goes_along_to_a_plan_that_has_it_at_that_plans_price():
    customer = customer_with({"scan": 1, "more": 1})

    assert upgrade(customer, plan_key="team") == ["addon_dropped"]
    assert amounts(customer.run("05-01")) == [28, 102]


def test_a_withdrawn_move_brings_back_what_it_dropped_at_the_old_price():
    customer = customer_with({"scan": 1})
    customer.apply(pro(scan=9))

    assert change(customer, plan_key="basic") == ["addon_dropped"]
    assert next_total(customer) == eur(10)
    assert change(customer, plan_key="pro") == []
    assert (next_total(customer), customer.entitlement.next_terms) == (eur(36), None)


def test_one_that_is_given_up_lasts_until_the_renewal():
    customer = customer_with({"scan": 1})
    change(customer, {})

    assert balances(customer)["scans"] == 20
    assert (amounts(customer.run("05-01")), balances(customer)) == ([30], {"credits": 300})


def test_off_and_on_again_costs_nothing_and_refills_nothing():
    customer = customer_with({"scan": 1})
    customer.do(commands.consume, key="scans", quantity=Decimal(15))
    customer.apply(pro(scan=9))
    change(customer, {}, at_once=True)
    upgrade(customer, {"scan": 1})

    assert (amounts(customer), balances(customer)["scans"]) == ([], 5)
    assert next_total(customer) == eur(36)


def test_one_that_is_added_now_by_a_change_is_a_gift():
    customer = customer_with()

    assert change(customer, {"scan": 1}, at_once=True) == ["not_billed"]
    upgrade(customer, {"scan": 2})
    assert (amounts(customer), balances(customer)["scans"]) == ([3], 30)


def test_a_change_in_a_trial_reaches_the_first_bill():
    customer = customer_with(trial_ends_at=Customer().now.replace(month=5))
    change(customer, {"scan": 1}, at_once=True)

    assert balances(customer)["scans"] == 20
    assert amounts(customer.run("05-01")) == [36]


def test_an_upgrade_keeps_a_waiting_change_of_another_addon_and_of_the_currency():
    customer = customer_with({"more": 1})
    change(customer, {}, "USD")

    assert upgrade(customer, {"more": 1, "scan": 1}, keep_scheduled=True) == []
    assert (amounts(customer), next_total(customer)) == ([3], usd(40))


def test_an_undo_takes_the_addon_and_its_limits_back():
    customer = customer_with({"more": 1})
    wanted = UpgradeTo(picks=picks(addons={"more": 2, "scan": 1}))
    customer.do(commands.upgrade, wanted=wanted, offers=customer.offers)
    job = customer.subscription.upgrade
    customer.run().do(commands.record_refund, job=job, back=MoneyBack(None, RefundKind.REFUND))
    customer.do(commands.undo, job=job, offers=customer.offers)

    assert (balances(customer), next_total(customer)) == ({"credits": 400}, eur(40))
    assert customer.entitlement.bought.terms == customer.entitlement.terms


def test_on_a_free_plan_it_is_the_whole_bill():
    customer = customer_with(plan="free", currency="USD")
    upgrade(customer, {"scan": 1})

    assert customer.paid == [("04-16", "05-16", 5)]
    assert [each.kind for each in customer.subscription.bill.lines] == ["addon"]


@pytest.mark.parametrize(("plan", "price"), [("pro", 40), ("free", 5)])
def test_a_fall_back_ends_the_addons_and_the_way_back_has_them(plan, price):
    customer = customer_with({"scan": 1}, "USD", plan)
    customer.subscription.fallback = FREE
    customer.do(commands.cancel_renewals)
    customer.run("05-02")
    assert (customer.entitlement.plan_key, balances(customer)) == ("free", {})

    going_back = self_service.Choice.GO_BACK
    self_service.carry_out(
        customer.subscription, going_back, OPERATOR, customer.now, customer.offers
    )

    assert (amounts(customer.save().run()), next_total(customer)) == ([price], usd(price))


def test_a_chosen_currency_stays():
    customer = customer_with({"scan": 1}, "USD")
    assert next_total(customer) == usd(40)

    change(customer, plan_key="basic")

    assert next_total(customer) == usd(11)


def test_choosing_the_present_currency_leaves_a_declined_bill_as_it_is():
    customer = customer_with()
    customer.billing.will(DECLINED)
    customer.run("05-01").apply(pro(price=50))
    change(customer, currency="EUR")
    assert amounts(customer.run("05-10")) == [30]


def test_another_currency_waits_for_the_renewal_and_drops_an_own_price():
    customer = customer_with({"scan": 1}, price=eur(20))

    assert change(customer, currency="USD", at_once=True) == ["change_waits", "own_price_dropped"]
    assert (customer.entitlement.own_price, next_total(customer)) == (eur(20), usd(40))
    change(customer, currency="EUR")
    assert (next_total(customer), customer.entitlement.next_terms) == (eur(26), None)


@pytest.mark.parametrize(
    "step",
    [
        lambda customer: change(customer, currency="GBP"),
        lambda customer: change(customer, plan_key="team"),
        lambda customer: change(customer, price=eur(5)),
        lambda customer: upgrade(customer, {"more": 1}),
        lambda customer: customer_with({"more": 1}, "USD"),
    ],
)
def test_what_has_no_price_in_the_currency_is_refused(step):
    with refused(Conflict, "no_price_in_currency", "Currency"):
        step(customer_with(currency="USD"))


def test_bad_picks_name_their_cause():
    with refused(Invalid, "unknown_addon", "Addons", "all, scan"):
        customer_with({"scam": 1})
    with refused(Invalid, "invalid", "Currency"):
        customer_with(currency="USD", price=eur(5))
    with refused(Conflict, "not_an_upgrade", "PlanId", "paid in EUR"):
        upgrade(customer_with(), currency="USD", seats=2)


def test_a_notice_is_of_the_price_in_their_currency_and_counts_their_addons():
    policy = {"price_notice": "P20D"}
    customer = customer_with({"scan": 1}, "USD", on=pro(policy=policy))
    customer.apply(pro(price=60, usd=40, scan=9, policy=policy))
    customer.save().run("06-01")

    assert amounts(customer) == [40, 47]
    (told,) = (each["data"] for each in customer.events if each["type"] == "renewal.upcoming")
    assert (Decimal(told["PreviousAmount"]), Decimal(told["Amount"])) == (40, 47)


def test_a_withdrawn_change_of_currency_does_not_accept_a_higher_price():
    policy = {"price_notice": "P20D"}
    customer = customer_with(on=pro(policy=policy))
    customer.apply(pro(price=60, usd=66, policy=policy))

    change(customer, currency="USD")
    assert next_total(customer) == usd(66)
    change(customer, currency="EUR")
    assert next_total(customer) == eur(30)


@pytest.mark.parametrize(("currency", "kept"), [(None, None), ("EUR", None), ("USD", usd(33))])
def test_a_price_in_another_currency_is_kept_only_for_those_who_pay_it(currency, kept):
    customer = customer_with(currency=currency)
    customer.do(commands.keep_price, plan_key="pro", price=usd(33), is_usual=False)

    assert customer.entitlement.own_price == kept


def test_who_returns_does_not_pay_for_an_addon_that_is_gone():
    customer = customer_with({"scan": 1})
    customer.do(commands.cancel_renewals)
    customer.run("05-10").apply(pro(scan=None))
    customer.renew()

    assert (amounts(customer.run()), balances(customer)) == ([30], {"credits": 300})


def test_who_left_in_a_currency_that_is_gone_can_return_in_another():
    customer = customer_with(currency="USD")
    customer.do(commands.cancel_renewals)
    customer.run("05-10").apply(pro(usd=None))
    change(customer.save(), currency="EUR")
    customer.renew()

    assert amounts(customer.run()) == [30]


def test_an_addon_does_not_bring_forward_a_plans_move_to_another_currency():
    policy, extras = {"price_notice": "P20D"}, {"scan": addon(6, 7)}
    customer = customer_with(on=pro(policy=policy))
    moved = offer("pro", 99, currency="USD", prices={"EUR": 90}, addons=extras, policy=policy)
    customer.apply(moved)
    change(customer, {"scan": 1})

    assert next_total(customer) == eur(36)
