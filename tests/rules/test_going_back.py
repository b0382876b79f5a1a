"""Two seats of Pro at an own price have fallen back to Free. Their page offers the way back."""

from domain import commands
from domain.commands.self_service import TRY_REASON, Choice, can_go_back, choose
from domain.model.facts import Cancellation
from domain.model.subscription import SYSTEM_USER
from tests.rules.customer import PAID, day, eur, offer
from tests.rules.test_fallback import declined, with_fallback


def fallen():
    return declined(seats=2, price=eur(20)).run("03-10")


def is_offered(customer):
    return can_go_back(customer.subscription, customer.now, customer.offers)


def test_it_is_for_the_terms_that_were_left_and_counts_as_a_try():
    customer = fallen()
    assert is_offered(customer) and customer.subscription.upgrade is None
    customer.do(choose, choice=Choice.GO_BACK, tries=[], offers=customer.offers)
    entry, operation = customer.ledger[-1], customer.subscription.upgrade.operation
    assert (entry.reason_code, entry.operation_id) == (TRY_REASON, operation.id)
    customer.billing.usually = PAID
    assert customer.run().paid == [("03-10", "04-10", 40)]


def test_it_is_not_offered_without_a_fall_or_to_a_plan_that_is_closed():
    customer, suspended = fallen(), fallen()
    customer.apply(offer("pro", 29, closed=True))
    suspended.do(commands.suspend)
    assert not any(map(is_offered, (customer, suspended, with_fallback())))


def test_the_unpaid_renewal_says_why_it_was_closed():
    customer = declined()
    unpaid = customer.operation
    customer.run("03-10")
    why = Cancellation(day("03-08"), SYSTEM_USER, "It fell back to the free plan.")
    assert unpaid.cancellation == why
