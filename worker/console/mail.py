"""Mail to customers: the lists, what one says, and trying it again."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from fastapi import Response

from domain.model.records import Entitlement
from persistence.lists import entitlements
from persistence.outbox import mail
from persistence.outbox.mail import Mail
from tasks.commands.confirming import Done
from tasks.delivering.compose import CannotCompose
from tasks.delivering.mail import Draft, drafts
from tasks.runtime.work import Work
from worker.console.visit import Visit, page_router
from worker.inputs.fields import Paging, known_id

router = page_router()

MOST_LISTED = 50


@dataclass(frozen=True)
class ShownMail:
    mail: Mail
    entitlement: Entitlement
    subject: str
    text: str
    link: str | None


class _MailQuery(Paging):
    view: Literal["unsent", "untold"] | None = None


@router.get("/mail")
def mail_list(visit: Visit) -> Response:
    query = visit.parsed(_MailQuery)
    span = (query.page - 1) * query.page_size, query.page_size

    def read(work: Work) -> Response:
        is_on = work.switches.mail_is_on
        page = partial(visit.page, "mails.html", query=query, is_on=is_on)
        if query.view == "untold":
            ids, total = mail.declined_and_untold(work.db, *span, mail_is_on=is_on)
            untold = [entitlements.get(work.db, each, work.now).entitlement for each in ids]
            return page(rows=untold, total=total)
        mails, total = mail.page(work.db, *span, in_trouble=query.view == "unsent")
        return page(rows=listed(work, mails), total=total)

    return visit.services.transact(read)


@router.get("/mail/{id}")
def one_mail(visit: Visit, id: str) -> Response:
    def read(work: Work) -> Response:
        # The link acts for the customer, so a viewer gets the mail without it.
        (draft,) = drafts(work, [mail.get(work.db, known_id(id, "mail"))], with_link=visit.may_act)
        return visit.page("mail.html", shown=_shown(work, draft))

    return visit.services.transact(read)


@router.post("/mail/{id}/retry")
def retry(visit: Visit, id: str) -> Response:
    visit.require_operator()
    mail_id = known_id(id, "mail")

    def run(work: Work) -> Done:
        mail.retry(work.db, mail_id)
        return Done("", f"/mail/{mail_id}")

    return visit.act(run)


def listed(work: Work, mails: list[Mail]) -> list[ShownMail]:
    return [_shown(work, draft) for draft in drafts(work, mails, with_link=False)]


def _shown(work: Work, draft: Draft) -> ShownMail:
    entitlement = draft.subscription.entitlement
    try:
        message = draft.message(work.settings)
    except CannotCompose as error:
        return ShownMail(draft.mail, entitlement, "A mail that cannot be shown", str(error), None)
    body = message.get_body(("plain",))
    text = body.get_content() if body else ""
    return ShownMail(draft.mail, entitlement, str(message["Subject"]), text, draft.link)
