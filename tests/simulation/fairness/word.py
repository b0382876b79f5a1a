"""What a quote, a page or a mail last said about the next bill comes true (law 14)."""

from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from domain.reports.forecast import next_renewal
from domain.reports.letters import letters_for
from tests.simulation.laws import require

NAME = "the last word"


class Said(NamedTuple):
    amount: Decimal  # 0 if no bill is to come.
    at: datetime | None = None


_NO_BILL = Said(Decimal(0))


class Word:
    """Its values are replaced and never changed, so a shallow copy goes its own way."""

    def __init__(self):
        self.page = self.mail = None  # Of the next renewal. None if nothing stands.
        self.quote = None  # Of an upgrade that they ordered, and have not called off.
        self.warned = ()
        self.before_suspension = None

    def note(self, moment, system):
        self._check_bills(moment)
        self._check_choices(moment)
        report = moment.report
        if report.told("renewal.completed"):
            self.page = self.mail = None
        if moment.name == "cancel":
            self.quote = None
        if report.saved:
            for letter in letters_for(system.stored, system.now):
                self.mail = _read(letter)
        if moment.is_a_command or report.told("upgrade.completed") or report.failure:
            expected = next_renewal(system.read(), system.now)
            self.page = Said(expected.amount, expected.at) if expected else _NO_BILL
            if moment.after.paid_ahead or moment.after.unanswered:
                self.page = None  # It speaks of a bill that has gone out.

    def check_nothing_is_left(self, seen):
        """Billing has done all that was due."""
        is_awaited = self.page and self.page.amount and self.page.at <= seen.now
        require(not is_awaited, NAME, "the bill that the page named never came")

    def _check_bills(self, moment):
        if moment.name == "upgrade":
            self.quote, self.warned = moment.report.dry_run.bill.total, moment.report.warnings
        if moment.new_upgrade_bill or (moment.upgrade_was_charged and not self.quote):
            bill = moment.new_upgrade_bill
            require(bill and self.quote, NAME, "an upgrade was charged after a cancel")
            require(bill.price == self.quote, NAME, "an upgrade's bill is not the one quoted")
        if (bill := moment.new_bill) and moment.name != "record_payment":
            for source, said in (("page", self.page), ("mail", self.mail)):
                if said:
                    is_true = said.amount == bill.price.amount
                    require(is_true, NAME, f"the {source} named another amount, or no bill")
                    is_early = said.at and moment.after.now < said.at
                    require(not is_early, NAME, f"the {source} named a later day")

    def _check_choices(self, moment):
        """A cancel, a pause or a waiting change goes only by their wish, or with a warning."""
        before, after, name = moment.before, moment.after, moment.name
        warned = self.warned if moment.report.told("upgrade.completed") else ()
        if before.cancelled and not after.cancelled:
            is_known = name in ("uncancel", "renew") or "cancel_withdrawn" in warned
            require(is_known, NAME, "a cancel was dropped without a word")
        if after.suspended and not before.suspended:
            self.before_suspension = before
        elif before.suspended and not after.suspended:
            before = self.before_suspension
        if before.paused and not (after.paused or after.suspended or after.cancelled):
            is_over = before.resumes_at and before.resumes_at <= after.now
            is_wish = name == "resume" and not moment.before.suspended
            is_known = is_over or is_wish or "pause_withdrawn" in warned
            require(is_known, NAME, "a pause was dropped without a word")
        if moment.report.told("upgrade.completed") and "change_withdrawn" not in warned:
            for part in ("plan_key", "seats"):
                had, chosen = getattr(before.terms, part), getattr(before.coming_terms, part)
                is_kept = chosen in (had, getattr(after.coming_terms, part))
                require(is_kept, NAME, "a waiting change was dropped without a word")


def _read(letter):
    amount = letter.total.amount if letter.total else Decimal(0)
    match letter.kind:
        case "bill_coming" | "next_bill":
            return Said(amount, letter.date) if amount else _NO_BILL
        case "payment_failed" | "access_ending":
            return Said(amount)
        case "cancelled" | "subscription_ending":
            return _NO_BILL
    return None
