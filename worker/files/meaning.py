"""What one row of an entitlement file says."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from functools import partial
from typing import TypeVar
from zoneinfo import ZoneInfo

from domain.calendar import checked_instant, parse_term
from domain.catalog.currencies import padded, price_warning
from domain.catalog.terms import Picks
from domain.catalog.typed_addons import addons_in
from domain.commands.grant import Grant
from domain.commands.import_row import LEFT_OUT, History, Standing
from domain.errors import Invalid
from domain.model.contact import checked_email, checked_locale, checked_method_id
from tasks.importing.rows import Arrival, LeftOut, Notation, Remark
from worker.files import dates, values
from worker.files.cells import is_damaged_id, is_spoiled, meant
from worker.files.dates import DateOrder
from worker.files.header import Layout, Mapping
from worker.files.line_items import line_items
from worker.files.shapes import LENIENT, REQUIRED, words_of
from worker.files.zones import read_zone

DATE_COLUMNS = (
    *("StartsAt", "NextRenewal", "PaidUntil", "TrialEndsAt"),
    *("EndsAt", "CancelledAt", "ResumesAt"),
)
# How systems export a time. It says nothing of the date order, and is read the quick way.
PLAIN_INSTANT = re.compile(r"20\d\d-\d\d-\d\d[ T][0-2]\d:\d\d(:\d\d)?Z?", re.ASCII)
_IDS = ("ExternalReference", "Owner", "BillingCustomerId", "PaymentMethodId")
_NO_DATE = ("0", "0000-00-00", "0000-00-00 00:00:00")
_NEVER = ("none", "never", "lifetime", "unlimited", "forever")
_LONGEST_TEXT = 200
# Most cells are like this, and need no closer look.
_PLAIN_TEXT = re.compile(rf"(?!Err:)[\w .:@-]{{1,{_LONGEST_TEXT}}}")
_NAMED_AS_IN_AN_API = re.compile("unit(price|amount)|planamount")  # Some of which count in cents.
_MAY_BE_CENTS = "may be cents; pass --amounts cents, or --amounts units"
_LARGEST_AMOUNT = 10**15
_FINEST_AMOUNT = Decimal("0.000001")

T = TypeVar("T")


class RowReader:
    def __init__(self, layout: Layout, mapping: Mapping, orders: set[DateOrder]) -> None:
        self._plans, self._orders, amounts = mapping.plans, orders, mapping.amounts
        words = {ours: words_of(layout.names[at[0]]).split() for ours, at in layout.read.items()}
        self._in_utc = {name for name in words if {"utc", "gmt"} & set(words[name])}
        self._in_cents = {name for name in words if "cents" in words[name]}
        simple = {ours: "".join(each) for ours, each in words.items()}
        self._may_be_cents = {name for name in simple if _NAMED_AS_IN_AN_API.search(simple[name])}
        # Such a column says the opposite of ours: true is "goes on".
        self._says_it_renews = layout.true_renews
        self._follows_catalog = mapping.follows_catalog
        self._is_unit_settled = amounts is not None
        self._plans_by_term = _by_term(mapping.plans)
        if amounts is not None:
            self._in_cents, self._may_be_cents = (
                {"Amount", "Total"} if amounts == "cents" else set(),
                set(),
            )
        self._warned: set[str] = set()
        # Of the row that is being read:
        self._row: dict[str, str] = {}
        self._problems: dict[str, str] = {}
        self._warnings: list[tuple[str, str]] = []

    def read(self, line: int, cells: dict[str, str]) -> list[Arrival | LeftOut | Remark]:
        self._row, self._problems, self._warnings = {}, {}, []
        cells = self._unpacked(cells)
        for name, cell in cells.items():
            if (cell and name not in LENIENT) or name in REQUIRED:
                self._take(name, cell)
        found = self._meaning(line, cells)
        remarks = [Remark(line, name, text, is_error=False) for name, text in self._warnings]
        if found is None:
            return [*remarks, *(_error(line, name, text) for name, text in self._problems.items())]
        return [*remarks, found]

    def _unpacked(self, cells: dict[str, str]) -> dict[str, str]:
        """A product in the plan's column names the plan and the seats."""
        items = line_items(cells["Plan"])
        if not items:
            return cells
        if len(items) > 1:
            self._problems["Plan"] = (
                f"it lists {len(items)} products, but a subscription has one plan; keep one"
            )
        item = items[0]
        plan = item.product_id if item.product_id.casefold() in self._plans else item.name
        return cells | {"Plan": plan, "Seats": cells.get("Seats") or item.quantity}

    def _take(self, name: str, cell: str) -> None:
        if (
            name != "Plan"
            and _PLAIN_TEXT.fullmatch(cell)
            and not (name in _IDS and is_damaged_id(cell))
        ):
            self._row[name] = cell
            return
        text, is_vouched_for = meant(cell)
        if name == "Plan":
            text = self._plans.get(text.casefold(), text)
        if problem := _text_problem(name, text, is_vouched_for):
            self._problems[name] = problem
            return
        if text:
            self._row[name] = text
        if "\n" in text or "\r" in text:
            message = f"{text!r} holds a line break; a stray quote may have swallowed a row"
            self._warnings.append((name, message))
        elif name == "OwnerName" and is_spoiled(text) and not is_vouched_for:
            self._warnings.append((name, f"{text!r} may be what a spreadsheet left of the name"))

    def _meaning(self, line: int, cells: dict[str, str]) -> Arrival | LeftOut | None:
        """None if the row has problems. One that is left out need not be right otherwise."""
        row = self._row
        standing = values.standing(row.get("Status", ""))
        assert standing is not None  # Unknown words have stopped the import by now.
        left_out = partial(LeftOut, line, row.get("ExternalReference", ""))
        if standing in LEFT_OUT:
            return left_out(standing)
        ends = ("NextRenewal", "PaidUntil", "EndsAt")
        given_ends = {row.get(name, "0").casefold() for name in ends}.difference(_NO_DATE)
        if given_ends.issubset(_NEVER) and self._problems.keys().isdisjoint(ends):
            if values.needs_a_date(row.get("Status", "")):
                return left_out(Standing.ENDED)
            # Not EndsAt, which is "never" for an ordinary subscriber too.
            if any(row.get(name, "").casefold() in _NEVER for name in ("NextRenewal", "PaidUntil")):
                return left_out(Standing.LIFETIME)
        zone = self._zone()
        history = self._history(standing, zone)
        seats = self._value("Seats", values.count) or 1
        amount, currencies = self._price(seats)
        term = self._term()
        periods_left = self._value("DiscountPeriodsLeft", partial(values.count, least=0))
        pays_by_invoice = self._value("PaysByInvoice", values.flag) or False
        if self._problems or history is None:
            return None
        if self._is_cancelled_without_an_end(history):
            return left_out(Standing.ENDED)
        their_plan = meant(cells["Plan"])[0]
        plan = self._plans_by_term.get((their_plan.casefold(), parse_term(term))) if term else None
        discount = None if periods_left == 0 else row.get("Discount")
        grant = Grant(
            plan or row["Plan"],
            row["Owner"],
            row.get("OwnerName"),
            starts_at=history.starts_at,
            time_zone=zone.key,
            external_reference=row["ExternalReference"],
            seats=seats,
            billing_customer_id=row.get("BillingCustomerId"),
            payment_method_id=self._if_usable("PaymentMethodId", cells, checked_method_id),
            email=self._if_usable("Email", cells, checked_email),
            locale=self._if_usable("Locale", cells, checked_locale),
            pays_by_invoice=pays_by_invoice,
            picks=Picks(addons=_addons(cells), discount=discount),
        )
        given, written_as = frozenset(cells), self._notation()
        return Arrival(
            line,
            grant,
            history,
            given,
            amount,
            currencies,
            term,
            written_as,
            their_plan,
            periods_left,
            self._follows_catalog,
        )

    def _notation(self) -> Notation | None:
        name = "Amount" if "Amount" in self._row else "Total"
        if self._is_unit_settled or name not in self._row:
            return None
        if name in self._in_cents:
            return "cents"
        return "decimal" if re.search(r"\d[.,]\d\d?(?!\d)", self._row[name]) else "whole"

    def _if_usable(
        self, name: str, cells: dict[str, str], check: Callable[[str], str | None]
    ) -> str | None:
        if not cells.get(name):
            return None
        text, is_vouched_for = meant(cells[name])
        problem = _text_problem(name, text, is_vouched_for)
        if problem is None:
            try:
                return check(text)
            except Invalid as refusal:
                problem = f"{text!r} is not read: {refusal.message.removesuffix('.')}"
        self._warnings.append((name, f"{problem}; the row is taken without it"))
        return None

    def _is_cancelled_without_an_end(self, history: History) -> bool:
        ends = (history.next_renewal, history.paid_until, history.ends_at)
        was_cancelled = self._row.get("CancelledAt", "0") not in _NO_DATE
        return was_cancelled and not any(ends) and not self._row.get("Status")

    def _value(self, name: str, reader: Callable[[str], T]) -> T | None:
        if name not in self._row:
            return None
        try:
            return reader(self._row[name])
        except (ValueError, Invalid) as error:
            self._problems[name] = str(error)
            return None

    def _warn_once(self, name: str, warning: str | None) -> None:
        if warning and warning not in self._warned:
            self._warned.add(warning)
            self._warnings.append((name, warning))

    def _zone(self) -> ZoneInfo:
        zone, warning = self._value("TimeZone", read_zone) or (ZoneInfo("UTC"), None)
        self._warn_once("TimeZone", warning)
        return zone

    def _instant(self, name: str, zone: tzinfo, text: str) -> tuple[datetime, bool]:
        zone = UTC if name in self._in_utc else zone
        if PLAIN_INSTANT.fullmatch(text):
            with suppress(ValueError):
                plain = datetime.fromisoformat(text)
                return plain.replace(tzinfo=plain.tzinfo or zone).astimezone(UTC), False
        local, only_day = dates.parse(text, self._orders, zone)
        return checked_instant(local, name), only_day

    def _history(self, standing: Standing, zone: tzinfo) -> History | None:
        row, instants, only_day = self._row, {}, False
        for name in DATE_COLUMNS:
            if name not in row or (row[name] in _NO_DATE and name != "StartsAt"):
                continue
            if found := self._value(name, partial(self._instant, name, zone)):
                instants[name] = found[0]
                only_day = found[1] if name == "NextRenewal" else only_day
        not_renewing = not self._says_it_renews
        cancelled = (
            self._value("CancelAtPeriodEnd", values.flag) is not_renewing
            or standing is Standing.LEAVING
            or ("CancelledAt" in instants and "EndsAt" not in instants)
            # A zero is how WooCommerce says that no payment is to come.
            or (standing is Standing.ACTIVE and row.get("NextRenewal") in _NO_DATE)
        )
        cycles_left = self._value("CyclesLeft", values.cycles_left)
        if "StartsAt" not in instants:
            return None
        return History(
            standing,
            instants["StartsAt"],
            instants.get("NextRenewal"),
            only_day,
            cancelled,
            paid_until=instants.get("PaidUntil"),
            trial_ends_at=instants.get("TrialEndsAt"),
            ends_at=instants.get("EndsAt"),
            resumes_at=instants.get("ResumesAt"),
            cycles_left=cycles_left,
        )

    def _price(self, seats: int) -> tuple[Decimal | None, tuple[str, ...]]:
        currencies = self._value("Currency", values.currencies) or ()
        amounts = {}
        for name in ("Amount", "Total"):
            text = self._row.get(name, "")
            if name in self._may_be_cents - self._in_cents and text.isdigit() and len(text) > 2:
                self._problems[name] = f"{text} {_MAY_BE_CENTS}"
            elif name in self._row:
                read = partial(values.amount, known=currencies, in_cents=name in self._in_cents)
                if found := self._value(name, read):
                    amounts[name], currencies = found
        amount, total = amounts.get("Amount"), amounts.get("Total")
        if any(each >= _LARGEST_AMOUNT or each % _FINEST_AMOUNT for each in amounts.values()):
            self._problems["Amount"] = (
                f"it must be below {_LARGEST_AMOUNT:,}, with 6 decimals at most"
            )
            return None, currencies
        if total is not None:
            if amount is None:
                amount = (total / seats).quantize(_FINEST_AMOUNT).normalize()
                amount = padded(amount, (currencies or ("EUR",))[0])
                if amount * seats != total:
                    self._problems["Total"] = (
                        f"{total:f} does not divide among {seats} seats; change it to one that "
                        "does, or empty it for the plan's price"
                    )
                    return None, currencies
            elif amount * seats != total:
                self._problems["Total"] = f"{total:f} is not {seats} times {amount:f} for one seat"
        if amount is not None and len(currencies) == 1:
            self._warn_once("Amount", price_warning(amount, currencies[0]))
        return amount, currencies

    def _term(self) -> str | None:
        times = self._value("IntervalCount", values.count) or 1
        if times != 1 and "Interval" not in self._row:
            self._problems.setdefault("Interval", "it is empty, but IntervalCount needs it")
        return self._value("Interval", lambda text: values.term(text, times))


