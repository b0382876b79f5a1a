"""What they paid, less refunds, plus what is carried, is the worth of what they had, less gifts.

The gifts are a trial, free time, grace, a change for now, a refund, and a small rest that is
dropped at the end. The first three are worth nothing here, so they need no entry. A quote holds, so
what it credited stays credited, although that time is then used up or refunded before it is paid.
"""

from copy import copy
from datetime import datetime, timedelta
from fractions import Fraction
from typing import NamedTuple

from tests.simulation.fairness.price_list import worth
from tests.simulation.laws import require

NAME = "the account"
_CENT = Fraction(1, 100)
_DAY, _MONTH = timedelta(1), timedelta(30)


def _seconds(span):
    return int(span.total_seconds())


class Stretch(NamedTuple):
    """An amount that is spread evenly over a time."""

    starts_at: datetime
    ends_at: datetime
    amount: Fraction

    @property
    def length(self):
        return self.ends_at - self.starts_at

    def part(self, since, until):
        since, until = max(since, self.starts_at), min(until, self.ends_at)
        if until <= since:
            return Stretch(since, since, Fraction(0))
        share = Fraction(_seconds(until - since), _seconds(self.length))
        return Stretch(since, until, self.amount * share)


def _total(stretches):
    return sum(each.amount for each in stretches)


def _within(stretches, since, until):
    return tuple(each.part(since, until) for each in stretches)


def _before(stretches, instant):
    return tuple(each.part(each.starts_at, instant) for each in stretches)


