"""A ledger entry in the words that support would use."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from uuid import UUID

from pydantic import TypeAdapter

from domain.catalog.terms import Money, Terms
from domain.model.particulars import Particulars
from domain.model.states import LedgerOperation
from persistence.listing import AnyRow
from persistence.lists import ledger
from tasks.runtime.work import Work
from worker.console.confirming import plan_names
from worker.console.rendering import cash, code_in_words, moment, plain
from worker.views.picks import addons_in_words

# By reason code, for the changes that the ledger records as an Adjust of no limit.
_CHANGES = {
    "cancelled": "Cancelled",
    "carried": "Amount carried",
    "carried_billed": "Amount carried by a bill",
    "carried_dropped": "Carried amount dropped",
    "change_scheduled": "Change scheduled",
    "change_withdrawn": "Change withdrawn",
    "charged_back": "Charged back",
    "dispute_won": "Dispute won",
    "customer_tried": "Customer asked for a retry",
    "erased": "Erased",
    "extended": "Free time added",
    "not_paid": "Found unpaid",
    "invoice_withdrawn": "Invoice withdrawn",
    "pack_stopped": "Pack stopped",
    "pack_undone": "Pack undone",
    "paused": "Paused",
    "price_kept": "Price kept",
    "discount_given": "Discount given",
    "refund_failed": "Refund failed",
    "refunded": "Refunded",
    "shortened": "Free time shortened",
    "terms_changed": "Seats or price changed",
    "uncancelled": "Cancel undone",
    "undone": "Upgrade undone",
    "updated": "Details changed",
    "upgrade_stopped": "Upgrade stopped",
    "upgraded": "Upgraded",
}
_UNTIL = {"cancelled": "The last period ends on", "top_up": "Lapses on", "pack_bought": "Lapses on"}
_DETAILS = {
    "owner_name": "name",
    "time_zone": "time zone",
    "billing_customer_id": "customer id in billing",
    "payment_method_id": "payment method",
    "email": "email",
    "locale": "locale",
    "pays_by_invoice": "paying by invoice",
}
# What the rules write as the reason where none was typed. Older entries have nothing else.
_STOCK_TERMS = re.compile(r"(\S+)(, [\d,]+ seats?(?: at [\d.]+ [A-Z]{3})?\.)")
_STOCK_PRICE = re.compile(r"(Keeps [\d.]+ [A-Z]{3} a seat on )(\S+)\.")
_STOCK_TIME = re.compile(r"(Free until|It lapses at) \S+Z\.|All free time was taken back\.")
_PARTICULARS: TypeAdapter[Particulars | None] = TypeAdapter(Particulars | None)


class Line(NamedTuple):
    heading: str
    facts: str
    reason: str


def lines(work: Work, entries: Sequence[AnyRow]) -> dict[UUID, Line]:
    """For entries of one subscription."""
    if not entries:
        return {}
    names, left = plan_names(work), ledger.plans_left(work.db, entries[0].entitlement_id)
    bills = ledger.bills_paid(work.db, [each.operation_id for each in entries if each.operation_id])
    return {
        each.id: _line(each, left.get(each.id), bills.get(each.operation_id), names)
        for each in entries
    }


def _line(
    entry: AnyRow, plan_left: str | None, bill: AnyRow | None, names: Mapping[str, str]
) -> Line:
    particulars = _PARTICULARS.validate_python(entry.particulars)
    kind = particulars.kind if particulars else entry.reason_code
    is_adjust = entry.operation == LedgerOperation.ADJUST
    is_change = is_adjust and entry.limit_key is None
    heading = _CHANGES.get(kind, "Change") if is_change else str(entry.operation)
    if plan_left:
        change = f"Plan: {names[plan_left]} to {entry.plan_name}"
        heading = change if is_adjust else f"{heading}. {change}"

    facts = ""
    if particulars:
        facts = _facts(particulars, names)
    elif bill and (entry.operation == LedgerOperation.RENEW or (is_change and kind == "upgraded")):
        facts = _bought(bill, names)
    elif entry.operation in (LedgerOperation.GRANT, LedgerOperation.RENEW):
        facts = f"{entry.plan_name}."

    code, text = entry.reason_code or "", entry.reason_text or ""
    if stock := _stock_text(text, names):
        text = "" if particulars else stock
    why = "" if is_change and code in _CHANGES else code_in_words(code)
    return Line(heading, facts, f"{why}: {text}" if why and text else why or text)


def _facts(what: Particulars, names: Mapping[str, str]) -> str:
    if what.before and what.terms:
        when = ", at the next renewal" if what.kind == "change_scheduled" else ""
        return f"From {_terms(what.before, names)} to {_terms(what.terms, names)}{when}."
    if what.terms:
        until = f", until {moment(what.until)}" if what.until else ""
        return f"{_terms(what.terms, names)}{until}."
    if what.amount and what.kind.startswith("carried"):
        size = cash(Money(abs(what.amount.amount), what.amount.currency))
        return f"{size} {'more' if what.amount.amount > 0 else 'less'} waits for the next bill."
    if what.amount:
        return f"{cash(what.amount)} {f'on {moment(what.at)}' if what.at else 'a seat'}."
    if what.until:
        return f"{_UNTIL.get(what.kind, 'Until')} {moment(what.until)}."
    if what.details:
        return f"Changed: {', '.join(_DETAILS[name] for name in what.details)}."
    without_more = {
        "paused": "Until it is resumed.",
        "shortened": "All free time was taken back.",
        "updated": "All were as before.",
    }
    return without_more.get(what.kind, "")


def _terms(terms: Terms, names: Mapping[str, str]) -> str:
    price = f" at {cash(terms.price)}" if terms.price else ""
    seats = f"{terms.seats:,} seat{'' if terms.seats == 1 else 's'}"
    currency = terms.currency and f"in {terms.currency}"
    parts = filter(None, (seats + price, currency, addons_in_words(terms)))
    return f"{names[terms.plan_key]} ({', '.join(parts)})"


def _bought(bill: AnyRow, names: Mapping[str, str]) -> str:
    terms, paid = _terms(Terms(bill.plan_key, bill.seats), names), Money(bill.amount, bill.currency)
    return f"{terms}, {moment(bill.starts_at)} to {moment(bill.ends_at)}, for {cash(paid)}."


def _stock_text(text: str, names: Mapping[str, str]) -> str | None:
    if (found := _STOCK_TERMS.fullmatch(text)) and found[1] in names:
        return names[found[1]] + found[2]
    if (found := _STOCK_PRICE.fullmatch(text)) and found[2] in names:
        return f"{found[1]}{names[found[2]]}."
    return plain(text).unescape() if _STOCK_TIME.fullmatch(text) else None
