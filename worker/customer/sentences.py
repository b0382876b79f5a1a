"""What a customer is told about their subscription. Dates are in their own time zone."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import assert_never

from domain.model.records import Operation
from domain.model.states import EntitlementStatus, FailureKind
from domain.model.subscription import Subscription
from domain.pricing.lines import Lines
from domain.renewal import fallback
from domain.renewal.earlier_choices import cancel_is_at_risk, pause_is_at_risk
from domain.reports.forecast import Expected, next_renewal
from domain.reports.last_word import next_bill
from domain.reports.situation import Situation, situation
from tasks.language.formats import addon_names, counted, day, itemized, money
from tasks.language.words import _, ngettext


def paragraph(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def extras(seats: int, lines: Lines) -> list[str]:
    """What there is to say of some terms besides their plan."""
    several = [ngettext("{count} seat", "{count} seats", seats)] if seats > 1 else []
    return several + addon_names(lines)


@dataclass(frozen=True, slots=True)
class Sentences:
    subscription: Subscription  # Brought up to `now`.
    now: datetime

    def what_happens_next(self) -> str:
        expected = next_renewal(self.subscription, self.now)
        if self.is_going_back:
            return _("We are collecting your payment. Your plan changes once it is paid.")
        match found := situation(self.subscription):
            case Situation.REVOKED:
                return _("Your subscription has ended, and cannot be renewed here.")
            case Situation.SUSPENDED:
                return _("Your subscription is suspended. Please contact us.")
            case Situation.PAID_THEN_CANCELLED | Situation.PAID_THEN_PAUSED | Situation.PAID_AHEAD:
                return self._paid_ahead()
            case Situation.PAUSED:
                return paragraph(self._paused(expected), self.doubt)
            case Situation.ENDED:
                return paragraph(_("Your subscription has ended."), self.doubt)
            case Situation.CANCELLED | Situation.RUNS_OUT:
                return paragraph(self._ending(), self.doubt)
            case Situation.PAYMENT_PENDING:
                state = self.open_invoice or _("Your payment is on its way.")
                return paragraph(state, self._until_it_arrives())
            case Situation.DECLINED:
                return self._declined(expected)
            case Situation.FAILED if not self.is_renewing:
                return self._delayed(expected)
            case Situation.FAILED | Situation.RENEWS:
                return self._renewal(expected) if expected else self._delayed(None)
            case _:
                assert_never(found)

    def plan(self, names: Mapping[str, str]) -> str:
        it = self.subscription.entitlement
        lines = it.bought.lines if it.bought else ()
        return ", ".join([names[it.plan_key], *extras(it.seats, lines)])

    def changes_to_come(self, names: Mapping[str, str]) -> list[str]:
        told = (
            self._trial(),
            self._upgrade(names),
            self._withdrawal(),
            self._pack(),
            self._waiting_change(names),
        )
        return [each for each in told if each]

    def declined_upgrade(self, newest: Operation | None, names: Mapping[str, str]) -> str:
        if not (newest and newest.upgrade and newest.cancellation):
            return ""
        if newest.failure_kind is not FailureKind.DECLINE:
            return ""
        purchase = newest.upgrade.purchase
        terms = purchase.terms
        return _(
            "Your upgrade to {plan} was not made: its payment was declined on {day}.",
            plan=", ".join([names[terms.plan_key], *extras(terms.seats, purchase.lines)]),
            day=self.day(newest.cancellation.at),
        )

    def lines_of_the_next_bill(self) -> list[str]:
        expected = next_renewal(self.subscription, self.now)
        return itemized(expected.lines, expected.currency) if expected else []

    @property
    def is_renewing(self) -> bool:
        """A worker is at it, or is about to be."""
        operation, next_at = self.subscription.open_operation, self.subscription.next_attempt_at
        return bool((operation and operation.lease_until) or (next_at and next_at <= self.now))

    @property
    def is_going_back(self) -> bool:
        upgrade = self.subscription.upgrade
        is_open = upgrade is not None and upgrade.operation.is_open
        return is_open and self.subscription.entitlement.has_fallen_back

    @property
    def is_about_to_change(self) -> bool:
        """So the page is worth loading again. A bank debit takes too long for that."""
        if upgrade := self.subscription.upgrade:
            return bool(upgrade.operation.lease_until) or upgrade.operation.is_due(self.now)
        return self.is_renewing

    @property
    def falls_back(self) -> bool:
        return fallback.plan_ahead(self.subscription) is not None

    @property
    def open_invoice(self) -> str:
        invoice = self.subscription.invoice
        if invoice is None:
            return ""
        return _(
            "Our invoice of {day} awaits your payment of {amount}.",
            day=self.day(invoice.created_at),
            amount=money(invoice.amount, invoice.currency),
        )

    @property
    def doubt(self) -> str:
        if self.subscription.unanswered_charge is None:
            return ""
        return self.open_invoice or _("A payment under way may still be taken.")

    def then_renews(self, bill: Expected) -> str:
        on, amount = self.day(bill.at), _amount(bill)
        if amount:
            return _("It then renews on {day} for {amount}.", day=on, amount=amount)
        return _("It then renews on {day} at no charge.", day=on)

    def after_what_is_paid(self) -> str:
        """Of one that is paid ahead, whose next renewal has no bill of its own."""
        bill = next_bill(self.subscription, self.now)
        if bill is None or bill.total is None:
            return ""
        amount = money(bill.total.amount, bill.total.currency)
        return _("It then renews on {day} for {amount}.", day=self.day(bill.date), amount=amount)

    def day(self, instant: datetime) -> str:
        return day(instant, self.subscription.entitlement.time_zone)

    def _trial(self) -> str:
        ends_at = self.subscription.entitlement.trial_ends_at
        if ends_at is None or ends_at <= self.now or not self.subscription.has_access(self.now):
            return ""
        return _("Your trial ends on {day}.", day=self.day(ends_at))

    def _upgrade(self, names: Mapping[str, str]) -> str:
        job = self.subscription.upgrade
        upgrade = job.operation.upgrade if job and job.operation.is_open else None
        if upgrade is None or self.is_going_back:
            return ""
        terms, total = upgrade.purchase.terms, upgrade.bill.total
        return _(
            "Your upgrade to {plan} is pending. It starts once your payment of {amount} arrives.",
            plan=", ".join([names[terms.plan_key], *extras(terms.seats, upgrade.purchase.lines)]),
            amount=money(total.amount, total.currency),
        )

    def _pack(self) -> str:
        job = self.subscription.pack
        order = job.operation.pack if job and job.operation.is_open else None
        if order is None:
            return ""
        total = order.bill.total
        return _(
            "Your purchase of {pack} is pending. You get it once your payment of {amount} arrives.",
            pack=counted(order.lines[0]),
            amount=money(total.amount, total.currency),
        )

    def _withdrawal(self) -> str:
        if cancel_is_at_risk(self.subscription):
            return _("Once the upgrade is paid, your subscription is no longer cancelled.")
        if pause_is_at_risk(self.subscription):
            return _("Once the upgrade is paid, your subscription is no longer paused.")
        return ""

    def _waiting_change(self, names: Mapping[str, str]) -> str:
        terms = self.subscription.entitlement.next_terms
        bill = next_renewal(self.subscription, self.now) if terms else None
        if not (terms and bill) or (bill.plan_key, bill.seats) != (terms.plan_key, terms.seats):
            return ""
        plan = ", ".join([names[bill.plan_key], *extras(bill.seats, bill.lines)])
        if amount := _amount(bill):
            return _(
                "With your next renewal you move to {plan}, for {amount}.", plan=plan, amount=amount
            )
        return _("With your next renewal you move to {plan}.", plan=plan)

    def _paid_ahead(self) -> str:
        assert self.subscription.charge is not None
        until = self.day(self.subscription.charge.ends_at)
        if self.subscription.is_cancelled:
            return _("Your subscription is paid until {day}, and ends then.", day=until)
        pause = self.subscription.entitlement.pause
        if pause and (pause.until is None or pause.until > self.subscription.charge.ends_at):
            paid = _("Your subscription is paid until {day}, and pauses then.", day=until)
        else:
            paid = _("Your subscription is paid until {day}.", day=until)
        return paragraph(paid, self.after_what_is_paid())

    def _paused(self, expected: Expected | None) -> str:
        ends_at = self.subscription.entitlement.ends_at
        if self.subscription.payment_is_pending:  # What comes next is a question, not a bill.
            expected = None
        if ends_at > self.now:
            state = _("Your subscription pauses on {day}.", day=self.day(ends_at))
        else:
            state = _("Your subscription is paused.")
        return paragraph(state, self._renewal(expected) if expected else "")

    def _ending(self) -> str:
        on = self.day(self.subscription.entitlement.ends_at)
        if self.subscription.is_cancelled and self.falls_back:
            return _(
                "Your subscription is cancelled, and you move to the free plan on {day}.", day=on
            )
        if self.subscription.is_cancelled:
            return _("Your subscription is cancelled, and your access ends on {day}.", day=on)
        if self.falls_back:
            return _(
                "Your subscription does not renew, and you move to the free plan on {day}.", day=on
            )
        return _("Your subscription does not renew, and your access ends on {day}.", day=on)

    def _until_it_arrives(self) -> str:
        if not self.subscription.has_access(self.now):
            return _("You have no access until it arrives.")
        if expiry := self.subscription.expiry():
            on = self.day(expiry)
            return _("If it has not arrived by {day}, your access stops until it does.", day=on)
        return _("You do not need to do anything.")

    def _renewal(self, expected: Expected) -> str:
        on, amount = self.day(expected.at), _amount(expected)
        if self.is_renewing and amount:
            return _("We are renewing your subscription for {amount}.", amount=amount)
        if self.is_renewing:
            return _("We are renewing your subscription at no charge.")
        if not amount:
            return _("Your subscription renews on {day} at no charge.", day=on)
        if self.subscription.entitlement.pays_by_invoice:
            return _(
                "Your subscription renews on {day} for {amount}, by invoice.", day=on, amount=amount
            )
        return _("Your subscription renews on {day} for {amount}.", day=on, amount=amount)

    def _delayed(self, expected: Expected | None) -> str:
        return paragraph(
            _("Your renewal is delayed on our side. You do not need to do anything."),
            self._next_try(expected),
        )

    def _next_try(self, expected: Expected | None) -> str:
        return _("We will try again on {day}.", day=self.day(expected.at)) if expected else ""

    def _declined(self, expected: Expected | None) -> str:
        charge, entitlement = self.subscription.charge, self.subscription.entitlement
        if charge:
            amount = money(charge.amount, charge.currency)
            failed = _("Your payment of {amount} did not go through.", amount=amount)
        else:
            failed = _("Your payment did not go through.")
        if self.subscription.awaits_first_access:
            not_begun = _("Your subscription has not started.")
            return paragraph(failed, not_begun, self._next_try(expected))
        if entitlement.status is EntitlementStatus.EXPIRED or entitlement.grace_ends_at is None:
            return paragraph(failed, _("Your subscription has ended."))
        on = self.day(max(entitlement.grace_ends_at, self.now))
        if self.falls_back:
            at_stake = _("If it stays unpaid, you move to the free plan on {day}.", day=on)
        else:
            at_stake = _("If it stays unpaid, your access ends on {day}.", day=on)
        return paragraph(failed, self._next_try(expected), at_stake)


def _amount(bill: Expected) -> str:
    return money(bill.amount, bill.currency) if bill.amount and bill.currency else ""
