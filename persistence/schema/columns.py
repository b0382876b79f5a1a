"""Shorthands that keep the table declarations readable."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import (
    CheckConstraint,
    Column,
    ColumnElement,
    DateTime,
    Enum,
    MetaData,
    Uuid,
    cast,
    func,
)
from sqlalchemy.dialects.postgresql import JSONB

metadata = MetaData(
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "fk": "%(table_name)s_%(column_0_name)s_fkey",
    }
)
Instant = DateTime(timezone=True)


def one_of(values: type[StrEnum]) -> Enum:
    """A PostgreSQL enum, which unlike a CHECK costs nothing to prepare for each statement."""
    name = "".join(f"_{c.lower()}" if c.isupper() else c for c in values.__name__).lstrip("_")
    return Enum(
        values, name=name, metadata=metadata, values_callable=lambda e: [m.value for m in e]
    )


def required(name: str, *args: Any, **kwargs: Any) -> Column[Any]:
    return Column(name, *args, nullable=False, **kwargs)


def values(*names: str) -> list[Column[Any]]:
    """Each holds one of `domain.model.facts`, or the like."""
    return [Column(name, JSONB(none_as_null=True)) for name in names]


def instant_in(value: Column[Any], name: str) -> ColumnElement[datetime]:
    return cast(value[name].astext, Instant)


def row_version() -> Column[Any]:
    return required("row_version", Uuid, server_default=func.gen_random_uuid())


def rule(name: str, condition: str) -> CheckConstraint:
    return CheckConstraint(condition, name=name)