class Account:
    """Its values are replaced and never changed, so a shallow copy goes its own way."""

    def __init__(self):
        self.had = ()  # With the time that is still to come.
        self.gifts = ()  # One is negative if they gave up what they had paid for.
        self.given_outright = self.refunded = self.rounding = Fraction(0)
        self.period = None  # The newest that was sold.
        self.without_access = ()
        self.debt = None  # The days of grace, while they have not been paid for in full.
        self.ordered_at, self.gifts_when_ordered = None, ()
        self.bought = {}  # For each payment, the time that it is for.
        self.before_upgrade = None

    def note(self, moment):
        before, after, report = moment.before, moment.after, moment.report
        if moment.name == "tick":
            self._note_time(before, after.now)
        if moment.name == "upgrade":
            self.ordered_at, self.gifts_when_ordered = after.now, self.gifts
        if moment.name == "extend":
            self.debt = None
        if moment.name == "change":
            self._note_change(before, after)
        if report.told("upgrade.completed"):
            self._note_upgrade(moment)
        for data in report.told("renewal.completed"):
            self._note_renewal(data, after)
        if report.went_back:
            self._note_refund(moment)
        elif before.carried > after.carried == 0 and not (after.has_access and after.renewing):
            self.given_outright += Fraction(before.carried) * (not moment.was_paid)
        if moment.name == "undo_upgrade":
            self._note_undo()

    def check(self, system, seen):
        if seen.unanswered or seen.upgrade or seen.paid_ahead:
            return  # Money is on its way, or what it buys is.
        payments = system.book.payments() + system.upgrade_book.payments()
        paid = Fraction(sum(each.price.amount for each in payments) + seen.carried) - self.refunded
        owed = _total(self.had) - _total(self.gifts) - self.given_outright
        require(paid <= owed + self.rounding, NAME, "they paid for more than they had")
        require(paid >= owed - self.rounding, NAME, "they had more than was paid for or given")

    def _note_time(self, seen, until):
        if seen.now < seen.ends_at or seen.unanswered or seen.paid_ahead:
            return
        if seen.has_access and (seen.cancelled or seen.paused):  # So it is no grace.
            month = Stretch(seen.now, seen.now + _MONTH, worth(seen.terms))
            self.had += (month.part(seen.now, until),)
        is_brief = until <= (seen.grace_ends_at or seen.now + _DAY)
        if not (seen.has_access or seen.upgrade or seen.is_due or is_brief):
            self.without_access += ((seen.now, until),)

    def _note_change(self, before, after):
        if before.grace_ends_at and before.now < before.grace_ends_at:  # Also while paused.
            is_known = self.debt and before.now < self.debt.ends_at
            owed = self.debt.amount if is_known else worth(before.terms)
            self.debt = Stretch(before.ends_at, before.grace_ends_at, owed)
        if self.period and self.period.amount:
            more = self._rest(worth(after.terms) - worth(before.terms), after.now)
            self.had += (more,)
            self.gifts += (more,)

    def _rest(self, amount, since):
        return self.period._replace(amount=amount).part(since, self.period.ends_at)

    def _note_renewal(self, data, after):
        dates = (data[name] for name in ("PeriodStartsAtUtc", "PeriodEndsAtUtc"))
        self.period = Stretch(*map(datetime.fromisoformat, dates), worth(after.terms))
        self._note_paid_for(after.terms)
        lost = (self.period.part(*each) for each in self.without_access)
        self.had += (self.period, *(each._replace(amount=-each.amount) for each in lost))

    def _note_paid_for(self, terms):
        if self.debt and worth(terms) >= self.debt.amount:
            self.debt = None

    def _note_upgrade(self, moment):
        before, after = moment.before, moment.after
        self.before_upgrade = copy(self)
        since = min(after.now, before.ends_at)
        is_free = self.period and not self.period.amount
        if moment.report.periods and (is_free or not before.has_access):
            since = after.now
        credited_from = self.ordered_at
        if self.debt and self.ordered_at < self.debt.ends_at:
            # Grace is no gift to one who is back before it ends.
            credited_from = self.debt.starts_at
            since = min(credited_from + (after.now - self.ordered_at), since)
        self._note_paid_for(after.terms)
        self.rounding += _CENT
        if moment.report.periods:
            period = moment.report.periods[0]
            self.given_outright += _total(self.gifts) - _total(self.gifts_when_ordered)
            unused, gifts = (
                _total(each) - _total(_before(each, credited_from))
                for each in (self.had, self.gifts_when_ordered)
            )
            self.given_outright += max(0, gifts - unused)  # More went back than that time cost.
            self.had = _before(self.had, credited_from)
            self.gifts = _before(self.gifts_when_ordered, credited_from)
            self.period = Stretch(period.starts_at, period.ends_at, worth(after.terms))
            share = Fraction(_seconds(period.ends_at - since), _seconds(self.period.length))
            more = Stretch(since, period.ends_at, self.period.amount * share)
        else:
            more = self._rest(worth(after.terms) - worth(before.terms), since)
            given_up = -_total(_within(self.gifts_when_ordered, more.starts_at, more.ends_at))
            if given_up > 0:  # They have it again.
                self.gifts += (more._replace(amount=min(given_up, more.amount)),)
        self.had += (more,)
        self.bought = self.bought | dict.fromkeys(moment.was_paid, more)

    def _note_refund(self, moment):
        """It is a gift over the time that the payment is for, and ends if that is cut short."""
        amount, key = Fraction(moment.report.went_back), moment.report.refunded_key
        self.refunded += amount
        gift = amount - Fraction(moment.after.carried - moment.before.carried)
        time = self.bought.get(key) or moment.payment
        gift = Stretch(time.starts_at, time.ends_at, gift)
        if self.period and time.starts_at < self.period.starts_at:
            self.given_outright += gift.amount
        else:
            self.gifts += (gift,)
        if (
            self.before_upgrade
            and key not in self.bought.keys() - self.before_upgrade.bought.keys()
        ):
            self.before_upgrade = copy(self.before_upgrade)
            self.before_upgrade._note_refund(moment)

    def _note_undo(self):
        refunded, rounding = self.refunded, self.rounding
        vars(self).update(vars(self.before_upgrade), refunded=refunded, rounding=rounding)
