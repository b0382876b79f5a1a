"""Every question: rehearse the use case, show what it did, and on a yes do just that."""

from collections.abc import Callable
from typing import TypeVar

from domain.errors import Conflict
from domain.model.subscription import Caveat
from tasks.commands.confirming import STALE, Done, confirmed, token_for
from tasks.runtime.work import Work
from worker.cli.flags import refusals_in_flags
from worker.cli.output import warn
from worker.cli.shared import connected, transact

T = TypeVar("T")

Summarized = Callable[[Work], tuple[T, str]]  # Its result, and all of it that has to hold.
_REQUEST = "cli"  # The token never leaves this process.


def as_shown(
    act: Summarized[T],
    ask: Callable[[T, list[Caveat]], None],
    rehearsal: Summarized[T] | None = None,
) -> T:
    """`ask` raises on a no. No lock is held while it waits, so the result may come out otherwise.

    A `rehearsal` stands in for an `act` that would hold up too many customers.
    """
    results: list[T] = []

    def rehearse(work: Work) -> tuple[T, list[Caveat], str]:
        result, summary = (rehearsal or act)(work)
        return result, work.warnings, token_for(work, _REQUEST, summary)

    def carry_out(work: Work) -> T:
        def run() -> Done:
            result, summary = act(work)
            results.append(result)
            return Done(summary, answer="")

        confirmed(work, token, _REQUEST, run)
        return results[-1]

    while True:
        with refusals_in_flags():
            shown, warnings, token = connected().rehearse(rehearse)
        ask(shown, warnings)
        try:
            return transact(carry_out)
        except Conflict as refusal:
            if refusal.code != STALE:
                raise
            warn("That no longer holds, so nothing was done. Here is how it stands now.")
