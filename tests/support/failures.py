"""Failures for the tests of retrying, in the API, the command line and the console."""

from tests.support.billing import declines
from tests.support.world import CATALOG


def one_left_and_one_in_grace(world):
    """Both were declined at 29 EUR, and the plan now costs 35. No scan has seen Gone expire."""
    gone = world.grant(starts="2026-01-01", owner_name="Gone")
    here = world.grant(starts="2026-01-06", owner="cus-2", owner_name="Here")
    world.billing.will(*[declines("card_expired", retryable=False)] * 2)
    world.run("2026-02-01")
    world.run("2026-02-06")
    world.apply(CATALOG.replace("29.00", "35.00"))
    world.at("2026-02-10")
    return world.operation(gone), world.operation(here)


def billed_next(world):
    before = len(world.billing.calls)
    world.run()
    return sorted(call.document["Amount"] for call in world.billing.calls[before:])
