"""What the list queries share: the entitlement's context, search and paging."""

from collections.abc import Sequence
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


def contains(column: ColumnElement[Any], search: str) -> Condition:
    """Whatever the case and the accents, on either side."""
    escaped = search.replace("\\", "\\\\").replace("%", r"\%").replace("_", r"\_")
    return folded(column).ilike(folded(literal(f"%{escaped}%", Text)))


def entitlement_matches(search: str) -> Condition:
    """By reference, owner, number, id, billing customer or address. For `entitlements` alone."""
    matches = [
        entitlements.c.billing_customer_id == search,
        func.lower(entitlements.c.email) == func.lower(search),
    ]
    if "\n" not in search:  # That separates the fields.
        matches.append(contains(literal_column(ENTITLEMENT_SEARCH_TEXT, Text), search))
    digits = search.removeprefix("#")
    if digits.isascii() and digits.isdigit() and len(digits) < 19:
        matches.append(entitlements.c.number == int(digits))
    if as_uuid(search):
        matches.append(entitlements.c.id == as_uuid(search))
    return or_(*matches)


def operations_paid_as(search: str) -> AnySelect:
    """The ids of those whose bill, payment or refund goes by this whole reference."""
    by_charge = (charges.c.payment_id == search) | (charges.c.external_reference == search)
    bills = union_all(
        select(statements.c.id).where(statements.c.invoice_reference == search).correlate(None),
        select(charges.c.statement_id).where(by_charge).correlate(None),
        select(refunds.c.statement_id).where(refunds.c.external_reference == search),
    )
    is_its_bill = statements.c.id.in_(bills)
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
