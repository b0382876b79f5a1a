"""One file for each verb of the API. Each states a fact; `renewal.timeline` draws the rest."""

from domain.commands.adjust import adjust
from domain.commands.buy import buy
from domain.commands.cancel import cancel, cancel_renewals, uncancel
from domain.commands.change import change_terms, keep_price
from domain.commands.consume import consume
from domain.commands.extend import extend
from domain.commands.grant import grant
from domain.commands.method_changed import method_changed
from domain.commands.pause import pause
from domain.commands.record_payment import record_payment
from domain.commands.record_refund import record_refund
from domain.commands.renew import renew_manually
from domain.commands.resolve import resolve
from domain.commands.retry import retry
from domain.commands.reverse import reverse
from domain.commands.revoke import revoke
from domain.commands.suspend import resume, suspend
from domain.commands.undo import undo
from domain.commands.update import update
from domain.commands.upgrade import quote_upgrade, upgrade

__all__ = [
    "adjust",
    "buy",
    "cancel",
    "cancel_renewals",
    "change_terms",
    "consume",
    "extend",
    "grant",
    "keep_price",
    "method_changed",
    "pause",
    "quote_upgrade",
    "record_payment",
    "record_refund",
    "renew_manually",
    "resolve",
    "resume",
    "retry",
    "reverse",
    "revoke",
    "suspend",
    "uncancel",
    "undo",
    "update",
    "upgrade",
]
