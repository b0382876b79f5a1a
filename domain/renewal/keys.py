"""Idempotency keys. One names a period and counts the tries for it, and nothing else goes in.

So a restored database asks under the keys that billing has seen, whichever operations it has lost.
"""

from datetime import datetime
from uuid import UUID, uuid5

from domain.calendar import utc_text
from domain.model.facts import UsedKeys
from domain.model.records import Charge, Entitlement, Operation
from domain.model.states import ChargeState
from domain.renewal.coverage import Coverage


def next_key(entitlement: Entitlement, period: Coverage) -> str:
    used = _used(entitlement, period)
    return f"{_name(entitlement, period)}-{used.count + 1 if used else 1}"


def statement_id(entitlement: Entitlement, operation: Operation, period: Coverage) -> UUID:
    """The period's own name, unless an earlier statement may have taken that."""
    if operation.outside or _used(entitlement, period):
        return own_statement_id(operation)
    return _name(entitlement, period)


def own_statement_id(operation: Operation) -> UUID:
    return uuid5(operation.id, "statement")


def pack_operation_id(entitlement_id: UUID, request_key: str) -> UUID:
    """A pack has no period to be named by, so the request names it."""
    return uuid5(entitlement_id, f"pack {request_key}")


def record_unpaid(entitlement: Entitlement, charge: Charge) -> None:
    """A paid key needs no record, since its period is never billed again."""
    if charge.period_key is None:
        return
    before = _used(entitlement, charge)
    number = int(charge.period_key.rpartition("-")[2])
    count = number - 1 if charge.state is ChargeState.UNSENT else number
    others = (each for each in entitlement.used_keys or () if each is not before)
    entitlement.used_keys = (*others, UsedKeys(charge.starts_at, charge.ends_at, count))


def forget_until(entitlement: Entitlement, paid_until: datetime) -> None:
    kept = tuple(each for each in entitlement.used_keys or () if each.ends_at > paid_until)
    entitlement.used_keys = kept or None


def _name(entitlement: Entitlement, period: Coverage) -> UUID:
    return uuid5(entitlement.id, f"bill {utc_text(period.starts_at)} {utc_text(period.ends_at)}")


def _used(entitlement: Entitlement, period: Coverage | Charge) -> UsedKeys | None:
    for each in entitlement.used_keys or ():
        if (each.starts_at, each.ends_at) == (period.starts_at, period.ends_at):
            return each
    return None
