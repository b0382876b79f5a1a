"""Send one stored mail to its customer, at least once, unless it is out of date."""

import random
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from email.message import EmailMessage
from email.utils import format_datetime
from functools import partial
from uuid import UUID

import structlog

from domain.catalog.plans import Policy
from domain.model.subscription import Subscription
from domain.renewal.backoff import outage_wait
from domain.reports.last_word import next_bill
from domain.reports.letters import LetterKind, correction, is_still_true
from persistence import catalog
from persistence.lists import entitlements
from persistence.outbox import events, mail
from persistence.outbox.mail import Mail
from tasks.delivering import notices
from tasks.delivering.compose import CannotCompose, check_templates, compose
from tasks.operating.links import customer_url
from tasks.operating.switches import may_send_mail
from tasks.outbound import smtp
from tasks.runtime.services import Services
from tasks.runtime.settings import Settings
from tasks.runtime.work import Work

log = structlog.get_logger()

_BACKOFF = Policy.model_validate({"outage_first_wait": "PT5S"})
_LONGEST_ERROR = 300
_DOCTORS_PATIENCE = 5
# A cancel and a change of mind are confirmed at once. Of further rounds, the last is enough.
_DECISIONS = (LetterKind.CANCELLED, LetterKind.NEXT_BILL)
_DECISIONS_AT_ONCE = 2
_TIME_TO_SETTLE = timedelta(minutes=1)
_MAILS_COMPARED = 100
_SILENT_ON_THE_NEXT_BILL = (LetterKind.PAYMENT_RECOVERED, LetterKind.NEW_LINK)
# A server may quote the address or the link that it objects to, and neither may be kept.
_PRIVATE = re.compile(r"[^\s<]+@[^\s>]+|\S*/customer/\S+")


@dataclass(frozen=True)
class Draft:
    """A stored mail, with what is filled in only when it is sent or shown."""

    mail: Mail
    subscription: Subscription
    plan_names: dict[str, str]
    link: str | None

    def message(self, settings: Settings) -> EmailMessage:
        if settings.mail_from is None:
            raise CannotCompose("RENEWALS_MAIL_FROM is not set for this process.")
        return compose(self.mail.letter, self.subscription, self.plan_names, self.link, settings)


def drafts(work: Work, mails: list[Mail], *, with_link: bool) -> list[Draft]:
    names = {key: plan.plan_name for key, plan in catalog.plan_names(work.db).items()}
    ids = {each.entitlement_id for each in mails}
    found = {key: entitlements.get(work.db, key, work.now) for key in ids}
    links = {key: customer_url(work, found[key].entitlement) for key in ids if with_link}
    return [
        Draft(each, found[each.entitlement_id], names, links.get(each.entitlement_id))
        for each in mails
    ]


def deliver(services: Services, mail_id: UUID) -> str:
    settings = services.settings
    if settings.smtp_url is None:
        return "skipped: RENEWALS_SMTP_URL is not set"
    claimed = services.transact(partial(_claim, mail_id))
    if isinstance(claimed, str):
        return claimed
    if isinstance(claimed, Mail):
        return services.transact(partial(_drop, claimed))
    draft, address, attempts = claimed
    try:
        recipient = smtp.recipient_for(address)
        message = draft.message(settings)
        message["Message-ID"] = f"<{mail_id}@{smtp.sender_domain(settings)}>"
        message["Date"] = format_datetime(draft.mail.created_at)
        smtp.send(settings, message, recipient)
    except (smtp.NotSent, CannotCompose) as failure:
        error = _PRIVATE.sub("…", str(failure))[:_LONGEST_ERROR]
        backoff = outage_wait(_BACKOFF, attempts, random.random())
        wait = None if isinstance(failure, smtp.MailRefused) else backoff
        if isinstance(failure, smtp.AddressRefused):
            services.transact(lambda work: notices.note_no_address(work, draft.mail))
        else:
            is_theirs = isinstance(failure, smtp.NotSent) and failure.is_theirs
            services.transact(
                lambda work: notices.note_mail_failed(work, draft.mail, is_refused=is_theirs)
            )
        services.transact(lambda work: events.record_error(work.db, mail_id, error, wait))
        log.warning("mail not sent", mail_id=str(mail_id), error=error)
        return f"not sent: {error}"
    services.transact(partial(_record_delivery, draft.mail))
    return "sent"


