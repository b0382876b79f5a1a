"""Where a story starts, what can happen in it, and how it ends."""

from datetime import timedelta

from tests.simulation.fairness.customer import Customer
from tests.simulation.laws import require
from tests.simulation.steps import Date
from tests.simulation.world import attempt_when_due


def _do(name, **arguments):
    return lambda customer: customer.step(name, **arguments)


def _seats(name, more, **arguments):
    def move(customer):
        if (seats := customer.seen.terms.seats + more) > 0:
            customer.step(name, seats=seats, **arguments)

    return move


def _billing(behaviour):
    def move(customer):
        if customer.seen.work_at:
            attempt_when_due(customer, behaviour)

    return move


def _wait(until):
    return lambda customer: customer.wait_until(until.on(customer.seen))


def _refund_and_undo(customer):
    customer.step("refund")
    customer.step("undo_upgrade")


def _come_back(customer):
    seen = customer.seen
    customer.step("resume" if seen.on_hold else "uncancel" if seen.cancelled else "retry")


# Every sequence of three is played, so each line here makes that search a tenth longer.
MOVES = {
    "add a seat": _seats("upgrade", 1),
    "upgrade to team": _do("upgrade", plan="team"),
    "upgrade to yearly": _do("upgrade", plan="yearly"),
    "buy two seats at the checkout": _seats("upgrade", 2, paid=True),
    "buy a year at the checkout": _do("upgrade", plan="yearly", paid=True),
    "add a seat, keep what is scheduled": _seats("upgrade", 1, keep_scheduled=True),
    "undo": _do("undo_upgrade"),
    "give two seats": _seats("change", 2, at_once=True),
    "cut a seat now": _seats("change", -1, at_once=True),
    "change to free": _do("change", plan="free"),
    "cancel": _do("cancel"),
    "pause": _do("pause", until=Date("end", 120)),
    "come back": _come_back,
    "refund in full": _do("refund"),
    "charge back": _do("refund", chargeback=True),
    "billing pays": _billing("pays"),
    "billing declines": _billing("declines"),
    "billing says pending": _billing("says pending"),
    "billing is down": _billing("is down"),
    "wait ten days": _wait(Date("now", 10)),
    "wait until two hours are left": _wait(Date("end", -1 / 12)),
    "wait until a day after the end": _wait(Date("end", 1)),
}
# The random stories have these too.
ALL_MOVES = MOVES | {
    "upgrade to the same terms": _seats("upgrade", 0),
    "upgrade to yearly, keep what is scheduled": _do("upgrade", plan="yearly", keep_scheduled=True),
    "refund and undo": _refund_and_undo,
    "the refund fails": _do("reverse_refund"),
    "upgrade to pro": _do("upgrade", plan="pro"),
    "change to pro now": _do("change", plan="pro", at_once=True),
    "give team": _do("change", plan="team", at_once=True),
    "cut a seat at the renewal": _seats("change", -1),
    "give free time": _do("extend", until=Date("end", 14)),
    "suspend": _do("suspend"),
    "pay by transfer": _do("record_payment"),
    "refund a part": _do("refund", amount=5),
    "refund a part of the first bill": _do("refund", amount=20, bill=0),
    "billing pays, reply lost": _billing("pays, reply lost"),
    "wait five days": _wait(Date("now", 5)),
}

_APRIL = ("billing pays", "wait ten days", "wait five days")
# Two seats of "pro". Most are paid for April, and the day is 16 April.
STANDINGS = {
    "trial": ("wait five days",),
    "paid": _APRIL,
    "cancelled": (*_APRIL, "cancel"),
    "paused": (*_APRIL, "pause"),
    "in grace": (*_APRIL, "billing declines", "wait five days"),
    "pending": (*_APRIL, "billing says pending"),
    "paid ahead": (*_APRIL, "pay by transfer"),
    "gifted": (*_APRIL, "give two seats"),
    "refunded": (*_APRIL, "refund a part of the first bill"),
}


def sign_up(standing):
    return Customer(seats=2, **({"trial_days": 14} if standing == "trial" else {"bill_now": True}))


def wind_up(customer):
    """Billing pays all that is open and the next renewal, so that every word is put to the test."""
    for _ in range(8):
        seen = customer.seen
        if seen.work_at:
            report = attempt_when_due(customer, "pays")
            if report.told("renewal.completed") and not (seen.paid_ahead or seen.unanswered):
                return
        elif seen.unanswered or (seen.upgrade and seen.upgrade.unanswered):
            customer.step("bank_decides", paid=True)
            customer.step("resolve")
        elif seen.now <= seen.ends_at:
            customer.wait_until(seen.ends_at + timedelta(2))
        else:
            customer.word.check_nothing_is_left(seen)
            return
    require(False, "the end", "the bills never settle")
