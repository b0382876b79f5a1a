"""Amounts that wait for the next bill. The plan is 30.00, and is paid for April."""

import json
from decimal import Decimal

import pytest
from pydantic import ValidationError

from domain import commands
from domain.catalog.plans import Policy
from domain.commands.cancel import cancel_renewals
from domain.commands.record_refund import MoneyBack, record_refund, reverse_refund
from domain.errors import Conflict
from domain.model.states import RefundKind
from domain.renewal.carrying import carry, carry_surplus
from domain.reports.forecast import next_renewal
from tests.rules.customer import (
    DECLINED,
    FINAL,
    OPERATOR,
    PENDING,
    TIMEOUT,
    Customer,
    eur,
    offer,
    refused,
)

LAST_HOURS = "04-30 16:00"  # A seat costs 0.33.


def in_april(when=LAST_HOURS, price="30.00", **policy):
    policy.setdefault("least_bill", {"EUR": "0.50"})
    plans = [offer("seat", price, 300, policy=policy)]
    return Customer("seat", "04-01", plans=plans).run(when)


def with_carried(amount, currency="EUR", **options):
    customer = in_april("04-16", **options)
    customer.do(carry, amount=Decimal(amount), currency=currency)
    return customer


def with_a_surplus():
    """30.00 was paid for two more seats, and 20.00 of it has bought nothing."""
    customer = in_april("04-16")
    customer.upgrade(seats=3)
    job = customer.subscription.upgrade
    customer.run().do(carry_surplus, charge=job.charge, surplus=Decimal(20))
    return customer, job


def refund(customer, job, amount):
    return customer.do(record_refund, job=job, back=MoneyBack(Decimal(amount)))


def waiting(customer):
    return str(customer.entitlement.carried_in("EUR"))


def amounts(bills):
    return [str(amount) for *_, amount in bills]


def test_a_seat_for_33_cents_is_given_now_and_billed_with_the_renewal():
    customer = in_april()
    assert customer.quote(seats=2).bill.total == eur(0)
    customer.upgrade(seats=2)
    assert (customer.run().entitlement.seats, customer.asked, waiting(customer)) == (2, [], "0.33")
    assert next_renewal(customer.subscription, customer.now).amount == Decimal("60.33")
    assert customer.operation.expected.total == eur("60.33")

    assert amounts(customer.run("06-01").paid) == ["60.33", "60.00"]
    lines = json.loads(customer.billing.calls[0].body)["Lines"]
    assert [(each["Kind"], each["Amount"]) for each in lines] == [
        ("plan", "60.00"),
        ("carried", "0.33"),
    ]
    assert customer.entitlement.carried is None


def test_a_second_such_seat_is_billed_at_once_with_the_first():
    customer = in_april()
    for seats in (2, 3):
        customer.upgrade(seats=seats)
        customer.run()
    assert amounts(customer.run("05-01").paid) == ["0.66", "90.00"]


@pytest.mark.parametrize(
    ("policy", "gateway", "sent"),
    [
        ({}, {}, ["0.33"]),
        ({}, {"EUR": "0.50"}, []),
        ({"USD": "0.50"}, {"EUR": "0.50"}, []),
        ({"EUR": "0"}, {"EUR": "0.50"}, ["0.33"]),
        ({"EUR": "0.33"}, {}, ["0.33"]),
        ({"EUR": "0.34"}, {}, []),
    ],
)
def test_the_policy_goes_ahead_of_the_gateway_in_each_currency(policy, gateway, sent):
    customer = in_april(least_bill=policy)
    customer.subscription.least_bills = {key: Decimal(each) for key, each in gateway.items()}
    customer.upgrade(seats=2)
    assert amounts(customer.run().asked) == sent


@pytest.mark.parametrize("least_bill", [{"eur": "0.50"}, {"EUR": "-1"}, "0.50"])
def test_a_least_bill_is_an_amount_for_a_currency(least_bill):
    with pytest.raises(ValidationError, match="least_bill"):
        Policy(least_bill=least_bill)


def test_small_renewals_add_up_until_they_can_be_sent():
    customer = in_april("04-16", price="0.20")
    assert customer.run("10-01").paid == [
        ("07-01", "08-01", Decimal("0.60")),
        ("10-01", "11-01", Decimal("0.60")),
    ]
    assert customer.subscription.period.cost == eur("0.20")


