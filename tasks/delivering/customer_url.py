"""Add `CustomerUrl` to an event as it leaves, so that the link is never stored."""

import json
from uuid import UUID

from tasks.operating.links import customer_url_by_id
from tasks.runtime.services import Services


def with_customer_url(services: Services, body: str) -> str:
    if services.settings.public_url is None:
        return body
    event = json.loads(body)
    entitlement_id = UUID(event["data"]["EntitlementId"])
    if url := services.transact(lambda work: customer_url_by_id(work, entitlement_id)):
        event["data"]["CustomerUrl"] = url
    return json.dumps(event)
