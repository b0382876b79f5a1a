"""What the list queries share: the entitlement's context, search and paging."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any
from uuid import UUID

from psycopg.errors import QueryCanceled
from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Row,
    Select,
    Table,
    Text,
    and_,
    any_,
    exc,
    exists,
    false,
    func,
    literal,
    literal_column,
    or_,
    select,
    text,
    union_all,
)

from persistence.connection.database import Unavailable
from persistence.schema.folding import folded
from persistence.schema.tables import (
    ENTITLEMENT_SEARCH_TEXT,
    charges,
    entitlements,
    models,
    plans,
    refunds,
    statements,
)

AnyRow = Row[*tuple[Any, ...]]
AnySelect = Select[*tuple[Any, ...]]
Condition = ColumnElement[bool]

# A process has few connections, and a query goes on after its caller has given up.
LONGEST_SECONDS = 30

_APOSTROPHES = "'\u2019\u2018\u02bc"
_MOST_WORDS_OF_A_NAME = 6
_SHORTEST_PART = 4
_MOST_BILLS_BY_A_PART = 200

PLAN_NAMES = (
    plans.c.key.label("plan_key"),
    plans.c.name.label("plan_name"),
    plans.c.model_key,
    models.c.name.label("model_name"),
)
CONTEXT = (
    entitlements.c.number.label("entitlement_number"),
    entitlements.c.external_reference.label("entitlement_reference"),
    entitlements.c.owner_id,
    entitlements.c.owner_name,
    entitlements.c.owner_type,
    entitlements.c.owner_type_name,
    *PLAN_NAMES,
)


def in_context(rows: FromClause, table: Table) -> FromClause:
    """Join `rows`, which hold `table`, to their entitlements and to the plans that they were on."""
    its_plan = func.coalesce(table.c.plan_key, entitlements.c.first_plan_key)
    return (
        rows.join(entitlements, entitlements.c.id == table.c.entitlement_id)
        .join(plans, plans.c.key == its_plan)
        .join(models)
    )


def without_plan(table: Table) -> list[ColumnElement[Any]]:
    """Its columns but the one that `CONTEXT` has in its place."""
    return [column for column in table.c if column.name != "plan_key"]


def as_uuid(value: str) -> UUID | None:
    """Ids are opaque text to callers, so one that is no UUID simply matches nothing."""
    with suppress(ValueError):
        return UUID(value.strip())
    return None


def _anywhere(search: str) -> str:
    escaped = search.replace("\\", "\\\\").replace("%", r"\%").replace("_", r"\_")
    return f"%{escaped}%"


def contains(column: ColumnElement[Any], search: str) -> Condition:
    """Whatever the case, the accents and the kind of apostrophe, on either side."""
    spellings = {search, *(re.sub(f"[{_APOSTROPHES}]", each, search) for each in _APOSTROPHES)}
    patterns = (literal(_anywhere(each), Text) for each in sorted(spellings))
    return or_(*(folded(column).ilike(folded(each)) for each in patterns))


def entitlement_matches(search: str) -> Condition:
    """By reference, owner, number, id, billing customer or address. For `entitlements` alone."""
    indexed = literal_column(ENTITLEMENT_SEARCH_TEXT, Text)
    matches = [false() if "\n" in search else contains(indexed, search)]  # That parts the fields.
    words = search.replace(",", " ").split()
    if "\n" not in search and 1 < len(words) <= _MOST_WORDS_OF_A_NAME:
        # In any order. The index finds the candidates, and the name decides.
        texts = (indexed, entitlements.c.owner_name)
        matches.append(and_(*(contains(each, word) for each in texts for word in words)))
    digits = search.removeprefix("#")
    if digits.isascii() and digits.isdigit() and len(digits) < 19:
        matches.append(entitlements.c.number == int(digits))
    if as_uuid(search):
        matches.append(entitlements.c.id == as_uuid(search))
    return or_(*matches)


def bills_named(search: str) -> AnySelect:
    """The ids of those whose invoice, payment or refund goes by this whole reference."""
    return _bills_where(lambda reference: reference == search)


def bills_partly_named(search: str) -> AnySelect:
    """None if it is a whole reference, or so common a part that it tells no bill from another."""
    if len(search) < _SHORTEST_PART:
        return select(statements.c.id).where(false()).correlate(None)
    found = _bills_where(lambda reference: reference.ilike(_anywhere(search)))
    some = found.limit(_MOST_BILLS_BY_A_PART + 1).subquery()
    counted = select(some.c.id, func.count().over().label("found")).subquery()
    is_few = counted.c.found <= _MOST_BILLS_BY_A_PART
    return select(counted.c.id).where(is_few, ~bills_named(search).exists())


def _bills_where(matches: Callable[[ColumnElement[Any]], Condition]) -> AnySelect:
    by_charge = matches(charges.c.payment_id) | matches(charges.c.external_reference)
    bills = union_all(
        select(statements.c.id).where(matches(statements.c.invoice_reference)).correlate(None),
        select(charges.c.statement_id).where(by_charge).correlate(None),
        select(refunds.c.statement_id).where(matches(refunds.c.external_reference)),
    )
    return select(bills.subquery().c.id)


def operations_paid_as(search: str) -> AnySelect:
    """The ids of those whose bill goes by this reference, or by one that has it as a part."""
    is_its_bill = statements.c.id.in_(union_all(bills_named(search), bills_partly_named(search)))
    return select(statements.c.operation_id).where(is_its_bill).correlate(None)


def among_few(column: ColumnElement[Any], few: AnySelect) -> Condition:
    """Unlike IN, this can use the column's index under an OR."""
    return column == any_(func.array(few.scalar_subquery()))


