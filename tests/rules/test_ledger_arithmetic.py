import json
from contextlib import suppress
from decimal import Decimal
from uuid import uuid4

import pytest
from hypothesis import given
from hypothesis import strategies as st

from domain import commands
from domain.commands.grant import Grant
from domain.credits.limits import refill
from domain.errors import Conflict, Invalid
from domain.model.records import LedgerEntry
from domain.model.states import LedgerOperation
from domain.model.stored import Offer
from domain.renewal.coverage import covering
from tests.support.world import OPERATOR, utc

NOW = utc("2026-01-05")
amounts = st.decimals("0.000001", "500", places=6)


def subscription_with(quantity, carry_over):
    limit = {"quantity": str(quantity), "carry_over": str(carry_over)}
    plan = {"name": "P", "model": "m", "policy": "p", "term": "P1M", "limits": {"seats": limit}}
    offer = Offer("p", json.dumps(plan), uuid4(), "{}")
    paid = covering(NOW, "P1M", "UTC", NOW)
    return commands.grant(offer, Grant("p", "cus-1"), paid, OPERATOR, NOW)


@given(amounts, amounts, st.lists(st.tuples(st.sampled_from("c+-r"), amounts), max_size=30))
def test_entries_always_sum_to_the_balance(quantity, carry_over, steps):
    subscription = subscription_with(quantity, carry_over)
    seats = subscription.balances["seats"]
    for step, amount in steps:
        unused = seats.balance
        if step == "r":
            refill(subscription, LedgerOperation.RENEW, OPERATOR, NOW, subscription.purchase)
            assert seats.balance == min(unused, carry_over) + quantity
            continue
        rule = commands.consume if step == "c" else commands.adjust
        with suppress(Conflict):
            rule(subscription, OPERATOR, NOW, "seats", -amount if step == "-" else amount)
        change = amount if step == "+" else -amount if amount <= unused else 0
        assert seats.balance == unused + change
    entries = [each for each in subscription.added if isinstance(each, LedgerEntry)]
    assert sum(entry.quantity for entry in entries) == seats.balance == entries[-1].balance_after


@given(amounts, st.lists(amounts, max_size=10))
def test_reversals_never_give_back_more_than_was_consumed(consumed, asked):
    subscription, given_back = subscription_with(500, 0), Decimal(0)
    entry = commands.consume(subscription, OPERATOR, NOW, "seats", consumed)
    for quantity in (*asked, None):
        with suppress(Conflict):
            back = commands.reverse(subscription, entry, given_back, quantity, OPERATOR, NOW)
            given_back += back.quantity
    assert given_back == consumed
    assert subscription.balances["seats"].balance == 500


@pytest.mark.parametrize("quantity", ["0", "-1", "NaN", "Infinity", "1e15", "0.0000001", "1e-9999"])
def test_an_impossible_quantity_is_refused(quantity):
    with pytest.raises(Invalid, match="Quantity"):
        commands.consume(subscription_with(5, 0), OPERATOR, NOW, "seats", Decimal(quantity))
