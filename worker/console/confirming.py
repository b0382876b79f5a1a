"""Show what an action would do by rehearsing it, and then do just that or ask again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from uuid import UUID

from fastapi import Response

from domain.errors import NotFound, Refusal
from domain.model.subscription import Caveat, Subscription
from domain.reports.forecast import Expected, expected_renewals
from persistence import catalog
from persistence.lists import entitlements
from tasks.commands.confirming import STALE, Done, token_for
from tasks.runtime.work import Work
from worker.console.labels import labelled
from worker.console.visit import Visit
from worker.views.changes import changes, once_paid
from worker.views.free_time import free_time
from worker.views.outlook import outlook, standing
from worker.views.responses import status_of

ASKED_AGAIN = "This has changed since it was shown, so nothing was done. Here is how it stands."


@dataclass(frozen=True)
class Action:
    title: str
    done: str
    run: Callable[[Visit, Work, UUID], str | None]  # It may return a line for the confirmation.


@dataclass(frozen=True)
class Subject:
    """The customer or the operation that an action is for."""

    noun: str
    id: UUID
    entitlement_id: UUID
    row_version: UUID | None
    page: Callable[[Visit, UUID, int, str], Response]  # Where a refusal is shown.


@dataclass(frozen=True)
class Outcome:
    """All that a confirmation says of an action."""

    before: Subscription
    after: Subscription
    states: list[tuple[str, str]]
    changes: list[str]
    once_paid: list[str]
    note: str | None
    warnings: list[Caveat]
    free_time: str | None
    loses_access: bool
    bills: list[Expected]

    @property
    def summary(self) -> str:
        """Without the balances and the times of day, which move while the page is open."""
        entitlement, upgrade = self.after.entitlement, self.after.upgrade
        bought = upgrade and upgrade.operation.upgrade
        terms = (entitlement.terms, entitlement.coming_terms, bought and bought.purchase)
        bills = [(each.amount, each.currency) for each in self.bills]
        warnings = [each.code for each in self.warnings]
        said = (self.states, self.note, self.free_time, self.loses_access)
        return repr((terms, bills, warnings, said))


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


def carry_out(visit: Visit, action: Action, subject: Subject) -> Response:
    address = f"{visit.request.url.path.rpartition('/')[0]}?done={action.done}"

    def run(work: Work) -> Done:
        return Done(_outcome(visit, work, action, subject).summary, address)

    try:
        return visit.act(run)
    except Refusal as refusal:
        if "Quote" in visit.fields and refusal.code in (STALE, "stale_row_version"):
            visit.fields.pop("RowVersion", None)
            return confirmation(visit, action, subject, again=True)
        return subject.page(visit, subject.id, *explained(refusal, subject.noun))


def confirmation(visit: Visit, action: Action, subject: Subject, again: bool = False) -> Response:
    visit.fields.setdefault("RowVersion", str(subject.row_version))

    def ask(work: Work) -> Response:
        outcome = _outcome(visit, work, action, subject)
        return question(
            visit,
            work,
            "confirm.html",
            outcome.summary,
            again,
            title=action.title,
            address=visit.request.url.path.removesuffix("/confirm"),
            **vars(outcome) | {"warnings": [each.message for each in outcome.warnings]},
        )

    try:
        return visit.services.rehearse(ask)
    except Refusal as refusal:
        return subject.page(visit, subject.id, *explained(refusal, subject.noun))


def question(
    visit: Visit, work: Work, template: str, summary: str, again: bool, /, **values: object
) -> Response:
    """A page whose form sends back what was entered, with a token for what the page shows."""
    token = token_for(work, visit.asked, summary)
    return visit.page(
        template,
        409 if again else 200,
        error=ASKED_AGAIN if again else "",
        sent_back=visit.entered | {"csrf": visit.csrf, "Quote": token},
        entered=labelled(visit.entered, visit.request.url.path, plan_names(work)),
        **values,
    )


def _outcome(visit: Visit, work: Work, action: Action, subject: Subject) -> Outcome:
    now, names = work.now, plan_names(work)
    before = entitlements.get(work.db, subject.entitlement_id, now, every_lot=True)
    note = action.run(visit, work, subject.id)
    now = work.now
    after = entitlements.get(work.db, subject.entitlement_id, now, every_lot=True)
    return Outcome(
        before,
        after,
        [(standing(each, now), outlook(each, names, now)) for each in (before, after)],
        changes(before, after, names, now),
        once_paid(before, after, names, now),
        note,
        work.warnings,
        free_time(before, after),
        before.has_access(now) and not after.has_access(now),
        [each for each in expected_renewals(after.copy(), now, until=now) if each.amount],
    )
