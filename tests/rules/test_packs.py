"""A customer has paid 29 for April, with 100 credits. A pack has 500, for 8."""

import json
from decimal import Decimal

import pytest

from domain import commands
from domain.catalog.plans import Discount, Pack
from domain.catalog.terms import Picks
from domain.commands.buy import Buy
from domain.commands.record_refund import MoneyBack
from domain.commands.upgrade import Receipt
from domain.errors import Conflict, Invalid
from domain.renewal.carrying import carry
from domain.reports.forecast import next_renewal
from tests.rules.customer import (
    DECLINED,
    OPERATOR,
    PAID,
    PENDING,
    TIMEOUT,
    Customer,
    day,
    offer,
    refused,
)
from tests.rules.upgrading import april


def pack(amount=8, currency="EUR", **fields):
    price = {"amount": amount, "currency": currency}
    return Pack(name="500 credits", quantity=500, price=price, **{"limit": "credits"} | fields)


PACKS = {
    "small": pack(prices={"USD": 9}),
    "monthly": pack(lasts="P1M"),
    "tiny": pack("0.30"),
    "dollars": pack(currency="USD"),
    "scans": pack(limit="scans"),
}


def buy(customer, key="small", count=1, paid=None):
    """Returns its job."""
    receipt = paid and Receipt("checkout-1", Decimal(paid))
    commands.buy(customer.subscription, OPERATOR, customer.now, Buy(key, count), PACKS, receipt)
    job = customer.subscription.pack
    customer.save()
    return job


def pending(customer, key="small"):
    job = buy(customer, key)
    customer.billing.will(PENDING)
    customer.attempt(job.operation)
    return job


def refund(customer, job):
    customer.do(commands.record_refund, job=job, back=MoneyBack())


def sent(customer):
    return [json.loads(bill.body) for bill in customer.billing.calls]


def test_the_credits_come_with_the_payment_and_outlive_the_renewal():
    customer = april()
    buy(customer, count=2)
    assert customer.credits == 100
    assert (customer.run().credits, customer.told[-1]) == (1100, "pack.completed")
    (bill,) = sent(customer)
    assert (bill["Kind"], Decimal(bill["Amount"])) == ("pack", 16)
    assert bill["PeriodStartsAtUtc"] == bill["PeriodEndsAtUtc"] == "2027-04-16T00:00:00Z"
    assert [(each["Kind"], each["Key"], each["Quantity"]) for each in bill["Lines"]] == [
        ("pack", "small", 2)
    ]
    assert customer.run("05-01").credits == 1100


def test_they_last_from_the_payment():
    customer = april()
    job = pending(customer, "monthly")
    customer.at("04-20").attempt(job.operation)
    assert (customer.run("05-19").credits, customer.run("05-20").credits) == (600, 100)


def test_a_decline_closes_it_and_starts_no_dunning():
    customer = april()
    buy(customer)
    customer.billing.will(DECLINED)
    customer.run("04-30")
    assert (customer.credits, customer.state, len(sent(customer))) == (100, "Active", 1)
    assert customer.told == ["granted", "pack.failed"]


def test_it_holds_up_nothing_but_another_pack():
    customer = april()
    job = pending(customer)
    with refused(Conflict, "pack_open"):
        buy(customer)
    customer.attempt(customer.upgrade("team"))
    customer.at("05-01").attempt()
    assert (customer.entitlement.plan_key, customer.entitlement.ends_at) == ("team", day("06-01"))
    customer.attempt(job.operation)
    assert customer.credits == 1500


def test_it_keeps_no_access():
    customer = april()
    customer.do(commands.cancel_renewals)
    job = pending(customer)
    assert customer.at("05-01").state == "Expired"
    customer.attempt(job.operation)
    assert customer.state == "Expired"
    with refused(Conflict, "no_access"):
        buy(customer)


@pytest.mark.parametrize("stop", [commands.cancel_renewals, commands.pause, commands.suspend])
@pytest.mark.parametrize("calls", [0, 1])
def test_a_later_stop_closes_it_and_an_unanswered_bill_is_not_resent(stop, calls):
    customer = april()
    job = buy(customer)
    if calls:
        customer.billing.will(TIMEOUT)
        customer.attempt(job.operation)
    customer.do(stop)
    assert len(sent(customer.run("04-30"))) == calls
    assert job.operation.failure_code == "pack_stopped"


def test_it_is_not_sent_once_access_has_ended():
    customer = april()
    customer.do(commands.cancel_renewals)
    job = buy(customer)
    customer.at("05-01").run()
    assert (sent(customer), job.operation.failure_code) == ([], "pack_too_late")


def test_it_is_sold_in_the_subscriptions_currency():
    customer = april(plans=[offer("pro", 29, 100, currency="USD")])
    buy(customer)
    assert [(each["Currency"], Decimal(each["Amount"])) for each in sent(customer.run())] == [
        ("USD", 9)
    ]