@pytest.mark.parametrize(
    ("credit", "paid"),
    [
        ("-20.00", ["10.00", "30.00", "30.00"]),
        ("-30.00", ["30.00", "30.00"]),
        ("-70.00", ["20.00"]),
        ("-29.80", ["30.20", "30.00"]),
    ],
)
def test_a_credit_takes_no_bill_below_zero_and_the_rest_waits(credit, paid):
    customer = with_carried(credit).run("07-01")
    assert (amounts(customer.paid), customer.ends, waiting(customer)) == (paid, "08-01", "0")


def test_another_currency_waits():
    customer = with_carried("-5", "USD").run("05-01")
    assert (amounts(customer.paid), customer.entitlement.carried_in("USD")) == (["30.00"], -5)


@pytest.mark.parametrize("answer", [DECLINED, TIMEOUT, PENDING])
def test_it_is_spent_only_when_the_bill_is_paid(answer):
    customer = with_carried("0.33")
    customer.billing.will(answer)
    assert waiting(customer.run("05-01")) == "0.33"
    assert amounts(customer.run("06-01").paid) == ["30.33", "30.00"]


def test_what_is_carried_while_a_bill_is_unanswered_waits_for_the_next():
    customer = with_carried("0.33")
    customer.billing.will(PENDING)
    customer.run("05-01").do(carry, amount=Decimal(-5), currency="EUR")
    assert amounts(customer.run("06-01").paid) == ["30.33", "25.00"]


def test_a_declined_bill_follows_what_is_carried():
    customer = with_carried("0.33")
    customer.billing.will(DECLINED)
    customer.run("05-01").do(carry, amount=Decimal(-5), currency="EUR")
    assert customer.subscription.statement.carried == Decimal("-4.67")
    assert amounts(customer.run("05-03").paid) == ["25.33"]


def test_a_declined_upgrade_releases_it():
    customer = with_carried("-10.00")
    customer.billing.will(DECLINED)
    customer.upgrade(seats=2)
    assert amounts(customer.run("05-01").asked) == ["5.00", "20.00"]


def test_a_recorded_payment_spends_it_once():
    customer = with_carried("0.33").record_payment()
    assert (customer.subscription.charge.amount, waiting(customer)) == (Decimal("30.33"), "0")
    assert amounts(customer.run("06-01").paid) == ["30.00"]


def test_no_payment_is_too_small_to_be_recorded():
    customer = in_april("04-16", price="0.20").record_payment()
    assert (customer.subscription.charge.amount, waiting(customer)) == (Decimal("0.20"), "0")


def test_nothing_is_recorded_for_a_renewal_that_a_credit_covers():
    with refused(Conflict, "nothing_to_pay"):
        with_carried("-30.00").record_payment()


@pytest.mark.parametrize(
    ("carried", "paid", "left"),
    [("0.33", "15.33", "0"), ("-10", "5.00", "0"), ("-10", "15.00", "-10"), ("-40", "5", "-30.00")],
)
def test_a_checkout_spends_what_its_amount_accounts_for(carried, paid, left):
    customer = with_carried(carried)
    upgrade = customer.upgrade(seats=2, paid=paid).upgrade
    assert (upgrade.bill.total, upgrade.total) == (eur(paid), eur(15))
    assert Decimal(waiting(customer)) == Decimal(left)


@pytest.mark.parametrize(("carried", "left"), [("0.33", "0"), ("-20", "-20")])
@pytest.mark.parametrize("end", [cancel_renewals, commands.revoke])
def test_the_end_drops_only_what_the_customer_owes(end, carried, left):
    customer = with_carried(carried)
    customer.do(end)
    assert (waiting(customer.run("05-02")), customer.asked) == (left, [])


@pytest.mark.parametrize("when", [LAST_HOURS, "05-02"])
@pytest.mark.parametrize("before", ["0", "-0.10"])
def test_an_undo_does_not_credit_what_the_end_has_dropped(when, before):
    customer = with_carried(before).run(LAST_HOURS)
    customer.upgrade(seats=2)
    job = customer.subscription.upgrade
    customer.run().do(cancel_renewals)
    customer.run(when).do(commands.undo, job=job, offers=customer.offers)
    assert Decimal(waiting(customer)) == Decimal(before)


