"""Forget what has served its purpose. The ledger and the statements are never pruned."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import Connection

from persistence.operating import users
from persistence.outbox import events, mail
from tasks.runtime.services import Services

_CHUNK = 10_000  # To a transaction, so that none runs long.


@dataclass(frozen=True)
class Pruned:
    events: int
    answers: int
    mails: int


def prune(services: Services, older_than: timedelta) -> Pruned:
    def in_chunks(delete: Callable[[Connection, timedelta, int], int]) -> int:
        total = 0
        while count := services.transact(lambda work: delete(work.db, older_than, _CHUNK)):
            total += count
        return total

    return Pruned(
        in_chunks(events.delete_delivered),
        in_chunks(users.delete_answers),
        in_chunks(mail.delete_finished),
    )
