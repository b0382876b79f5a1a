"""Bring entitlements in from a file: all of them or none."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from itertools import islice
from uuid import UUID

from domain.commands.grant import Grant
from domain.commands.import_row import Move, Standing, move_in
from domain.commands.update import update
from domain.errors import Invalid
from domain.model.stored import Offer
from domain.model.subscription import Cause, Subscription
from domain.renewal.discounts import Offered
from persistence import catalog
from persistence.lists import entitlements
from persistence.subscriptions.store import analyze
from tasks.importing.blanks import blanks_filled, fill_blanks
from tasks.importing.first_bills import REHEARSAL, FirstBills
from tasks.importing.prices import price_remark
from tasks.importing.repeated_discounts import RepeatedDiscounts
from tasks.importing.rows import (
    Arrival,
    LeftOut,
    Remark,
    Stop,
    date_warnings,
    differences,
    planned,
    standing_of,
)
from tasks.importing.seconds import SecondSubscriptions
from tasks.importing.zeros import LostZeros
from tasks.runtime.services import Services
from tasks.runtime.work import Work

_CHUNK = 1000
_NO_ADDONS = "the catalog has no add-ons; the row is taken without them"

Rows = Iterable[Arrival | LeftOut | Remark]
_Found = Move | LeftOut | Remark


@dataclass
class Summary:
    added: int = 0
    existing: int = 0
    due_at_once: int = 0
    errors: int = 0
    without_email: int = 0
    own_price_is_the_plans: int = 0
    to_fill: dict[UUID, Grant] = field(default_factory=dict)  # Stored ones that the file adds to.
    standings: Counter[Standing] = field(default_factory=Counter)  # Of rows not there yet.
    bills: FirstBills | None = None  # Only the check works them out.


def check(services: Services, rows: Rows, report: Callable[[Remark | LeftOut], None]) -> Summary:
    """The dry run. It reports every bad row, and each that is left out but has not ended."""
    summary = Summary(bills=FirstBills())
    for chunk in _examined(services, rows, summary):
        for item in chunk:
            if not isinstance(item, Move):
                report(item)
    return summary


def store(services: Services, rows: Callable[[], Rows], cause: Cause) -> Summary:
    def in_one_transaction(work: Work) -> Summary:
        catalog.lock_catalog(work.db)  # Also against a second import of the same file.
        work.stores_mail = False  # The old system has told them what has happened so far.
        summary = Summary()
        # The database writes one chunk while the next is being worked out.
        with ThreadPoolExecutor(1) as writer:
            written = writer.submit(lambda: None)
            for chunk in _examined(services, rows(), summary):
                if summary.errors:
                    raise Invalid("invalid_file", "The file has bad rows, so nothing was imported.")
                ready = (item for item in chunk if isinstance(item, Move))
                granted = [move_in(item, cause, work.now) for item in ready]
                written.result()
                written = writer.submit(work.add, *granted, enqueue=False)
            written.result()
        if summary.added >= _CHUNK:
            analyze(work.db)
        return summary

    summary = services.transact(in_one_transaction)
    # In short transactions of their own, since these subscriptions are live.
    to_fill = iter(summary.to_fill.items())
    while some := dict(islice(to_fill, _CHUNK)):
        services.transact(partial(fill_blanks, some, cause))
    return summary


def _examined(services: Services, rows: Rows, summary: Summary) -> Iterator[list[_Found]]:
    offers, now = services.transact(lambda work: (catalog.offers(work.db), work.now))
    offered = services.transact(_discounts)
    sells_addons = any(offer.plan.addons for offer in offers.values())
    remaining, zeros = iter(rows), LostZeros(services)
    seconds, repeats = SecondSubscriptions(services), RepeatedDiscounts(services)
    while chunk := list(islice(remaining, _CHUNK)):
        stored = services.transact(partial(_already_there, chunk))
        found: list[_Found] = []
        moves: list[tuple[int, Move]] = []
        for row in chunk:
            if isinstance(row, Remark):
                found.append(row)
            elif isinstance(row, LeftOut):
                found += _left_out(row, stored.get(row.reference), summary)
            else:
                if row.grant.picks.addons and not sells_addons:
                    found.append(Remark(row.line, "Addons", _NO_ADDONS, is_error=False))
                    row = _without_addons(row)
                items = _arriving(row, stored.get(_reference(row)), offers, offered, now, summary)
                moves += [(row.line, item) for item in items if isinstance(item, Move)]
                found += items
        new = [row for row in chunk if isinstance(row, Arrival) and _reference(row) not in stored]
        found += zeros.remarks(new)
        found += seconds.remarks(moves)
        found += repeats.remarks(moves)
        summary.errors += sum(isinstance(item, Remark) and item.is_error for item in found)
        yield found


def _discounts(work: Work) -> Offered:
    """A closed one too, since whoever is imported has it already."""
    stored = catalog.stored_discounts(work.db)
    return {key: it.model_copy(update={"closed": False}) for key, it in stored.items()}


def _without_addons(row: Arrival) -> Arrival:
    """Files had such a column before we read it."""
    return replace(row, grant=replace(row.grant, picks=replace(row.grant.picks, addons=None)))


def _arriving(
    row: Arrival,
    stored: Subscription | None,
    offers: dict[str, Offer],
    offered: Offered,
    now: datetime,
    summary: Summary,
) -> list[_Found]:
    if row.history.is_over(now):
        return _left_out(LeftOut(row.line, _reference(row), Standing.ENDED), stored, summary)
    try:
        move = planned(row, offers, offered, now)
    except Invalid as refusal:
        flags = refusal.flags if isinstance(refusal, Stop) else ()
        return [Remark(row.line, refusal.field or "", refusal.message, flags=flags)]
    if stored:
        summary.existing += 1
        if details := blanks_filled(stored, move.grant):
            summary.to_fill[stored.entitlement.id] = move.grant
            stored = stored.copy()
            update(stored, REHEARSAL, now, details)
        return _stays_as_it_is(row.line, differences(stored, row, move))
    summary.added += 1
    summary.standings[move.standing] += 1
    if summary.bills:
        summary.due_at_once += summary.bills.add(move, now)
    summary.without_email += not move.grant.email
    if price := move.grant.price:
        summary.own_price_is_the_plans += price == move.offer.plan.price_in(price.currency)
    remark = price_remark(row, move)
    return [move, *([remark] if remark else []), *date_warnings(row, move, now)]


def _left_out(row: LeftOut, stored: Subscription | None, summary: Summary) -> list[_Found]:
    if stored is None:
        summary.standings[row.standing] += 1
        return [] if row.standing is Standing.ENDED else [row]
    summary.existing += 1
    if (here := standing_of(stored)) is row.standing:
        return []
    return _stays_as_it_is(row.line, [f"Status is {here} here and {row.standing} in the file"])


def _stays_as_it_is(line: int, found: list[str]) -> list[_Found]:
    if not found:
        return []
    message = "it exists with another plan, customer or renewal, and stays as it is: "
    return [Remark(line, "ExternalReference", message + "; ".join(found), is_error=False)]


def _reference(row: Arrival | LeftOut) -> str:
    return row.reference if isinstance(row, LeftOut) else row.grant.external_reference or ""


def _already_there(rows: Rows, work: Work) -> dict[str, Subscription]:
    references = [_reference(row) for row in rows if not isinstance(row, Remark)]
    return entitlements.by_reference(work.db, references)
