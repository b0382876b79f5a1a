"""Find a row that would be an owner's second live subscription in an exclusive model."""

from collections.abc import Iterator

from domain.commands.import_row import Move
from domain.renewal import timeline
from domain.renewal.siblings import live_plans
from persistence.reports import doubles
from persistence.subscriptions import store
from tasks.importing.rows import Remark
from tasks.runtime.services import Services
from tasks.runtime.work import Work


class SecondSubscriptions:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._models = services.transact(lambda work: doubles.exclusive_plans(work.db))
        self._first: dict[tuple[str, str], str] = {}  # In words, by owner and model.

    def remarks(self, moves: list[tuple[int, Move]]) -> Iterator[Remark]:
        """`moves` are the file's next new rows, each with its line."""
        new = {line: move for line, move in moves if move.offer.plan_key in self._models}
        if new:
            owners = [move.grant.owner_id for move in new.values()]
            self._services.transact(lambda work: self._note_the_stored(work, owners))
        for line, move in new.items():
            owner, model = move.grant.owner_id, self._models[move.offer.plan_key]
            reference = move.grant.external_reference
            if first := self._first.get((owner, model)):
                message = (
                    f"{reference!r} would be a second live subscription of {owner!r} "
                    f"in the exclusive model {model!r}, beside {first}"
                )
                yield Remark(line, "Owner", message)
            else:
                self._first[owner, model] = f"{reference!r} on line {line}"

    def _note_the_stored(self, work: Work, owners: list[str]) -> None:
        for stored in store.load(work.db, doubles.owned_by_any(work.db, owners)):
            timeline.advance(stored, work.now)
            entitlement = stored.entitlement
            name = f"the stored {entitlement.external_reference or str(entitlement.id)!r}"
            for plan_key in live_plans(stored) & self._models.keys():
                self._first.setdefault((entitlement.owner_id, self._models[plan_key]), name)
