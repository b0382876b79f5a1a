"""Requests that consume, adjust or reverse."""

from worker.inputs.entitlements import Reasoned
from worker.inputs.fields import Instant, Quantity, RequiredText, added_later


class QuantityChange(Reasoned):
    limit_key: RequiredText
    quantity: Quantity


class Adjustment(QuantityChange):
    lasting: bool = added_later(False)
    expires_at_utc: Instant | None = added_later()


class Reversal(Reasoned):
    consume_ledger_entry_id: RequiredText
    quantity: Quantity | None = None
    keep_expiry: bool = added_later(False)
