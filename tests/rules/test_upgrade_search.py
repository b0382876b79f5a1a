"""Law 9, by search: no sequence of upgrades, changes and cancels is cheaper than the plans.

A greedy customer presses buttons at random, and uses every credit at once. A meter that knows only
the price list adds up what each stretch of time is worth on the terms that the customer had then.
"""

from contextlib import suppress
from datetime import timedelta
from fractions import Fraction
from random import Random

import pytest

from domain import commands
from domain.commands.record_refund import MoneyBack
from domain.errors import Refusal
from domain.model.records import Charge
from domain.model.states import ChargeState
from tests.rules.customer import DECLINED, Customer, day, offer

TICK, CENT = timedelta(microseconds=1), Fraction(1, 100)
# Price, credits and term. Some plans cost more and give less, which invites a detour.
PRICE_LIST = {
    "free": (0, 10, "P1M"),
    "weekly": (9, 30, "P7D"),
    "pro": (29, 100, "P1M"),
    "bulk": (30, 1000, "P1M"),
    "support": (31, 0, "P1M"),
    "team": (99, 1000, "P1M"),
    "yearly": (290, 1200, "P1Y"),
    "yearly_support": (300, 0, "P1Y"),
}


class Meter:
    """What the time until `ends_at` is worth, in money and in credits."""

    def __init__(self):
        self.money = self.credits = self.price = self.allowance = Fraction(0)
        self.starts_at = self.ends_at = None

    def begin(self, starts_at, ends_at, price, allowance):
        self.starts_at, self.ends_at = starts_at, ends_at
        self.price, self.allowance = price, allowance
        self.money += price
        self.credits += allowance

    def switch(self, at, price, allowance):
        rest = Fraction((self.ends_at - at) // TICK, (self.ends_at - self.starts_at) // TICK)
        self.money += (price - self.price) * rest
        self.credits += (allowance - self.allowance) * rest
        self.price, self.allowance = price, allowance


class Greedy:
    def __init__(self, plan, seed):
        self.random, self.story = Random(f"{plan} {seed}"), [plan]
        self.prices = {key: price for key, (price, _, _) in PRICE_LIST.items()}
        plans = [offer(key, *fields) for key, fields in PRICE_LIST.items()]
        self.customer, self.meter = Customer(plan, "04-01", plans=plans), Meter()
        self.used = self.upgrades = self.unbilled = 0
        self.given_up = 0  # Credits that a change for now took, and that a way back may return.
        self.bills = []  # Of the present period, each with what it added to the price.
        self.begin_a_period(day("04-01"))
        self.first_period, self.refunded = self.meter.money, 0

    @property
    def allowance(self):
        entitlement = self.customer.entitlement
        return PRICE_LIST[entitlement.plan_key][1] * entitlement.seats

    @property
    def price_of_the_terms(self):
        entitlement = self.customer.entitlement
        prices = self.prices | dict([self.sold])
        return prices[entitlement.plan_key] * entitlement.seats

    def begin_a_period(self, starts_at):
        entitlement = self.customer.entitlement
        self.sold = entitlement.plan_key, self.prices[entitlement.plan_key]
        price, self.bills = self.sold[1] * entitlement.seats, []
        self.meter.begin(starts_at, entitlement.ends_at, price, self.allowance)

    def some_terms(self):
        return self.random.choice([None, *PRICE_LIST]), self.random.choice([None, 1, 2, 3, 50])

    def upgrade(self):
        customer, meter, terms = self.customer, self.meter, self.some_terms()
        present = self.price_of_the_terms
        customer.upgrade(*terms)
        job, old_price = customer.subscription.upgrade, meter.price
        plan, self.upgrades = customer.run().entitlement.plan_key, self.upgrades + 1
        if self.sold[1] and PRICE_LIST[plan][2] == PRICE_LIST[self.sold[0]][2]:
            assert customer.entitlement.ends_at == meter.ends_at, self.story
            added = max(0, self.price_of_the_terms - max(meter.price, present))
            if added and plan != self.sold[0]:
                self.sold = plan, self.prices[plan]
            meter.switch(customer.now, meter.price + added, self.allowance)
        else:
            if meter.price:
                meter.switch(customer.now, 0, 0)
            else:  # What a period gave for nothing is the customer's to keep.
                meter.credits = self.used
            self.begin_a_period(customer.now)
            old_price = meter.price - Fraction(job.charge.amount)  # A refund leaves unused time.
        if job:  # Going back up to what was paid for has no bill.
            self.bills.append((job, meter.price - old_price))
        else:
            self.unbilled += 1
        return terms

    def upgrade_with_an_empty_card(self):
        if self.customer.quote(*(terms := self.some_terms())).total.amount:
            self.customer.upgrade(*terms)
            self.customer.billing.will(DECLINED)
            self.customer.run()

    def change(self):
        self.customer.change(*(terms := self.some_terms()))
        return terms

    def gift(self):
        self.customer.change(*(terms := self.some_terms()), now=True)
        self.given_up += max(0, self.meter.allowance - self.allowance)
        self.meter.credits += self.allowance - self.meter.allowance
        self.meter.allowance = self.allowance
        return terms

    def cancel(self):
        is_cancelled = self.customer.subscription.is_cancelled
        self.customer.do(commands.uncancel if is_cancelled else commands.cancel_renewals)

    def raise_a_price(self):
        plan = self.random.choice([self.customer.entitlement.plan_key, "team"])
        self.prices[plan] *= 2
        self.customer.apply(offer(plan, self.prices[plan], *PRICE_LIST[plan][1:]))
        return plan

    def wait(self):
        customer = self.customer
        left = self.meter.ends_at - customer.now
        until = customer.now + self.random.choice([left / 3, left - timedelta(hours=1)])
        return customer.run(max(customer.now, until.replace(microsecond=0))).now

    def renew(self):
        if not self.customer.subscription.is_cancelled:
            job = self.customer.subscription.renewal
            self.customer.run(self.meter.ends_at)
            self.meter.credits = self.used  # An allowance stops at zero, and leaves no debt.
            self.given_up = 0
            self.begin_a_period(self.meter.ends_at)
            self.bills.append((job, self.meter.price))

    def refund(self):
        """The time that has passed is then a gift, and the time to come is no longer paid for."""
        if self.bills:
            job, added = self.bills.pop(self.random.randrange(len(self.bills)))
            back = Fraction(
                self.customer.do(commands.record_refund, job=job, back=MoneyBack()).amount
            )
            self.refunded += back
            self.meter.money -= back
            self.meter.price -= added

    def use_all_and_check(self):
        customer, meter, before = self.customer, self.meter, self.used
        balance = customer.subscription.balances.get("credits")
        if balance and balance.balance:
            self.used += Fraction(balance.balance)
            customer.consume(balance.balance)
        bills = [each for each in customer.all(Charge) if each.state is ChargeState.PAID]
        paid = self.first_period + sum(Fraction(each.amount) for each in bills) - self.refunded

        assert customer.entitlement.ends_at == meter.ends_at, self.story
        rounded_off = CENT * (len(bills) + self.unbilled)
        assert meter.money - rounded_off <= paid <= meter.money, self.story
        most = max(before, meter.credits + self.given_up)
        assert meter.credits - self.upgrades <= self.used <= most, self.story

    def play(self, steps):
        moves = [self.upgrade] * 6 + [self.wait] * 2 + [self.change, self.cancel, self.renew]
        moves += [self.upgrade_with_an_empty_card, self.gift, self.refund, self.raise_a_price]
        self.use_all_and_check()
        for move in self.random.choices(moves, k=steps):
            with suppress(Refusal):
                self.story.append((move.__name__, move()))
            self.use_all_and_check()
        return self


@pytest.mark.parametrize("plan", PRICE_LIST)
def test_no_sequence_buys_days_or_credits_for_less_or_more_than_the_plans_ask(plan):
    games = [Greedy(plan, seed).play(steps=14) for seed in range(30)]
    assert sum(game.upgrades >= 2 for game in games) > 10
