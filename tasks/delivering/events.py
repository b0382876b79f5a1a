"""Deliver one stored event to the host application, at least once."""

import random
import re
from datetime import timedelta
from functools import partial
from urllib.parse import parse_qsl, unquote, urlsplit
from uuid import UUID

import structlog
from pydantic import SecretStr

from domain.catalog.plans import Policy
from domain.errors import NotFound
from domain.renewal.backoff import outage_wait
from persistence.outbox import events
from persistence.outbox.mail import is_mail
from tasks.delivering import mail, notices
from tasks.delivering.customer_url import with_customer_url
from tasks.outbound import calls
from tasks.outbound.calls import NoReply, Reply
from tasks.outbound.signed_post import post
from tasks.runtime.services import Services
from tasks.runtime.settings import signing_secrets
from tasks.runtime.work import Work

log = structlog.get_logger()

DELIVERIES_AT_ONCE = 8  # For each process.
_LONGEST_EXPLANATION = 300
_SHORTEST_SECRET = 10  # A shorter part of an address is taken for a word, like "webhooks".
# About a day of trying; after that the event waits to be resent.
_BACKOFF = Policy.model_validate({"outage_first_wait": "PT5S", "outage_attempts": 40})


def deliver(services: Services, event_id: UUID) -> str:
    if services.look(lambda db: is_mail(db, event_id)):  # It shares the outbox and the task.
        return mail.deliver(services, event_id)
    settings = services.settings
    url, secret = settings.events_url, settings.events_signing_secret
    if url is None or secret is None:
        return "skipped: RENEWALS_EVENTS_URL is not set"
    event = services.transact(lambda work: events.claim(work.db, event_id, work.lease_until))
    if event is None:
        return "skipped"
    wait: timedelta | None = outage_wait(_BACKOFF, event.attempts_made, random.random())
    body = with_customer_url(services, event.body)
    try:
        call = post(url, secret, str(event_id), body, settings.call_timeout)
        reply = calls.start(call).result()
    except NoReply as silence:
        error, explanation = str(silence), ""
    else:
        if 200 <= reply.status < 300:
            services.transact(partial(_record_delivery, event_id, event.body))
            return "delivered"
        error = f"HTTP {reply.status}"
        explanation = _explanation(reply, _secrets(url, secret, body))
        wait = max(filter(None, (wait, reply.retry_after)))
    if event.attempts_made >= _BACKOFF.outage_attempts:
        wait = None
    # The receiver's words may name a person, so they go only where an erasure reaches them.
    kept = f"{error}: {explanation}" if explanation else error
    services.transact(lambda work: events.record_error(work.db, event_id, kept, wait))
    log.warning("event not delivered", event_id=str(event_id), error=error)
    return f"not delivered: {error}"


def _record_delivery(event_id: UUID, body: str, work: Work) -> None:
    notices.note_event_delivered(work, body)
    events.record_delivery(work.db, event_id)


def has_failed(outcome: str) -> bool:
    """Of what `deliver` returned, for an event or a mail."""
    return outcome.startswith(("not delivered", "not sent"))


def _secrets(url: SecretStr, signing: SecretStr, body: str) -> list[str]:
    """What a receiver may echo: parts of our address for it, its key, and the customer's link."""
    address = urlsplit(url.get_secret_value())
    parts = [*address.path.split("/"), *(value for _, value in parse_qsl(address.query))]
    found = [address.query, address.path.rstrip("/"), unquote(address.password or "")]
    found += [each for each in parts if len(each) >= _SHORTEST_SECRET]
    found += signing_secrets(signing)
    found += re.findall(r'"CustomerUrl": "[^"]*/([^"/]+)"', body)
    return sorted(filter(None, found), key=len, reverse=True)


def _explanation(reply: Reply, secrets: list[str]) -> str:
    """One short line, without addresses or secrets."""
    text = re.sub(r"https?:\S+", "[address]", (reply.body or b"").decode(errors="replace"))
    for secret in secrets:
        text = text.replace(secret, "[hidden]")
    line = " ".join("".join(each if each.isprintable() else " " for each in text).split())
    return line if len(line) <= _LONGEST_EXPLANATION else f"{line[: _LONGEST_EXPLANATION - 1]}…"


def resend(work: Work, event_id: UUID | None) -> int:
    """Make one event, or every undelivered one, due at once. Returns how many."""
    count = events.resend(work.db, event_id)
    if event_id is not None and not count:
        raise NotFound("not_found", f"There is no event {event_id}.")
    return count
