"""Domain records to rows and back. Any number of them is written by one statement."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import cache
from operator import attrgetter
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import Column, Connection, Table, TextClause, text

from domain import records
from domain.records import Record
from persistence import tables

TABLES: dict[type[Record], Table] = {
    records.Entitlement: tables.entitlements,
    records.Operation: tables.operations,
    records.Statement: tables.statements,
    records.Balance: tables.balances,
    records.Period: tables.periods,
    records.Attempt: tables.attempts,
    records.LedgerEntry: tables.ledger,
}
_FIELDS = {kind: [field.name for field in fields(kind)] for kind in TABLES}
_VALUES: dict[type[Record], Callable[[Record], tuple[Any, ...]]] = {
    kind: attrgetter(*names) for kind, names in _FIELDS.items()
}
_LISTS: dict[type[Record], TypeAdapter[Any]] = {
    kind: TypeAdapter(list[kind])  # type: ignore[valid-type]
    for kind in TABLES
}


def columns(kind: type[Record]) -> list[Column[Any]]:
    """In the order of the record's fields, so that `kind(*row)` builds it."""
    return [TABLES[kind].c[name] for name in _FIELDS[kind]]


def values(record: Record) -> tuple[Any, ...]:
    return _VALUES[type(record)](record)


def insert_all(db: Connection, new: Iterable[Record]) -> None:
    if groups := _by_kind(new):
        db.execute(_combined(_insert, frozenset(groups)), _documents(groups))


def update_all(db: Connection, changed: Iterable[Record]) -> None:
    if groups := _by_kind(changed):
        parameters = _documents(groups)
        for kind, group in groups.items():
            key = _key(kind)[0]
            parameters[f"{TABLES[kind].name}_ids"] = [getattr(record, key) for record in group]
        db.execute(_combined(_update, frozenset(groups)), parameters)


def _by_kind(mixed: Iterable[Record]) -> dict[type[Record], list[Record]]:
    groups: dict[type[Record], list[Record]] = {kind: [] for kind in TABLES}
    for record in mixed:
        groups[type(record)].append(record)
    return {kind: group for kind, group in groups.items() if group}


def _documents(groups: dict[type[Record], list[Record]]) -> dict[str, Any]:
    return {
        TABLES[kind].name: _LISTS[kind].dump_json(group, exclude_none=True).decode()
        for kind, group in groups.items()
    }


@cache
def _combined(part: Callable[[type[Record]], str], kinds: frozenset[type[Record]]) -> TextClause:
    parts = [f"write_{TABLES[kind].name} AS ({part(kind)})" for kind in TABLES if kind in kinds]
    return text(f"WITH {', '.join(parts)} SELECT")


def _insert(kind: type[Record]) -> str:
    table, names = TABLES[kind].name, ", ".join(_written(kind))
    return f"INSERT INTO {table} ({names}) SELECT {names} FROM {_rows(table)}"


def _update(kind: type[Record]) -> str:
    table, key = TABLES[kind].name, _key(kind)
    changes = [f"{name} = new.{name}" for name in _written(kind) if name not in key]
    if "row_version" in TABLES[kind].c:
        changes.append("row_version = DEFAULT")
    same = " AND ".join(f"{table}.{name} = new.{name}" for name in key)
    # The ids repeat what the join says, but make the planner use the index.
    return (
        f"UPDATE {table} SET {', '.join(changes)} FROM {_rows(table)}"
        f" WHERE {same} AND {table}.{key[0]} = ANY(:{table}_ids)"
    )


def _rows(table: str) -> str:
    return f"json_populate_recordset(NULL::{table}, CAST(:{table} AS json)) AS new"


def _key(kind: type[Record]) -> list[str]:
    return [column.name for column in TABLES[kind].primary_key]


def _written(kind: type[Record]) -> list[str]:
    return [column.name for column in columns(kind) if column.server_default is None]