def _addons(cells: dict[str, str]) -> tuple[tuple[str, int], ...] | None:
    """What is not a set counts as one key, and the catalog decides whether that is a fault."""
    text = meant(cells["Addons"])[0] if cells.get("Addons") else None
    try:
        return tuple((addons_in(text) or {}).items()) or None
    except Invalid:
        return ((str(text)[:_LONGEST_TEXT], 1),)


def _by_term(plans: dict[str, str]) -> dict[tuple[str, object], str]:
    """Those that are named like "3/year": one product, sold at several intervals."""
    found: dict[tuple[str, object], str] = {}
    for theirs, ours in plans.items():
        name, _, interval = theirs.rpartition("/")
        with suppress(ValueError, Invalid):
            found[name.strip(), parse_term(values.term(interval.strip().upper(), 1))] = ours
    return found


def _error(line: int, name: str, text: str) -> Remark:
    flags = (("--amounts", "cents"),) if text.endswith(_MAY_BE_CENTS) else ()
    return Remark(line, name, text, flags=flags)


def _text_problem(name: str, text: str, is_vouched_for: bool) -> str | None:
    if not text:
        return "it is empty, but required" if name in REQUIRED else None
    if len(text) > _LONGEST_TEXT:
        return f"it is longer than {_LONGEST_TEXT} characters"
    if "\0" in text or ("\ufffd" in text and not is_vouched_for):
        return f"{text!r} holds a damaged character; save the file again as UTF-8"
    if is_vouched_for or name == "OwnerName":
        return None
    if is_damaged_id(text) if name in _IDS else is_spoiled(text):
        return (
            f"{text!r} is what a spreadsheet left of the value; format the column as text, "
            "or put an apostrophe before a value that is right"
        )
    return None
