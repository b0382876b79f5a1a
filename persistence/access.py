"""What the access check reads. Most checks take one short statement, which also finds the token."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import Connection

from domain.model.credits import Balance
from domain.model.standing import Essentials
from domain.reports.access import Holding, outline
from persistence.connection.database import direct
from persistence.operating import users
from persistence.subscriptions import store

_ESSENTIALS = ", ".join(field.name for field in fields(Essentials))
# By its text, since a cast of a corrupt plan's price would fail the check.
_IS_PRICED = """
    coalesce(own_price ->> 'amount',
             (SELECT document #>> '{price,amount}' FROM plans WHERE key = plan_key),
             '0') ~ '^[0.]*[1-9]'
    OR addons IS NOT NULL
"""
# The sandbox's clock, and each entitlement with its balance of the limit that is asked about.
# It may run outside a transaction, so it sets the time zone itself.
_OUTLINES = f"""
    SELECT CAST(json_build_array(
               (SELECT frozen_at FROM installation),
               ARRAY(SELECT json_build_array(e, (
                                SELECT json_build_array(CAST(balance AS text), in_plan, unlimited)
                                  FROM balances WHERE entitlement_id = e.id AND key = %(key)s),
                                is_priced)
                       FROM (SELECT {_ESSENTIALS}, {_IS_PRICED} AS is_priced FROM entitlements
                              WHERE owner_id = %(owner_id)s) AS e)) AS text)
      FROM set_config('TimeZone', 'UTC', true)
"""
_OUTLINES_FOR_A_TOKEN = f"SELECT holder.*, ({_OUTLINES}) FROM ({users.HOLDER}) AS holder"
_Limit = tuple[Decimal, bool, bool]
_DOCUMENT = TypeAdapter(tuple[datetime | None, list[tuple[Essentials, _Limit | None, bool]]])


class Owned(NamedTuple):
    preferred_first: Sequence[Holding]  # Priced before free, and then the newest.
    now: datetime


def owned_by(db: Connection, owner_id: str, key: str | None) -> Owned:
    """As they stand now. Of their limits, only the one with this `key` is sure to be there."""
    ((document,),) = direct(db, _OUTLINES, {"owner_id": owner_id, "key": key})
    return _read(db, document, owner_id, key)


def holder_and_owned_by(
    db: Connection, digest: bytes, owner_id: str, key: str | None
) -> tuple[users.Holder, Owned] | None:
    """`users.holder_of` and `owned_by` in one round trip. Without a holder, nothing is read."""
    parameters = {"digest": digest, "owner_id": owner_id, "key": key}
    row = next(iter(direct(db, _OUTLINES_FOR_A_TOKEN, parameters)), None)
    return (row[:-1], _read(db, row[-1], owner_id, key)) if row else None


def _read(db: Connection, document: str, owner_id: str, key: str | None) -> Owned:
    frozen_at, rows = _DOCUMENT.validate_json(document)
    now = frozen_at or datetime.now(UTC)
    # With the plan, since one that has fallen back since it was saved is free.
    priced = {(each.id, each.plan_key) for each, _, is_priced in rows if is_priced}

    def preference(holding: Holding) -> tuple[bool, int]:
        entitlement = holding.entitlement
        return (entitlement.id, entitlement.plan_key) not in priced, -(entitlement.number or 0)

    outlines = (outline(each, _balances(each, key, limit), now) for each, limit, _ in rows)
    owned: list[Holding] = [each for each in outlines if each]
    if len(owned) < len(rows):
        whole, now = store.of_owner(db, owner_id, but=[each.entitlement.id for each in owned])
        owned += whole
    return Owned(sorted(owned, key=preference), now)


def _balances(entitlement: Essentials, key: str | None, limit: _Limit | None) -> list[Balance]:
    if key is None or limit is None:
        return []
    balance, in_plan, unlimited = limit
    return [Balance(entitlement.id, key, balance, in_plan=in_plan, unlimited=unlimited)]
