"""Who owns the subscriptions with certain external references."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, Connection, select

from persistence.schema import tables

_column = tables.entitlements.c


def owners(db: Connection, references: Sequence[str]) -> dict[str, str]:
    return _owners(db, _column.external_reference.in_(references))


def owners_of_padded(db: Connection) -> dict[str, str]:
    """Of the references that are numbers with a leading zero."""
    return _owners(db, _column.external_reference.regexp_match("^0[0-9]+$"))


def _owners(db: Connection, wanted: ColumnElement[bool]) -> dict[str, str]:
    rows = db.execute(select(_column.external_reference, _column.owner_id).where(wanted))
    return {row.external_reference: row.owner_id for row in rows}
