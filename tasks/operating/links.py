"""Signed links to a customer's page. They are worked out when needed, and never stored."""

import hmac
import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from datetime import timedelta
from typing import NamedTuple
from uuid import UUID

from domain.errors import Conflict, NotFound
from domain.model.records import Entitlement
from persistence.lists import entitlements
from persistence.operating import customer_page
from tasks.runtime.work import Work

LIFETIME = timedelta(days=60)

# A token is the entitlement's id (16 bytes), its own end (5) and a signature (21), in base64.
_TOKEN = re.compile(r"[\w-]{56}", re.ASCII)
_ID_BYTES, _END_BYTES, _SIGNATURE_BYTES = 16, 5, 21


class Signed(NamedTuple):
    entitlement_id: UUID
    ends: int  # In seconds since 1970.


def customer_url(work: Work, entitlement: Entitlement) -> str | None:
    """None while RENEWALS_PUBLIC_URL is not set, and once the customer is erased."""
    if entitlement.erased_at:
        return None
    return _url(work, entitlement.id, entitlement.email, entitlement.email_changes)


def customer_url_by_id(work: Work, entitlement_id: UUID) -> str | None:
    addressee = customer_page.addressee(work.db, entitlement_id)
    return _url(work, entitlement_id, *addressee) if addressee else None


def required_url(work: Work, entitlement_id: UUID) -> str:
    """For somebody who has asked for a link."""
    entitlement = entitlements.get(work.db, entitlement_id).entitlement
    if entitlement.erased_at:
        raise Conflict("erased", "This customer was erased, and has no page any more.")
    url = customer_url(work, entitlement)
    if url is None:
        raise Conflict("no_public_url", "Customers have no page until RENEWALS_PUBLIC_URL is set.")
    return url


def _url(work: Work, entitlement_id: UUID, email: str | None, changes: int | None) -> str | None:
    if work.settings.public_url is None:
        return None
    ends = int((work.now + LIFETIME).timestamp())
    claim = entitlement_id.bytes + ends.to_bytes(_END_BYTES, signed=True)
    token = urlsafe_b64encode(claim + _signature(work, claim, email, changes)).decode()
    return f"{work.settings.public_url.get_secret_value()}/customer/{token}"


def entitlement_behind(work: Work, token: str) -> UUID:
    """Every bad link gets the same refusal, which tells nothing about who is a customer."""
    signed = signed_for(work, token)
    if signed is None or work.now.timestamp() >= signed.ends:
        raise NotFound("dead_link", "This link no longer works.")
    return signed.entitlement_id


def signed_for(work: Work, token: str) -> Signed | None:
    """However old the link is."""
    if work.settings.public_url is not None and _TOKEN.fullmatch(token):
        raw = urlsafe_b64decode(token)
        claim, signature = raw[:-_SIGNATURE_BYTES], raw[-_SIGNATURE_BYTES:]
        entitlement_id = UUID(bytes=claim[:_ID_BYTES])
        addressee = customer_page.addressee(work.db, entitlement_id)
        expected = _signature(work, claim, *addressee) if addressee else b""
        ends = int.from_bytes(claim[_ID_BYTES:], signed=True)
        if hmac.compare_digest(signature, expected):
            return Signed(entitlement_id, ends)
    return None


def _signature(work: Work, claim: bytes, email: str | None, changes: int | None) -> bytes:
    """The address and the count of its changes are signed too, so a change ends links for good."""
    secret = customer_page.link_secret(work.db)
    addressee = (email or "") + (f"\0{changes}" if changes else "")
    return hmac.digest(secret, claim + addressee.encode(), "sha256")[:_SIGNATURE_BYTES]
