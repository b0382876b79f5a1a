"""Act on one subscription. At a terminal, first say what follows and ask."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar
from uuid import UUID

import typer

from domain.model.subscription import Caveat
from persistence.lists import entitlements, operations
from tasks.runtime.work import Work
from worker.cli.confirming import as_shown
from worker.cli.entitlement_report import consequences
from worker.cli.output import warn
from worker.cli.shared import may_ask, transact, warning_lines

T = TypeVar("T")

Step = Callable[[Work], T]


@dataclass(frozen=True)
class _Outcome(Generic[T]):
    result: T
    lines: list[str]


def act_on_subscription(
    entitlement_id: UUID,
    step: Step[T],
    question: str,
    yes: bool,
    note: Callable[[Work, T], str] | None = None,
    *,
    summary: Callable[[T], str] | None = None,
    operation_id: UUID | None = None,
) -> T:
    """`note` adds a line to the question. A yes does not cover a change made since it was asked.

    Every line has to hold. Where time alone moves some, a `summary` says what has to instead.
    """

    def act(work: Work) -> tuple[_Outcome[T], str]:
        work.lock_entitlement(entitlement_id)
        before = entitlements.get(work.db, entitlement_id, work.now, every_lot=True)
        versions = [before.entitlement.row_version]
        if operation_id:
            versions.append(operations.get(work.db, operation_id).row_version)
        result = step(work)
        lines = consequences(work, entitlement_id, before)
        if note:
            lines.append(note(work, result))
        return _Outcome(result, lines), repr((versions, summary(result) if summary else lines))

    return _asked(question, act) if may_ask(yes) else transact(step)


def act_on_operation(
    operation_id: UUID,
    step: Step[T],
    question: str,
    yes: bool,
    note: Callable[[Work, T], str] | None = None,
) -> T:
    row = transact(lambda work: operations.get(work.db, operation_id))
    return act_on_subscription(
        row.entitlement_id, step, question, yes, note, operation_id=operation_id
    )


def start_subscription(step: Step[UUID], question: str, yes: bool) -> UUID:
    def act(work: Work) -> tuple[_Outcome[UUID], str]:
        entitlement_id = step(work)
        lines = consequences(work, entitlement_id)
        # Of a new subscription, only a warning tells that somebody else has granted it meanwhile.
        return _Outcome(entitlement_id, lines), repr((lines, [each.code for each in work.warnings]))

    return _asked(question, act) if may_ask(yes) else transact(step)


def _asked(question: str, act: Callable[[Work], tuple[_Outcome[T], str]]) -> T:
    def ask(outcome: _Outcome[T], warnings: list[Caveat]) -> None:
        """All on standard error, which leaves standard output to the result."""
        if any(each.code == "already_recorded" for each in warnings):
            return  # It changes nothing.
        for line in (*outcome.lines, *warning_lines(warnings)):
            warn(line, "none")
        typer.confirm(question, abort=True, err=True)

    return as_shown(act, ask).result
