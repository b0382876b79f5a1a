"""What is stored about each entitlement's coming renewals, which is far quicker than loading it."""

from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from pydantic import TypeAdapter
from sqlalchemy import Connection, func, select, text

from domain.model.expectation import Expectation
from persistence.schema.tables import entitlements


class Stored(NamedTuple):
    number: int
    entitlement_id: UUID
    run_at: datetime | None
    expected: Expectation | None  # None too if it is out of date, or an upgrade or a pack is open.


_PARSED = TypeAdapter(list[Stored])
_AFTER = text("""
    SELECT CAST(coalesce(json_agg(json_build_array(number, e.id, run_at, expected) ORDER BY number),
                         '[]') AS text)
      FROM (SELECT * FROM entitlements WHERE number > :number ORDER BY number LIMIT :limit) AS e
      LEFT JOIN LATERAL (
               SELECT run_at, expected FROM operations
                WHERE id = e.operation_id AND e.upgrade_id IS NULL AND e.pack_id IS NULL
                  AND CAST(expected ->> 'plan_version' AS integer)
                      = (SELECT version FROM plans WHERE key = expected ->> 'plan_key')
                LIMIT 1) AS o ON true
""")


def count(db: Connection) -> int:
    return db.execute(select(func.count()).select_from(entitlements)).scalar_one()


def after(db: Connection, number: int, limit: int) -> list[Stored]:
    return _PARSED.validate_json(db.scalar(_AFTER, {"number": number, "limit": limit}))
