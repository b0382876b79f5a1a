"""Write domain records. Any number of them, new and changed, takes one statement."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import lru_cache
from itertools import compress, count
from operator import attrgetter, is_not
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter
from sqlalchemy import Column, Connection, Row, Table

from domain.model import records
from domain.model.credits import Balance, Lot
from domain.model.records import Record
from persistence.connection.database import direct, id_array
from persistence.schema import tables

TABLES: dict[type[Record], Table] = {
    records.Entitlement: tables.entitlements,
    records.Operation: tables.operations,
    records.Statement: tables.statements,
    records.Charge: tables.charges,
    records.Refund: tables.refunds,
    Balance: tables.balances,
    Lot: tables.lots,
    records.Period: tables.periods,
    records.Lapse: tables.lapses,
    records.Attempt: tables.attempts,
    records.LedgerEntry: tables.ledger,
}
R = TypeVar("R", bound=Record)
Loaded = tuple[Record, tuple[Any, ...]]  # With the values that it was loaded with.

_ONLY_RESTATED = ["expected"]
_FIELDS = {kind: [field.name for field in fields(kind)] for kind in TABLES}
_VALUES: dict[type[Record], Callable[[Record], tuple[Any, ...]]] = {
    kind: attrgetter(*names) for kind, names in _FIELDS.items()
}
_KEYS = {kind: [column.name for column in table.primary_key] for kind, table in TABLES.items()}
_LISTS: dict[type[Record], TypeAdapter[Any]] = {
    kind: TypeAdapter(list[kind])  # type: ignore[valid-type]
    for kind in TABLES
}


def columns(kind: type[Record]) -> list[Column[Any]]:
    """In the order of the record's fields, so that `kind(*row)` builds it."""
    return [TABLES[kind].c[name] for name in _FIELDS[kind]]


def from_row(kind: type[R], row: Row[Any]) -> R:
    """With its JSON values parsed. Other columns of the row are passed over."""
    record: R = _LISTS[cast(type[Record], kind)].validate_python([row._asdict()])[0]
    return record


def values(record: Record) -> tuple[Any, ...]:
    return _VALUES[type(record)](record)


def is_changed(record: Record, before: tuple[Any, ...]) -> bool:
    """A new expectation is no change: nobody's RowVersion goes stale for it."""
    return _differences(type(record), before, values(record)) not in ([], _ONLY_RESTATED)


def write(db: Connection, loaded: Iterable[Loaded], new: Iterable[Record]) -> None:
    restated: list[Record] = []
    changed: dict[type[Record], list[Record]] = defaultdict(list)
    differing: dict[type[Record], set[str]] = defaultdict(set)
    for record, before in loaded:
        if (after := values(record)) != before:
            kind = type(record)
            if (names := _differences(kind, before, after)) == _ONLY_RESTATED:
                restated.append(record)
            else:
                changed[kind].append(record)
                differing[kind].update(names)
    if restated:
        _restate(db, restated)
    added: dict[type[Record], list[Record]] = defaultdict(list)
    for record in new:
        added[type(record)].append(record)

    parameters: dict[str, object] = {}
    for kind, group in changed.items():
        wanted = {"__all__": {*_KEYS[kind], *differing[kind]}}
        parameters[f"changed_{TABLES[kind].name}"] = (
            _LISTS[kind].dump_json(group, include=wanted).decode()
        )
        parameters[f"{TABLES[kind].name}_ids"] = id_array(map(attrgetter(_KEYS[kind][0]), group))
    for kind, group in added.items():
        parameters[f"new_{TABLES[kind].name}"] = (
            _LISTS[kind].dump_json(group, exclude_none=True).decode()
        )
    if parameters:
        updates = frozenset((kind, frozenset(names)) for kind, names in differing.items())
        direct(db, _statement(updates, frozenset(added)), parameters)


def _restate(db: Connection, operations: list[Record]) -> None:
    rows = _LISTS[records.Operation].dump_json(operations, include={"__all__": {"id", "expected"}})
    ids = id_array(map(attrgetter("id"), operations))
    statement = _update(records.Operation, frozenset(_ONLY_RESTATED), is_versioned=False)
    direct(db, statement, {"changed_operations": rows.decode(), "operations_ids": ids})


def _differences(kind: type[Record], before: tuple[Any, ...], after: tuple[Any, ...]) -> list[str]:
    """Most values are the very same objects, and to compare an id with itself is slow."""
    replaced = compress(count(), map(is_not, before, after))
    return [_FIELDS[kind][index] for index in replaced if before[index] != after[index]]


@lru_cache(maxsize=512)
def _statement(
    updates: frozenset[tuple[type[Record], frozenset[str]]], inserts: frozenset[type[Record]]
) -> str:
    changed, parts = dict(updates), []
    for kind, table in TABLES.items():
        if kind in changed:
            parts.append(f"update_{table.name} AS ({_update(kind, changed[kind])})")
        if kind in inserts:
            # Reading the update's result runs it first: an operation closes before the next opens.
            after = ""
            if kind in changed:
                after = f" WHERE (SELECT count(*) FROM update_{table.name}) > 0"
            parts.append(f"insert_{table.name} AS ({_insert(kind)}{after})")
    return f"WITH {', '.join(parts)} SELECT"


def _insert(kind: type[Record]) -> str:
    table = TABLES[kind].name
    names = ",".join(column.name for column in columns(kind) if column.server_default is None)
    return f"INSERT INTO {table} ({names}) SELECT {names} FROM {_rows(table, 'new')}"


def _update(kind: type[Record], names: frozenset[str], *, is_versioned: bool = True) -> str:
    table, key = TABLES[kind].name, _KEYS[kind]
    changes = [f"{name} = given.{name}" for name in sorted(names)]
    if is_versioned and "row_version" in TABLES[kind].c:
        changes.append("row_version = DEFAULT")
    same = " AND ".join(f"{table}.{name} = given.{name}" for name in key)
    # The ids repeat what the join says, but make the planner use the index.
    return (
        f"UPDATE {table} SET {', '.join(changes)} FROM {_rows(table, 'changed')}"
        f" WHERE {same} AND {table}.{key[0]} = ANY(%({table}_ids)s) RETURNING 1"
    )


def _rows(table: str, which: str) -> str:
    return f"json_populate_recordset(NULL::{table}, CAST(%({which}_{table})s AS json)) AS given"
