"""What letters, refusals and records say of a bill."""

import pytest

from domain.errors import Conflict
from domain.model.records import Period
from domain.renewal import timeline
from tests.rules.customer import DECLINED, Customer, eur, offer, refused
from tests.rules.test_letters import REMINDED, Reader
from tests.rules.test_packs import buy
from tests.rules.upgrading import april


def test_a_reminder_and_a_letter_of_a_decline_list_the_bills_lines():
    letters = Reader(policy=REMINDED, billing=DECLINED, seats=2).run("03-01").letters
    assert [each.kind for each in letters] == ["bill_coming", "bill_coming", "payment_failed"]
    for letter in letters:
        assert [(line.key, line.quantity, line.amount) for line in letter.lines] == [("pro", 2, 58)]


def test_a_pack_that_is_underpaid_is_refused():
    with refused(Conflict, "amount_too_low", "Amount", message="The pack costs 8 EUR, not 7."):
        buy(april(), paid=7)


def test_a_pack_that_is_overpaid_says_to_pay_the_rest_back():
    customer = april()
    job = buy(customer, paid=9)
    (warning,) = customer.warnings
    assert (warning.code, warning.field) == ("amount_above_bill", "Amount")
    assert warning.message == (
        "The pack costs 8 EUR, not 9. "
        "All of it is recorded, so pay the rest back and record that refund."
    )
    assert (job.charge.amount, job.charge.plan_key, customer.credits) == (9, "pro", 600)


def test_the_period_that_an_upgrade_starts_names_its_operation():
    customer = april()
    operation = customer.upgrade("yearly")
    assert customer.run().all(Period)[-1].operation_id == operation.id


@pytest.mark.parametrize(("price", "total"), [(None, 78), (eur(20), 40)])
def test_the_expected_bill_follows_a_new_list_price_unless_the_price_is_their_own(price, total):
    customer = Customer(seats=2, price=price)
    customer.apply(offer("pro", 39, 100))
    timeline.restate(customer.subscription, customer.now)
    expected = customer.operation.expected
    assert (expected.plan_key, expected.total) == ("pro", eur(total))
