"""What an observer has written down so far. It holds facts, and predicts nothing."""

from collections import Counter
from copy import copy
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from domain.model.facts import Upgrade
from domain.model.outcomes import Failure, Paid, Undecided
from domain.pricing.purchases import purchase_of
from tests.simulation.billing import Book, Entry
from tests.simulation.prices import Prices, is_a_notice, is_promised, seat_price
from tests.simulation.seen import Report, Seen

DAY = timedelta(1)


class Scene(NamedTuple):
    """One step, and what was seen around it."""

    name: str
    arguments: dict
    report: Report
    before: Seen
    after: Seen
    book: Book
    offers: dict
    braked: bool
    wake_at: datetime | None  # When the scan will next look at it.
    new_bill: Entry | None  # If a key was sent for the first time, or a payment was recorded.
    upgrade_book: Book

    def did(self, *names):
        return self.name in names and not self.report.refusal

    @property
    def renewed(self):
        """The period that a renewal added."""
        is_other = self.name == "extend" or self.upgraded
        return None if is_other else next(iter(self.report.periods), None)

    @property
    def upgraded(self):
        """The money for an upgrade came in."""
        if part := self.report.upgrade:
            return isinstance(part.answer, Paid)
        return self.did("upgrade") and not self.after.upgrade

    @property
    def chosen(self):
        """The period that this step settled on, whether it is billed or free."""
        was_billed = self.report.answer or self.before.paid_ahead
        return self.new_bill or (None if was_billed else self.renewed)

    @property
    def switched(self):
        """A change for now took effect."""
        old, new = self.before.terms, self.after.terms
        return self.did("change") and not old.gives_the_same_as(new)

    @property
    def refilled(self):
        """The limits whose own refill was shown for this instant."""
        shown = self.before.refills_at if self.name == "tick" else {}
        return [key for key, instant in shown.items() if instant == self.after.now]

    @property
    def suspended(self):
        """By an operator, or by a chargeback."""
        is_chargeback = self.did("refund") and self.arguments.get("chargeback")
        if is_chargeback and self.before.state != "Revoked":
            return self.offer.policy.on_chargeback == "suspend"
        return self.did("suspend")

    @property
    def declined(self):
        return isinstance(self.report.answer, Failure) and self.report.answer.kind == "Decline"

    @property
    def awaits_the_scan(self):
        """Time has changed something, which is shown already but not yet written."""
        return self.name == "tick" and self.wake_at == self.after.now

    @property
    def offer(self):
        return self.offers[self.after.coming_terms.plan_key]


class Gap(NamedTuple):
    """A stretch without access. While it lasts, it ends now."""

    starts_at: datetime
    ends_at: datetime
    grace_ends_at: datetime | None
    is_stop: bool  # A cancel, pause or suspension made after the paid end, and not renewed.

    @property
    def is_brief(self):
        return self.is_stop and self.ends_at < self._last_chance

    @property
    def is_lapse(self):
        """At the very instant of the last chance, the laws allow either reading."""
        return not self.is_stop or self.ends_at > self._last_chance

    @property
    def _last_chance(self):
        return max(self.starts_at + DAY, self.grace_ends_at or self.starts_at)


class Ordered(NamedTuple):
    """An upgrade that was asked for, and what has happened to it since."""

    dry_run: Upgrade
    key: str | None = None  # Sent, and neither paid nor declined as far as we were told.
    pending_since: datetime | None = None
    cancelled: bool = False  # The renewals were, afterwards.
    paused: bool = False
    stopped: bool = False

    @property
    def stopped_renewals(self):
        return self.cancelled or self.paused


def quote(purchase):
    return purchase.total, purchase.term, purchase.limits