def test_it_is_kept_through_grace_and_dropped_after_it():
    customer = with_carried("0.33")
    customer.billing.will(FINAL)
    assert (waiting(customer.run("05-07")), waiting(customer.run("05-09"))) == ("0.33", "0")


def test_a_revoke_does_not_drop_what_a_pending_bill_holds():
    customer = with_carried("0.33")
    customer.billing.will(PENDING)
    customer.run("05-01").do(commands.revoke)
    assert (amounts(customer.run("05-03").paid), waiting(customer)) == (["30.33"], "0")


@pytest.mark.parametrize(
    ("back", "left", "worth_less"), [(5, -15, 0), (20, 0, 0), (25, 0, 30), (30, 0, 60)]
)
def test_a_refund_first_cancels_the_surplus_of_its_bill(back, left, worth_less):
    customer, job = with_a_surplus()
    refund(customer, job, back)
    assert (Decimal(waiting(customer)), customer.subscription.period.refunded) == (left, worth_less)


def test_two_surpluses_of_one_bill_add_up():
    customer, job = with_a_surplus()
    customer.do(carry_surplus, charge=job.charge, surplus=Decimal(5))
    assert waiting(customer) == "-25"
    refund(customer, job, 25)
    assert (waiting(customer), customer.subscription.period.refunded) == ("0", 0)


def test_a_refund_that_fails_brings_the_surplus_back():
    customer, job = with_a_surplus()
    failed = refund(customer, job, 25)
    customer.do(reverse_refund, job=job, refund=failed, at=customer.now)
    assert (Decimal(waiting(customer)), customer.subscription.period.refunded) == (-20, 0)


def test_a_refund_does_not_take_back_a_surplus_that_was_used():
    customer, job = with_a_surplus()
    refund(customer.run("05-02"), job, 30)
    assert waiting(customer) == "0"


def test_a_surplus_that_is_refunded_while_a_bill_holds_it_is_not_given_twice():
    customer, job = with_a_surplus()
    customer.billing.will(PENDING)
    refund(customer.run("05-01"), job, 20)
    assert amounts(customer.run("06-01").paid) == ["30.00", "70.00", "110.00"]


def test_a_refund_leaves_the_worth_that_a_credit_paid_for():
    customer = with_carried("-10.00")
    customer.upgrade(seats=2)
    job = customer.subscription.upgrade
    refund(customer.run(), job, 5)  # A third of the 15.00 that added 30.00.
    assert customer.subscription.period.refunded == 10


def test_a_refund_of_another_bill_counts_only_after_the_end():
    customer = in_april("04-16")
    job = customer.subscription.renewal
    customer.run("05-02").do(carry, amount=Decimal(-20), currency="EUR")
    refund(customer, job, 5)
    assert waiting(customer) == "-20"
    customer.do(commands.revoke, OPERATOR)
    refund(customer, job, 25)
    assert waiting(customer) == "0"


def test_later_renewals_are_not_taken_to_cost_as_much():
    plans = [offer("week", 7, term="P1W")]
    customer = Customer("week", "04-01", plans=plans)
    customer.do(carry, amount=Decimal(-5), currency="EUR")
    expected = customer.operation.expected
    assert expected.total == eur(2)
    assert not expected.is_exact(expected.later[0].first_at)


def test_a_reminder_names_what_will_be_billed_and_calls_it_no_price_change():
    customer = in_april(remind_before=["P1D"])
    customer.do(carry, amount=Decimal("0.33"), currency="EUR")
    told = [each["data"] for each in customer.events if each["type"] == "renewal.upcoming"]
    assert [(each["Amount"], each["Kind"]) for each in told] == [
        ("30.00", "renewal"),
        ("30.33", "renewal"),
    ]


def test_the_event_of_a_renewal_has_what_was_paid():
    customer = with_carried("0.33").run("05-01")
    (told,) = (each["data"] for each in customer.events if each["type"] == "renewal.completed")
    assert (told["Amount"], told["Lines"][-1]["Kind"]) == ("30.33", "carried")
    assert customer.subscription.period.cost == eur(30)


@pytest.mark.parametrize("kind", RefundKind)
def test_no_money_goes_back_of_a_bill_that_was_not_sent(kind):
    customer = in_april()
    customer.upgrade(seats=2)
    job = customer.subscription.upgrade
    with refused(Conflict, "not_paid", saying="took no money"):
        customer.run().do(record_refund, job=job, back=MoneyBack(kind=kind))
