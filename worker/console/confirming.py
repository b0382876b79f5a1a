"""Show what an action would do, by doing it in a transaction that is then rolled back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NoReturn
from uuid import UUID

from fastapi import Response

from domain.errors import NotFound, Refusal
from domain.reports.forecast import expected_renewals
from persistence import catalog
from persistence.lists import entitlements
from tasks.runtime.work import Work
from worker.console.visit import Visit
from worker.views.changes import changes, once_paid
from worker.views.free_time import free_time
from worker.views.outlook import outlook, standing
from worker.views.responses import status_of


@dataclass(frozen=True)
class Action:
    title: str
    done: str
    run: Callable[[Visit, Work, UUID], str | None]  # It may return a line for the confirmation.


class _Rehearsed(Exception):
    """Carries the page out of the transaction, which therefore commits and publishes nothing."""

    def __init__(self, page: Response) -> None:
        self.page = page


def named(actions: Mapping[str, Action], name: str) -> Action:
    if name not in actions:
        raise NotFound("not_found", "There is no page at this address.")
    return actions[name]


def explained(refusal: Refusal, noun: str) -> tuple[int, str]:
    """The status and the message for the page that the form came from."""
    stale = (
        f"This {noun} has changed since you opened it, so nothing was done. Here is how it stands."
    )
    return status_of(refusal), stale if refusal.code == "stale_row_version" else refusal.message


def plan_names(work: Work) -> dict[str, str]:
    return {key: plan.plan_name for key, plan in catalog.plan_names(work.db).items()}


def carry_out(visit: Visit, action: Action, target: UUID, page: str) -> Response:
    def run(work: Work) -> str:
        action.run(visit, work, target)
        return f"{page}?done={action.done}"

    return visit.act(run)


def confirmation(visit: Visit, action: Action, target: UUID, entitlement_id: UUID) -> Response:
    def rehearse(work: Work) -> NoReturn:
        now, names = work.now, plan_names(work)
        before = entitlements.get(work.db, entitlement_id, now)
        note = action.run(visit, work, target)
        after = entitlements.get(work.db, entitlement_id, now)
        spare = entitlements.get(work.db, entitlement_id, now)  # The forecast uses it up.
        page = visit.page(
            "confirm.html",
            title=action.title,
            address=visit.request.url.path.removesuffix("/confirm"),
            before=before,
            after=after,
            states=[(standing(each, now), outlook(each, names, now)) for each in (before, after)],
            changes=changes(before, after, names, now),
            once_paid=once_paid(before, after, names, now),
            note=note,
            warnings=[each.message for each in work.warnings],
            free_time=free_time(before, after),
            loses_access=before.has_access(now) and not after.has_access(now),
            bills=[each for each in expected_renewals(spare, now, until=now) if each.amount],
        )
        raise _Rehearsed(page)

    try:
        return visit.services.transact(rehearse)
    except _Rehearsed as rehearsed:
        return rehearsed.page
