"""Mail a new link to a customer whose old one has run out."""

from datetime import timedelta

from domain.model.records import Entitlement
from domain.reports.letters import Letter, LetterKind
from persistence.lists import entitlements
from persistence.outbox import mail
from tasks.operating.links import signed_for
from tasks.runtime.work import Work

_AT_MOST_EVERY = timedelta(days=1)
_MORE_THAN_A_DAYS_MAIL = 100


def once_behind(work: Work, token: str) -> Entitlement | None:
    """None unless only its age keeps the link from working."""
    signed = signed_for(work, token)
    return entitlements.get(work.db, signed.entitlement_id).entitlement if signed else None


def send(work: Work, token: str) -> None:
    """Only to the address on file. It does not say whether it did, so a stranger learns nothing."""
    signed = signed_for(work, token)
    if signed is None:
        return
    it = work.lock_entitlement(signed.entitlement_id).entitlement  # Two at once send one.
    was_sent_lately = any(
        each.letter.kind is LetterKind.NEW_LINK and work.now - each.letter.at < _AT_MOST_EVERY
        for each in mail.of_entitlement(work.db, it.id, _MORE_THAN_A_DAYS_MAIL)
    )
    if it.email and not was_sent_lately:
        letter = Letter(LetterKind.NEW_LINK, work.now, it.period_number, it.terms, None, work.now)
        mail.add(work.db, [(it.id, letter)])
