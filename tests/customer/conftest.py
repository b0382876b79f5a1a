import pytest

from persistence.lists import entitlements
from tasks.operating.links import customer_url
from tests.support.billing import declines

PUBLIC_URL = "https://billing.example.com"


def link(world, entitlement):
    """Less the host."""
    url = world.do(lambda w: customer_url(w, entitlements.get(w.db, entitlement).entitlement))
    return url.removeprefix(PUBLIC_URL)


@pytest.fixture
def declined(world):
    """In grace from 5 to 12 February, with no retry to come."""
    world.configure(public_url=PUBLIC_URL)
    entitlement = world.grant(owner_name="Café <b>Müller</b>", email="ann@example.com")
    world.billing.will(declines("card_expired", retryable=False))
    world.run("2026-02-05")
    return entitlement
