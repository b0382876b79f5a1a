"""Find a new reference that is a stored one, but for the zeros that a spreadsheet drops."""

from collections.abc import Iterator
from functools import cached_property

from persistence.lists import references
from tasks.importing.rows import Arrival, Remark
from tasks.runtime.services import Services


class LostZeros:
    def __init__(self, services: Services) -> None:
        self._services = services

    def remarks(self, new: list[Arrival]) -> Iterator[Remark]:
        numbers = [(row, it) for row in new if (it := row.grant.external_reference or "").isdigit()]
        bare = [_bare(it) for _, it in numbers if it != _bare(it)]
        plain = (
            self._services.transact(lambda work: references.owners(work.db, bare)) if bare else {}
        )
        for row, reference in numbers:
            number = _bare(reference)
            twins = self._padded.get(number, {}) | (
                {number: plain[number]} if number in plain else {}
            )
            for twin, owner in twins.items():
                # Under another customer, it can be another subscription.
                is_same = _bare(owner) == _bare(row.grant.owner_id)
                message = (
                    f"{reference!r} is the stored {twin!r} but for its zeros, and would be a "
                    "second subscription; if they are one, write it as it is stored"
                )
                yield Remark(row.line, "ExternalReference", message, is_error=is_same)

    @cached_property
    def _padded(self) -> dict[str, dict[str, str]]:
        found: dict[str, dict[str, str]] = {}
        stored = self._services.transact(lambda work: references.owners_of_padded(work.db))
        for reference, owner in stored.items():
            found.setdefault(_bare(reference), {})[reference] = owner
        return found


def _bare(text: str) -> str:
    return text.lstrip("0") or "0"
