"""A bill's amount is the sum of its lines, wherever it is shown."""

import json
from dataclasses import replace
from decimal import Decimal

import pytest
from pydantic import TypeAdapter

from domain.catalog.terms import Money, Terms
from domain.model.documents import sent_lines
from domain.pricing.bills import bill_of
from domain.pricing.lines import Line, LineKind
from domain.pricing.purchases import Purchase, purchase_of
from domain.renewal.carrying import carry
from domain.reports.forecast import next_renewal
from tasks.language.formats import itemized
from tests.rules.customer import DECLINED, OPERATOR, Customer, eur, offer, unanswered

PRO = offer("pro", "29.50").plan.model_copy(update={"name": "Pro"})
UNUSED = Line(LineKind.UNUSED, "pro", "Unused time", 1, Decimal("-1000.5"))


def plan_line(description, seats, amount):
    return Line(LineKind.PLAN, "pro", description, seats, Decimal(amount))


def amounts(document):
    return [(line["Kind"], Decimal(line["Amount"])) for line in document["Lines"]]


@pytest.mark.parametrize(("own_price", "total"), [(None, "88.50"), (eur(10), 30)])
def test_a_period_is_one_line_of_its_plan(own_price, total):
    purchase = purchase_of(Terms("pro", 3, own_price), PRO)
    assert (purchase.total, purchase.lines) == (eur(total), (plan_line("Pro", 3, total),))


def test_what_is_free_has_no_lines():
    assert purchase_of(Terms("pro", price=eur(0)), PRO).lines == ()
    assert replace(purchase_of(Terms("pro"), PRO), total=None).lines == ()


def test_the_first_line_takes_up_what_rounding_leaves():
    lines = (plan_line("Pro", 1, "1010.509"), UNUSED)
    purchase = Purchase(Terms("pro"), "P1M", {}, eur("10.00"), lines)
    assert purchase.lines == (plan_line("Pro", 1, "1010.50"), UNUSED)


def test_a_purchase_that_was_stored_without_lines_reads_as_one():
    total = {"amount": "58.00", "currency": "EUR"}
    stored = {"terms": {"plan_key": "pro", "seats": 2}, "term": "P1M", "limits": {}, "total": total}
    purchase = TypeAdapter(Purchase).validate_json(json.dumps(stored))
    assert purchase.lines == (plan_line("pro", 2, 58),)


def test_a_bill_that_was_sent_without_lines_reads_as_one_and_is_resent_as_it_was():
    customer = unanswered(seats=2)
    charge = customer.subscription.charge
    body = json.loads(charge.body)
    del body["Lines"], body["Seats"]
    charge.body = json.dumps(body)
    assert sent_lines(charge) == (plan_line("pro", 1, 58),)
    assert customer.run("03-02").billing.calls[-1].body == json.dumps(body)


def test_a_period_keeps_the_lines_that_it_was_sold_as():
    customer = Customer(seats=2).run("03-01")
    customer.apply(offer("pro", 40, 100))
    customer.change(seats=5, now=True)
    assert customer.subscription.period.sold_lines == (plan_line("pro", 2, 58),)


def test_a_higher_price_that_is_not_announced_yet_is_not_in_the_lines():
    policy = {"price_notice": "P60D"}
    customer = Customer(policy=policy)
    customer.apply(offer("pro", 40, 100, policy=policy))
    (bill,) = customer.run("03-01").billing.calls
    assert amounts(json.loads(bill.body)) == [("plan", 29)]


def test_the_forecast_the_bill_and_its_events_have_the_same_lines():
    customer = Customer(policy={"remind_before": ["P7D"]})
    carry(customer.subscription, Decimal(-4), "EUR", OPERATOR, customer.now)
    expected = [("plan", 29), ("carried", -4)]
    coming = next_renewal(customer.save().subscription, customer.now)
    assert [(line.kind, line.amount) for line in coming.lines] == expected

    customer.billing.will(DECLINED)
    customer.run("03-02")
    told = {each["type"]: each["data"] for each in customer.events if "Amount" in each["data"]}
    assert told.keys() == {"renewal.upcoming", "renewal.failed", "renewal.completed"}
    for document in (*told.values(), *(json.loads(bill.body) for bill in customer.billing.calls)):
        assert (amounts(document), document["Amount"]) == (expected, "25")
    assert customer.subscription.period.sold_lines == (plan_line("pro", 1, 29),)


def test_an_upgrade_and_its_event_have_the_same_lines():
    customer = Customer().run("03-16")
    customer.upgrade("yearly")
    bill = json.loads(customer.run().billing.calls[-1].body)
    (event,) = [each["data"] for each in customer.events if each["type"] == "upgrade.completed"]
    assert amounts(event) == amounts(bill) == [("plan", 290), ("unused", Decimal("-14.97"))]
    assert bill["Amount"] == "275.03"
    assert [line.amount for line in customer.subscription.period.sold_lines] == [290]


def test_people_are_shown_lines_only_if_there_are_several():
    purchase = purchase_of(Terms("pro", 1000), PRO)
    assert itemized(bill_of(purchase).lines, "EUR") == []
    bill = bill_of(purchase, Decimal("-0.5"))
    assert bill.total == Money(Decimal("29499.50"), "EUR")
    assert itemized(bill.lines, "EUR") == ["1,000 x Pro: 29,500.00 EUR", "Carried over: -0.50 EUR"]
