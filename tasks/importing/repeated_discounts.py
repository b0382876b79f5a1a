"""Warn of a row whose discount its owner has had. The old system gave it, so the row keeps it."""

from collections.abc import Iterator

from domain.commands.import_row import Move
from persistence.subscriptions import discounts
from tasks.importing.rows import Remark
from tasks.runtime.services import Services


class RepeatedDiscounts:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._first: dict[tuple[str, str], str] = {}  # In words, by owner and discount.

    def remarks(self, moves: list[tuple[int, Move]]) -> Iterator[Remark]:
        """`moves` are the file's next new rows, each with its line."""
        new = {
            line: (move.grant.owner_id, key)
            for line, move in moves
            if (key := move.grant.picks.discount)
        }
        if owners := [owner for owner, _ in new.values()]:
            stored = self._services.transact(lambda work: [*discounts.taken_by(work.db, owners)])
            for owner, key, holder in stored:
                self._first.setdefault((owner, key), f"subscription {holder}")
        for line, (owner, key) in new.items():
            if first := self._first.get((owner, key)):
                message = f"{owner!r} has had {key!r} on {first}, and gets it a second time"
                yield Remark(line, "Discount", message, is_error=False)
            else:
                self._first[owner, key] = f"line {line}"
