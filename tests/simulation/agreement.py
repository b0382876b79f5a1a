"""The oracle's terms: those of today, and those that the next bill is for."""

from decimal import Decimal
from typing import NamedTuple


class Terms(NamedTuple):
    plan: str
    seats: int
    price: str | None  # The customer's own.

    def purchase(self, plans):
        plan = plans[self.plan]
        amount, currency = (self.price or plan["price"] or "0 EUR").split()
        total = Decimal(amount) * self.seats
        limits = {
            key: (quantity * self.seats, carry_over * self.seats)
            for key, (quantity, carry_over) in plan["limits"].items()
        }
        price = f"{total} {currency}" if total else None
        return {"terms": self, "price": price, "term": plan["term"], "limits": limits}


class Agreement:
    def __init__(self, terms):
        self.today = self.coming = terms

    @property
    def is_changing(self):
        return self.today[:2] != self.coming[:2]

    def change(self, plan=None, seats=None, price=None, at_once=False):
        def changed(terms, other):
            new_plan = plan or terms.plan
            own_prices = {other.plan: other.price, terms.plan: terms.price}
            return Terms(new_plan, seats or terms.seats, price or own_prices.get(new_plan))

        today = changed(self.today, self.coming) if at_once else self.today
        self.coming = changed(self.coming, self.today)
        self.begin(today)

    def begin(self, terms):
        self.today = terms
        if not self.is_changing:
            self.today = self.coming

    def keep_price(self, plan, price):
        self.today, self.coming = (
            terms._replace(price=price) if terms.plan == plan and not terms.price else terms
            for terms in (self.today, self.coming)
        )