class History:
    def __init__(self, seen, report, list_price):
        self.prices = Prices((list_price,))
        self.term = seen.purchase.term  # Of the newest period.
        self.bought_from, self.bought_until = seen.starts_at, seen.ends_at  # Free time aside.
        self.gaps = [] if seen.has_access else [Gap(seen.now, seen.now, None, False)]
        self.open_key = None  # Sent, and neither paid nor declined as far as we were told.
        self.said_pending = False
        self.pending_since = None  # The first "pending" for the period that is owed.
        self.keys_credited = set()
        self.paid_ahead = None  # A recorded payment that has no period yet.
        self.awaits_first_payment = seen.was_never_paid
        self.ordered = None
        self.quotes = [quote(seen.purchase)]  # What the next bill may be for.
        self.past_quotes = []  # In force at a change that came after the paid end.
        self.bill_is_fixed = False
        self.agreed = {seen.terms}
        self.has_changed = False
        self.refunds = Counter()  # For each payment, as events told them.
        self.declined_at = self.stopped_at = None
        self.named_start = None  # A StartsAtUtc that no period has followed yet.
        self.named_a_past_start = False
        self.asked_at = None  # For a renewal, unless a bill drawn up since has been declined.
        self.cancelled = self.suspended = self.suspended_when_expired = False
        self.before_suspension = None
        self.told_access = None
        self.reminded = {}
        self.ledger_sums = Counter()
        self.adjusted = Counter()
        self.unswitched = seen.purchase  # What the period bought, until a change for now.
        # Of the terms that it is on, as they were bought.
        self.limits = {} if self.awaits_first_payment else seen.purchase.limits
        self.refilled_at = dict.fromkeys(self.limits, seen.starts_at)  # In this period.
        self.lapse_dates = set()  # Of top-ups, each with its limit.
        self.at_the_paid_end = seen  # Or now, if that lies ahead.
        self.used_late = set()  # Limits that moved before the last late renewal.
        self.late_gifts = Counter()  # It has each limit that has moved since, if only by 0.
        self._note_report(report, seen)

    def fork(self):
        other = copy(self)
        vars(other).update(
            {
                name: copy(value)
                for name, value in vars(self).items()
                if isinstance(value, list | dict | set)
            }
        )
        return other

    def note(self, scene):
        self._note_access(scene)
        self._note_commands(scene)
        self._note_upgrade(scene)
        self.prices = self.prices.after(scene, scene.upgraded and self.ordered.dry_run.purchase)
        self._note_quotes(scene)
        self._note_billing(scene)
        self._note_credits(scene)
        self._note_report(scene.report, scene.after)
        if not scene.after.upgrade:
            self.ordered = None

    def _note_access(self, scene):
        before, after = scene.before, scene.after
        is_stopping = scene.did("cancel", "pause") or scene.suspended
        if is_stopping:
            self.stopped_at = after.now
        has_waited = before.paid_ahead and scene.renewed and not after.has_access
        if not before.has_access:
            grace_end = before.grace_ends_at or self.gaps[-1].grace_ends_at
            is_stop = self.gaps[-1].is_stop and not scene.did("renew")
            self.gaps[-1] = Gap(self.gaps[-1].starts_at, after.now, grace_end, is_stop)
            if before.was_never_paid and before.state == "NotStarted":
                if is_stopping and not (after.paid_ahead and after.state == "NotStarted"):
                    self.gaps.append(Gap(after.now, after.now, None, after.now >= after.ends_at))
                elif has_waited and self.stopped_at:
                    self._note_stop_that_waited(after)
            if is_stop and scene.did("resume") and after.state == "Expired" and after.renewing:
                self.gaps.append(Gap(after.now, after.now, None, False))  # Grace is over.
        elif has_waited and self.stopped_at:
            self._note_stop_that_waited(after)
        elif not after.has_access:
            is_stop = is_stopping and after.now >= after.ends_at
            self.gaps.append(Gap(after.now, after.now, before.grace_ends_at, is_stop))
        if self.awaits_first_payment and scene.renewed and after.ends_at < after.now:
            # The wait for a first payment lasted until now, with or without a stop in it.
            self.gaps[0] = self.gaps[0]._replace(ends_at=after.now)

    def _note_stop_that_waited(self, after):
        """For a period that was paid ahead, and is over already."""
        since = max(self.stopped_at, after.ends_at)
        self.gaps.append(Gap(since, after.now, None, self.stopped_at >= after.ends_at))

    def _note_commands(self, scene):
        if scene.did("retry", "renew", "uncancel", "resume", "record_payment"):
            self.asked_at = scene.after.now
            start = scene.arguments.get("start")
            self.named_start = start or self.named_start
            takes_back = scene.name == "uncancel" and scene.after.state != "Expired"
            if start or not (takes_back or scene.name in ("resume", "record_payment")):
                self.named_a_past_start = bool(start) and start <= scene.after.now
        pause_ran_out = scene.name == "tick" and scene.before.resumes_at == scene.after.now
        if pause_ran_out and self.said_pending and scene.after.state == "Expired":
            self.asked_at = scene.after.now  # It is a return, as a resume is.
        if scene.did("cancel", "revoke", "uncancel", "renew"):
            self.cancelled = scene.did("cancel", "revoke")
        if scene.suspended and not self.suspended:
            self.before_suspension = scene.before
        if scene.suspended or scene.did("resume", "revoke"):
            self.suspended = scene.suspended
        if scene.suspended and scene.before.state != "Suspended":
            self.suspended_when_expired = scene.before.state == "Expired"
        for data in scene.report.told("payment.refunded"):
            self.refunds[scene.report.refunded_key] += Decimal(data["Amount"])

    def _note_upgrade(self, scene):
        if scene.did("upgrade"):
            self.ordered = Ordered(scene.report.dry_run)
        if not (ordered := self.ordered):
            return
        part, news = scene.report.upgrade, {}
        if part and part.sent:
            news["key"] = part.sent.idempotency_key
        if part and isinstance(part.answer, Undecided):
            news["pending_since"] = ordered.pending_since or scene.after.now
        if scene.did("cancel", "revoke"):
            news["cancelled"] = True
        if scene.did("pause"):
            news["paused"] = True
        if scene.suspended or scene.did("cancel_upgrade", "revoke"):
            news["stopped"] = True
        self.ordered = ordered._replace(**news)
        was_slow = ordered.pending_since or scene.upgraded
        if was_slow and scene.before.state == "Expired" and not scene.after.upgrade:
            self.asked_at = scene.after.now  # The renewal has waited for it, and has had no turn.
        if scene.upgraded:
            self._note_paid_upgrade(scene, ordered.dry_run)

    def _note_paid_upgrade(self, scene, bought):
        self.cancelled &= self.ordered.cancelled or scene.after.state == "Revoked"
        self.term, self.bought_until = bought.purchase.term, bought.ends_at
        self.limits, self.quotes = bought.purchase.limits, []
        self.bill_is_fixed = False
        # In the middle of a period, it gives only a share of the new allowance.
        self.unswitched = bought.purchase if scene.report.periods else None
        if scene.report.periods:
            period, before = scene.report.periods[0], scene.before
            self.refilled_at = dict.fromkeys(self.limits, period.starts_at)
            self.bought_until = period.ends_at
            # What was theirs beyond the allowance lasts until the day that it would have.
            ends = dict.fromkeys(before.balances, before.ends_at) | before.refills_at
            self.lapse_dates |= set(ends.items())

    def _note_billing(self, scene):
        answer = scene.report.answer
        if scene.did("record_payment"):
            self.paid_ahead = scene.new_bill
            self.keys_credited.add(next(reversed(scene.book)))
        elif scene.new_bill:
            self.open_key = scene.report.sent.idempotency_key
        if isinstance(answer, Undecided):
            self.said_pending = True
            self.pending_since = self.pending_since or scene.after.now
        if isinstance(answer, Paid):
            self.keys_credited.add(self.open_key)
            if self.said_pending and scene.before.state == "Expired":
                self.asked_at = scene.after.now  # They paid, and only their bank was slow.
        if scene.declined:
            self.declined_at = scene.after.now
            if self.asked_at and self.asked_at <= scene.book[self.open_key].first_sent_at:
                self.asked_at = None
        if isinstance(answer, Paid) or scene.declined:
            self.open_key, self.said_pending = None, False
        is_first_try = self.awaits_first_payment and scene.before.state != "Expired"
        if scene.renewed and self.named_start and not is_first_try:
            # The operator asked for all time from there.
            self.gaps = [] if scene.after.has_access else self.gaps[-1:]
        if scene.report.periods:
            self.named_start, self.named_a_past_start = None, False
            self.paid_ahead = self.pending_since = None
            self.awaits_first_payment = False
        if scene.report.periods and scene.name != "extend":
            self.bought_from = scene.report.periods[0].starts_at
        if scene.renewed:
            self.term, self.bought_until = scene.before.purchase.term, scene.renewed.ends_at

    def _note_quotes(self, scene):
        """A bill ends all other quotes. A redraw or a return ends the bill's too."""
        before, after = scene.before, scene.after
        self.agreed |= {after.terms, after.coming_terms}
        self.has_changed |= len(self.agreed) > 1 or scene.did("change")
        if scene.new_bill:
            self.quotes, self.bill_is_fixed = [quote(before.purchase)], True
        is_redrawn = scene.did("retry") and scene.arguments.get("redraw")
        was_away = before.state in ("Suspended", "Expired")
        is_back = was_away and (after.has_access or scene.did("retry", "renew", "uncancel"))
        is_return = is_back and self.gaps[-1].is_lapse and after.now > after.ends_at
        if is_redrawn or is_return or scene.report.periods:
            self.quotes, self.bill_is_fixed = [], False
        if scene.renewed and after.ends_at <= after.now and self.has_changed:
            # Past periods keep the terms before a change.
            self.quotes = [quote(before.purchase), *self.past_quotes]
        if after.now < after.ends_at:
            self.past_quotes = []
        elif scene.did("change"):
            plan = scene.offers[before.coming_terms.plan_key].plan
            self.past_quotes.append(quote(purchase_of(before.coming_terms, plan)))
        meets_a_change = scene.declined and before.purchase.terms != after.coming_terms
        if after.coming_terms != before.coming_terms or meets_a_change or not after.has_access:
            self.bill_is_fixed = False
        if not self.bill_is_fixed:
            todays = quote(purchase_of(after.coming_terms, scene.offer.plan))
            if todays not in self.quotes:
                self.quotes.append(todays)
            if self.keeps_an_old_price(scene, after.purchase):
                self.quotes.append(quote(after.purchase))

    def keeps_an_old_price(self, scene, purchase):
        """One that law 12 puts in the place of today's."""
        known = [*self.prices.accepted, *(each.price for each in self.prices.notices)]
        return is_promised(scene, purchase.terms) and seat_price(purchase) in known

    def _note_credits(self, scene):
        after, asked = scene.after, scene.arguments
        if scene.renewed:
            self.unswitched, self.limits = scene.before.purchase, scene.before.purchase.limits
            self.refilled_at = dict.fromkeys(self.limits, scene.renewed.starts_at)
        elif scene.switched:
            self.unswitched, self.limits = None, scene.offers[after.terms.plan_key].plan.limits
        self.refilled_at |= dict.fromkeys(scene.refilled, after.now)
        if scene.did("adjust"):
            self.adjusted[asked["key"]] += max(0, asked["quantity"])
        if scene.did("top_up"):
            self.lapse_dates.add((asked["key"], asked.get("expires_at")))
        if after.now < after.ends_at:
            self.used_late = set(self.late_gifts) or self.used_late
            self.late_gifts.clear()
        elif not scene.renewed:
            is_gift = scene.did("adjust", "top_up", "reverse")
            for entry in scene.report.entries:
                if entry.limit_key:
                    self.late_gifts[entry.limit_key] += max(0, entry.quantity) if is_gift else 0
        if not self.late_gifts or scene.upgraded:
            self.at_the_paid_end = after

    def _note_report(self, report, seen):
        for event in report.events:
            self.told_access = event["data"]["HasAccess"]
        for data in report.told("renewal.upcoming"):
            bill_at = datetime.fromisoformat(data["AtUtc"])
            if bill_at == seen.next_attempt_at or not is_a_notice(data, seen):
                self.reminded = {bill_at: seen.now}
        for entry in report.entries:
            if entry.limit_key:
                self.ledger_sums[entry.limit_key] += entry.quantity
