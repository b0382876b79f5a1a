"""Tell a subscription what became of its notice of a higher price.

Call these before the outbox's row is written: an erasure also locks the subscription first.
"""

import json
from uuid import UUID

from domain.model.states import AnnouncementKind
from domain.renewal import notice_delivery
from persistence.outbox.mail import Mail
from tasks.runtime.work import Work


def note_mail_sent(work: Work, mail: Mail) -> None:
    if mail.letter.bill_kind is AnnouncementKind.PRICE_CHANGE:
        subscription = work.lock_entitlement(mail.entitlement_id)
        notice_delivery.note_mail_sent(subscription.entitlement, mail.letter.at)
        work.save(enqueue=False)


def note_mail_failed(work: Work, mail: Mail, *, is_refused: bool) -> None:
    if mail.letter.bill_kind is AnnouncementKind.PRICE_CHANGE:
        entitlement = work.lock_entitlement(mail.entitlement_id).entitlement
        notice_delivery.note_mail_failed(entitlement, mail.letter.at, is_refused=is_refused)
        work.save(enqueue=False)


def note_no_address(work: Work, mail: Mail) -> None:
    if mail.letter.bill_kind is AnnouncementKind.PRICE_CHANGE:
        subscription = work.lock_entitlement(mail.entitlement_id)
        notice_delivery.note_no_address(subscription.entitlement, mail.letter.at)
        work.save(enqueue=False)


def note_event_delivered(work: Work, body: str) -> None:
    data = json.loads(body).get("data", {})
    if data.get("Kind") == AnnouncementKind.PRICE_CHANGE:
        subscription = work.lock_entitlement(UUID(data["EntitlementId"]))
        notice_delivery.note_event_delivered(subscription.entitlement, data["Sequence"])
        work.save(enqueue=False)
