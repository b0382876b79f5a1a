"""Bring entitlements in from a file: all of them or none."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import islice

from domain import lifecycle
from domain.calendar import utc_text
from domain.coverage import Coverage
from domain.errors import Invalid
from domain.lifecycle import Grant
from domain.moving_in import paid_on_arrival
from domain.subscription import Cause, Offer
from persistence import catalog, entitlements, subscriptions
from persistence.listing import AnyRow
from tasks.services import Services
from tasks.work import Work

_CHUNK = 1000


@dataclass(frozen=True, slots=True)
class Arrival:
    line: int
    grant: Grant  # With its reference and start; the plan as the file spells it.
    next_renewal: datetime | None
    only_the_day_is_known: bool


@dataclass(frozen=True, slots=True)
class Remark:
    line: int
    column: str
    message: str
    is_error: bool = True


Rows = Iterable[Arrival | Remark]


@dataclass
class Summary:
    added: int = 0
    existing: int = 0
    due_at_once: int = 0
    errors: int = 0


def check(services: Services, rows: Rows, report: Callable[[Remark], None]) -> Summary:
    """The dry run. It reports every bad row."""
    summary = Summary()
    for chunk in _examined(services, rows, summary):
        for item in chunk:
            if isinstance(item, Remark):
                report(item)
    return summary


def store(services: Services, rows: Callable[[], Rows], cause: Cause) -> Summary:
    def in_one_transaction(work: Work) -> Summary:
        catalog.lock_catalog(work.db)  # Also against a second import of the same file.
        summary = Summary()
        # The database writes one chunk while the next is being worked out.
        with ThreadPoolExecutor(1) as writer:
            written = writer.submit(lambda: None)
            for chunk in _examined(services, rows(), summary):
                if summary.errors:
                    raise Invalid("invalid_file", "The file has bad rows, so nothing was imported.")
                ready = (item for item in chunk if not isinstance(item, Remark))
                granted = [lifecycle.grant(*item, cause, work.now) for item in ready]
                written.result()
                written = writer.submit(work.add, *granted, enqueue=False)
            written.result()
        if summary.added >= _CHUNK:
            subscriptions.analyze(work.db)
        return summary

    return services.transact(in_one_transaction)


_Ready = tuple[Offer, Grant, Coverage]


def _examined(services: Services, rows: Rows, summary: Summary) -> Iterator[list[_Ready | Remark]]:
    offers, now = services.transact(lambda work: (catalog.offers(work.db), work.now))
    remaining = iter(rows)
    while chunk := list(islice(remaining, _CHUNK)):
        stored = services.transact(partial(_already_there, chunk))
        found: list[_Ready | Remark] = []
        for row in chunk:
            if isinstance(row, Remark):
                found.append(row)
                continue
            try:
                offer, grant, paid = _ready(row, offers, now)
            except Invalid as refusal:
                found.append(Remark(row.line, refusal.field or "", refusal.message))
                continue
            if existing := stored.get(grant.external_reference or ""):
                summary.existing += 1
                if _differs(existing, row, offer, paid):
                    message = "it exists with another plan, owner or renewal, and stays as it is"
                    found.append(Remark(row.line, "ExternalReference", message, is_error=False))
                continue
            summary.added += 1
            summary.due_at_once += paid.ends_at <= now and offer.policy.auto_renew
            found.append((offer, grant, paid))
            if paid.anchor != grant.starts_at:
                message = (
                    f"off the calendar of StartsAt; the anchor moves to {utc_text(paid.anchor)}"
                )
                found.append(Remark(row.line, "NextRenewal", message, is_error=False))
        summary.errors += sum(isinstance(item, Remark) and item.is_error for item in found)
        yield found


def _differs(stored: AnyRow, row: Arrival, offer: Offer, paid: Coverage) -> bool:
    # Once it has renewed, the file's date is merely old.
    comparable = row.next_renewal and (stored.period_number == 1 or paid.ends_at > stored.ends_at)
    moved = bool(comparable) and paid.ends_at != stored.ends_at
    return moved or (stored.plan_key, stored.owner_id) != (offer.plan_key, row.grant.owner_id)


def _already_there(rows: Rows, work: Work) -> dict[str, AnyRow]:
    references = [row.grant.external_reference or "" for row in rows if isinstance(row, Arrival)]
    return entitlements.by_reference(work.db, references)


def _ready(row: Arrival, offers: dict[str, Offer], now: datetime) -> _Ready:
    grant = row.grant
    offer = offers.get(grant.plan_key) or _spelled_otherwise(grant.plan_key, offers)
    assert grant.starts_at is not None
    paid = paid_on_arrival(
        grant.starts_at,
        row.next_renewal,
        offer.plan.term,
        grant.time_zone,
        now,
        only_the_day_is_known=row.only_the_day_is_known,
    )
    return offer, grant, paid


def _spelled_otherwise(plan: str, offers: dict[str, Offer]) -> Offer:
    # Only case and separators may differ: "pro+" is not "pro".
    def loose(key: str) -> str:
        return "".join(key.casefold().replace("-", " ").replace("_", " ").split())

    matches = [key for key in offers if loose(key) == loose(plan)]
    if len(matches) == 1:
        return offers[matches[0]]
    known = ", ".join(matches or offers) or "none yet; run `renewals catalog apply`"
    problem = "could be more than one plan" if matches else "is not a plan; the plans are"
    raise Invalid("unknown_plan", f"{plan!r} {problem}: {known}", "Plan")