@pytest.mark.parametrize(
    ("key", "paid", "kind", "code"),
    [
        ("huge", None, Invalid, "unknown_pack"),
        ("dollars", None, Conflict, "no_price_in_currency"),
        ("scans", None, Conflict, "pack_not_usable"),
        ("small", "7.99", Conflict, "amount_too_low"),
    ],
)
def test_what_cannot_be_bought(key, paid, kind, code):
    with pytest.raises(kind) as refusal:
        buy(april(), key, paid=paid)
    assert refusal.value.code == code


def test_one_below_the_least_bill_is_given_now_and_carried():
    customer = april(policy={"least_bill": {"EUR": "0.50"}})
    buy(customer, "tiny")
    assert (customer.credits, sent(customer)) == (600, [])
    assert Decimal(sent(customer.run("05-01"))[0]["Amount"]) == Decimal("29.30")


def test_small_ones_add_up_to_a_bill_while_another_is_pending():
    customer = april(policy={"least_bill": {"EUR": "0.50"}})
    buy(customer, "tiny")
    customer.billing.will(PENDING)
    customer.run("05-01")
    buy(customer, "tiny")
    customer.attempt(buy(customer, "tiny").operation)
    assert [each["Amount"] for each in sent(customer)] == ["29.30", "0.60"]
    assert customer.run("05-03").entitlement.carried is None


def test_a_period_with_all_off_still_has_its_currency():
    plans, gift = [offer("dollars", 33, 100, currency="USD")], Discount(name="Gift", percent=100)
    customer = april(plans=plans, offered={"gift": gift}, picks=Picks(discount="gift"))
    customer.change("dollars")
    buy(customer)
    assert sent(customer.run())[0]["Currency"] == "EUR"


@pytest.mark.parametrize(("answer", "june"), [(PAID, 29), (DECLINED, 26)])
def test_only_one_open_bill_holds_what_is_carried(answer, june):
    customer = april()
    carry(customer.subscription, Decimal(-3), "EUR", OPERATOR, customer.now)
    job = pending(customer)
    customer.at("05-01").attempt()
    assert [Decimal(each["Amount"]) for each in sent(customer)] == [5, 29]
    customer.billing.will(answer)
    customer.attempt(job.operation)
    assert next_renewal(customer.subscription, customer.now).amount == june


def test_its_refund_does_not_make_an_upgrade_dearer():
    customer = april()
    refund(customer, buy(customer, paid=8))
    assert (customer.credits, customer.quote("team").total.amount) == (600, 35)


@pytest.mark.parametrize(
    ("key", "used", "when", "left"),
    [
        ("small", 0, "04-20", 100),
        ("small", 30, "04-20", 70),
        ("small", 400, "04-20", 0),
        ("small", 130, "05-02", 70),
        ("monthly", 0, "05-20", 100),
    ],
)
def test_an_undo_takes_the_credits_back_less_those_used(key, used, when, left):
    customer = april()
    job = buy(customer, key, paid=8)
    if used:
        customer.consume(used)
    refund(customer.run(when), job)
    customer.do(commands.undo, job=job, offers=customer.offers)
    assert customer.credits == left
    with refused(Conflict, "already_undone"):
        customer.do(commands.undo, job=job, offers=customer.offers)


def test_a_customer_who_pays_by_invoice_needs_paid():
    customer = Customer(policy={"pending_grace": "P14D"}, pays_by_invoice=True).run("02-10")
    with refused(Conflict, "paid_required", "Paid", "8 EUR"):
        buy(customer)
    buy(customer, paid=8)
    assert (customer.run().credits, customer.billing.calls) == (600, [])


def undo(customer, job):
    customer.do(commands.undo, job=job, offers=customer.offers, ledger=customer.ledger)
    return customer


def reverse(customer, entry, quantity=None, already=0):
    quantity, already = quantity and Decimal(quantity), Decimal(already)
    customer.do(commands.reverse, consumed=entry, already_reversed=already, quantity=quantity)
    return customer


@pytest.mark.parametrize("key", ["small", "monthly"])
@pytest.mark.parametrize(("used", "halfway"), [(30, 85), (130, 35), (400, 0), (600, 0)])
def test_a_reversal_brings_back_no_credit_of_an_undone_pack(key, used, halfway):
    customer = april()
    job = buy(customer, key, paid=8)
    entry = customer.consume(used)
    refund(customer, job)
    assert reverse(undo(customer, job), entry, used // 2).credits == halfway
    assert reverse(customer, entry, already=used // 2).credits == 100
    assert customer.run("05-01").credits == 100


def test_use_after_an_undo_comes_back_whole():
    customer = april()
    job = buy(customer, paid=8)
    customer.consume(400)
    refund(customer, job)
    buy(undo(customer, job), paid=8)
    assert reverse(customer, customer.consume(200)).credits == 500


@pytest.mark.parametrize(
    ("cancelled", "undone", "left"),
    [("04-20", "04-25", 0), ("04-20", "05-05", 0), ("05-02", "06-05", Decimal("-0.30"))],
)
def test_undoing_a_tiny_one_credits_only_what_was_collected(cancelled, undone, left):
    customer = april(policy={"least_bill": {"EUR": "0.50"}})
    job = buy(customer, "tiny")
    customer.run(cancelled).do(commands.cancel_renewals)
    assert undo(customer.run(undone), job).entitlement.carried_in("EUR") == left
