"""What the list queries share: the entitlement's context, search and paging."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    Text,
    false,
    func,
    literal_column,
    or_,
    select,
    text,
)

from persistence.tables import ENTITLEMENT_SEARCH_TEXT, entitlements, models, plans

AnyRow = Row[*tuple[Any, ...]]
AnySelect = Select[*tuple[Any, ...]]
Condition = ColumnElement[bool]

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
ENTITLEMENTS_IN_CONTEXT = entitlements.join(plans).join(models)


def as_uuid(value: str) -> UUID | None:
    """Ids are opaque text to callers, so one that is no UUID simply matches nothing."""
    with suppress(ValueError):
        return UUID(value.strip())
    return None


def contains(column: ColumnElement[Any], search: str) -> Condition:
    escaped = search.replace("\\", "\\\\").replace("%", r"\%").replace("_", r"\_")
    return column.ilike(f"%{escaped}%")


def entitlement_matches(search: str) -> Condition:
    """By reference, owner, number or id. For a query on `entitlements` alone."""
    matches = []
    if "\n" not in search:  # That separates the fields.
        matches.append(contains(literal_column(ENTITLEMENT_SEARCH_TEXT, Text), search))
    digits = search.removeprefix("#")
    if digits.isascii() and digits.isdigit() and len(digits) < 19:
        matches.append(entitlements.c.number == int(digits))
    if as_uuid(search):
        matches.append(entitlements.c.id == as_uuid(search))
    return or_(false(), *matches)


def in_catalog(model_id: str | None, plan_id: str | None) -> list[Condition]:
    """For a query on `entitlements` alone."""
    conditions = [entitlements.c.plan_key == plan_id] if plan_id else []
    if model_id:
        in_model = select(plans.c.key).where(plans.c.model_key == model_id)
        conditions.append(entitlements.c.plan_key.in_(in_model))
    return conditions


def belongs_to(column: ColumnElement[Any], conditions: list[Condition]) -> list[Condition]:
    matching = select(entitlements.c.id).where(*conditions).correlate(None)
    return [column.in_(matching)] if conditions else []


def page_of_ids(
    db: Connection, ids: AnySelect, offset: int, limit: int
) -> tuple[Sequence[UUID], int]:
    """One page of an ordered query for ids, and how many there are in all."""
    # Filters differ too much in what they match for one plan to serve them all.
    db.execute(text("SET LOCAL plan_cache_mode = force_custom_plan"))
    total = db.scalar(select(func.count()).select_from(ids.order_by(None).subquery())) or 0
    return (db.scalars(ids.offset(offset).limit(limit)).all() if offset < total else []), total
