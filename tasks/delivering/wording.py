"""The values that a mail's template may use, written as the customer reads them."""

from collections.abc import Mapping
from dataclasses import dataclass

from domain.catalog.terms import Money
from domain.model.records import Entitlement
from domain.reports.letters import Letter
from tasks.language.formats import clock_time, day, itemized, money
from tasks.language.words import _


@dataclass(frozen=True, slots=True)
class Wording:
    brand: str
    name: str | None
    plan: str
    seats: int
    amount: str | None  # None if the plan is free.
    lines: list[str]  # What `amount` is made of, if that is more than one thing.
    previous_amount: str | None
    date: str  # What the mail is about: a bill, or the end of access or of the paid time.
    time: str
    grace_date: str | None  # When a declined bill ends their plan, if that is not `date`.
    grace_time: str | None
    bill_kind: str | None
    link: str | None
    act: str  # How to act, as the end of a sentence.
    ask: str  # The same, of how to reach a person.
    is_cancelled: bool
    is_declined: bool
    is_first_payment: bool
    is_payment_under_way: bool
    is_invoiced: bool
    is_over: bool  # No paid time is left.
    fallback: str | None  # The free plan that follows, in place of an end of access.
    stays: bool  # They are on that plan already.
    can_go_back: bool  # Their page offers the plan that has ended.


def wording(
    letter: Letter,
    entitlement: Entitlement,
    plan_names: Mapping[str, str],
    link: str | None,
    brand: str,
    contact: str | None,
) -> Wording:
    ask = _("contact us at {contact}", contact=contact) if contact else _("reply to this mail")
    currency = letter.total.currency if letter.total else None
    grace_ends_at, zone = letter.grace_ends_at, entitlement.time_zone
    return Wording(
        brand=one_line(brand),
        name=one_line(entitlement.owner_name or "") or None,
        plan=one_line(plan_names[letter.terms.plan_key]),
        seats=letter.terms.seats,
        amount=_amount(letter.total),
        lines=[*map(one_line, itemized(letter.lines, currency))],
        previous_amount=_amount(letter.previous),
        date=day(letter.date, zone),
        time=clock_time(letter.date, zone),
        grace_date=day(grace_ends_at, zone) if grace_ends_at else None,
        grace_time=clock_time(grace_ends_at, zone) if grace_ends_at else None,
        bill_kind=letter.bill_kind,
        link=link,
        act=_("use the link below") if link else ask,
        ask=ask,
        is_cancelled=letter.is_cancelled,
        is_declined=letter.is_declined,
        is_first_payment=letter.is_first_payment,
        is_payment_under_way=letter.is_payment_under_way,
        is_invoiced=letter.is_invoiced,
        is_over=letter.is_first_payment or letter.date <= letter.at,
        fallback=one_line(plan_names[letter.fallback]) if letter.fallback else None,
        stays=letter.stays,
        can_go_back=letter.can_go_back,
    )


def one_line(text: str) -> str:
    """So that a name starts no paragraph or header of its own."""
    return " ".join("".join(each if each >= " " else " " for each in text).split())


def _amount(total: Money | None) -> str | None:
    return money(total.amount, total.currency) if total else None