def _record_delivery(sent: Mail, work: Work) -> None:
    notices.note_mail_sent(work, sent)
    events.record_delivery(work.db, sent.id)


def _claim(mail_id: UUID, work: Work) -> tuple[Draft, str, int] | Mail | str:
    """The draft, its address and the attempt's number; a mail to drop; or why nothing is done."""
    claimed = events.claim(work.db, mail_id, work.lease_until) if may_send_mail(work) else None
    if claimed is None:
        return "skipped"
    (draft,) = drafts(work, [mail.get(work.db, mail_id)], with_link=True)
    recipient = draft.subscription.entitlement.email
    is_true = is_still_true(draft.mail.letter, draft.subscription, work.now)
    earlier, later = _other_decisions(work, draft.mail)
    if recipient and is_true and not later:
        settled_in = draft.mail.created_at + _TIME_TO_SETTLE - work.database_now
        if len(earlier) >= _DECISIONS_AT_ONCE and settled_in > timedelta(0):
            mail.postpone(work.db, mail_id, settled_in)
            return "postponed: the customer may change their mind again"
        return draft, recipient, claimed.attempts_made
    return draft.mail


def _drop(unsent: Mail, work: Work) -> str:
    subscription = work.lock_entitlement(unsent.entitlement_id)  # Before the outbox's row.
    has_address = subscription.entitlement.email is not None
    reason = "It was out of date." if has_address else "The customer had no address any more."
    mail.drop(work.db, unsent.id, reason)
    if has_address:
        work.save(enqueue=False)  # Which may itself write a mail.
        _correct_if_owed(work, unsent.entitlement_id)
    else:
        notices.note_no_address(work, unsent)
    return f"dropped: {reason}"


def _correct_if_owed(work: Work, entitlement_id: UUID) -> None:
    """A correction gives way to a later mail. If that is dropped too, it is written anew."""
    newest = mail.of_entitlement(work.db, entitlement_id, _MAILS_COMPARED)
    words = (it for it in newest if it.letter.kind not in _SILENT_ON_THE_NEXT_BILL)
    dropped = []
    for each in words:
        if each.state == "Waiting":
            return
        if each.state != "Dropped":
            break
        dropped.append(each.letter)
    if not any(it.kind is LetterKind.NEXT_BILL or it.also_corrects for it in dropped):
        return
    subscription = work.lock_entitlement(entitlement_id)
    if bill := next_bill(subscription, work.now):
        letters = correction(subscription, bill, work.now)
        work.save(enqueue=False)
        if letters:
            mail.add(work.db, [(entitlement_id, it) for it in letters])


def _other_decisions(work: Work, this: Mail) -> tuple[list[Mail], list[Mail]]:
    """Such mails that were sent in the hour before it, and later ones that take its place."""
    if this.letter.kind not in _DECISIONS:
        return [], []
    newest = mail.of_entitlement(work.db, this.entitlement_id, _MAILS_COMPARED)
    since = this.letter.at - timedelta(hours=1)
    recent = [it for it in newest if it.letter.kind in _DECISIONS and it.letter.at > since]
    return (
        [it for it in recent if it.id < this.id and it.state == "Sent"],
        [it for it in recent if it.id > this.id and it.letter.kind is this.letter.kind],
    )


def mail_problems(settings: Settings) -> Iterator[str]:
    """What would keep mail from going out. It sends none."""
    try:
        smtp.check(settings, _DOCTORS_PATIENCE)
    except smtp.NotSent as error:
        yield f"{str(error).rstrip('.')}. Check RENEWALS_SMTP_URL and RENEWALS_MAIL_FROM."
    try:
        if settings.mail_templates:
            check_templates(settings.mail_templates)
    except CannotCompose as error:
        yield str(error)
