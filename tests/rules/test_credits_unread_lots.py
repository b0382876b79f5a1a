"""Of many top-ups only the first is loaded. The others are read when a rule needs them."""

from decimal import Decimal

import pytest

from domain import commands
from domain.model.credits import LaterLots
from tests.rules.credit_customer import CAUSE, Customer
from tests.support.world import utc


def with_three_top_ups():
    """Of 10 each, lapsing on 10, 15 and 20 February. Also returns those that are still unread."""
    customer = Customer(pro=100)
    for until in ("2026-02-10", "2026-02-15", "2026-02-20"):
        customer.adjust(10, until=until)
    first, *unread = customer.subscription.lots["credits"]

    def read(at):
        found = [lot for lot in unread if at in (None, lot.expires_at)]
        unread[:] = [lot for lot in unread if lot not in found]
        return found

    customer.subscription.lots["credits"] = [first]
    customer.subscription.later_lots["credits"] = LaterLots(first.expires_at, read)
    return customer.subscription, customer.now, unread


def left(subscription):
    return [(lot.expires_at.day, lot.remaining) for lot in subscription.lots["credits"]]


@pytest.mark.parametrize(
    ("used", "loaded"),
    [(9, [(10, 1)]), (10, [(15, 10), (20, 10)]), (25, [(20, 5)])],
)
def test_a_consume_reads_more_only_once_the_first_is_spent(used, loaded):
    subscription, now, _ = with_three_top_ups()
    commands.consume(subscription, CAUSE, now, "credits", Decimal(used))
    assert (left(subscription), subscription.balances["credits"].allowance_left) == (loaded, 100)


def test_a_top_up_joins_the_unread_one_of_its_date():
    subscription, now, unread = with_three_top_ups()
    commands.adjust(subscription, CAUSE, now, "credits", Decimal(5), False, utc("2026-02-20"))
    assert (left(subscription), len(unread)) == ([(10, 10), (20, 15)], 1)
    commands.consume(subscription, CAUSE, now, "credits", Decimal(12))
    assert left(subscription) == [(15, 8), (20, 15)]