def its_entitlement_matches(column: ColumnElement[Any], search: str) -> Condition:
    """For use under OR or NOT, where `belongs_to` would reread every match for each row."""
    matching = exists().where(entitlements.c.id == column, entitlement_matches(search))
    return matching.correlate_except(entitlements)


def in_catalog(
    plan: ColumnElement[Any], model_id: str | None, plan_id: str | None
) -> list[Condition]:
    conditions = [plan == plan_id] if plan_id else []
    if model_id:
        conditions.append(plan.in_(select(plans.c.key).where(plans.c.model_key == model_id)))
    return conditions


def was_in_catalog(table: Table, model_id: str | None, plan_id: str | None) -> list[Condition]:
    """For operations and ledger entries, which keep the plan that they were on."""
    own = in_catalog(table.c.plan_key, model_id, plan_id)
    if not own:
        return []
    first = exists().where(
        entitlements.c.id == table.c.entitlement_id,
        *in_catalog(entitlements.c.first_plan_key, model_id, plan_id),
    )
    return [and_(*own) | (table.c.plan_key.is_(None) & first.correlate_except(entitlements))]


def owned_by(owner_id: str | None) -> list[Condition]:
    """For a query on `entitlements` alone."""
    return [] if owner_id is None else [entitlements.c.owner_id == owner_id]


def belongs_to(column: ColumnElement[Any], conditions: list[Condition]) -> list[Condition]:
    matching = select(entitlements.c.id).where(*conditions).correlate(None)
    return [column.in_(matching)] if conditions else []


def page_of_ids(
    db: Connection, ids: AnySelect, offset: int, limit: int, beyond: Condition | None = None
) -> tuple[Sequence[UUID], int]:
    """One page of an ordered query for ids, and how many there are in all, `beyond` or not."""
    # Filters differ too much in what they match for one plan to serve them all.
    db.execute(text("SET LOCAL plan_cache_mode = force_custom_plan"))
    db.execute(text(f"SET LOCAL statement_timeout = '{LONGEST_SECONDS}s'"))
    try:
        total = db.scalar(select(func.count()).select_from(ids.order_by(None).subquery())) or 0
        ids = ids if beyond is None else ids.where(beyond)
        # Counted first, because looking for a page that is not there walks a whole index.
        return (db.scalars(ids.offset(offset).limit(limit)).all() if offset < total else []), total
    except exc.OperationalError as error:
        if isinstance(error.orig, QueryCanceled):
            message = f"The list took more than {LONGEST_SECONDS} s. Narrow it with a filter."
            raise Unavailable(message) from None
        raise
