import asyncio

import pytest

from renewals_client import AsyncRenewals


def test_a_reservation_keeps_what_was_used_and_revives_nothing(client, world):
    def balance():
        return client.access("ann", "exports").balance

    client.subscribe("ann", "pro")
    with client.reserve("ann", "exports", 90) as reservation:
        assert balance() == 10
        reservation.used = 0.1
    assert balance() == 99.9
    with pytest.raises(KeyError), client.reserve("ann", "exports", 90):
        raise KeyError
    assert balance() == 99.9
    with client.reserve("ann", "exports", 9.9):
        pass
    assert balance() == 90

    with client.reserve("ann", "exports", 90) as reservation:
        world.run("2026-05-01")
        reservation.used = 1
    assert balance() == 150  # The plan's 100, and the 50 that carry over.


def test_the_async_client_reserves_too(wire, token):
    async def story():
        async with AsyncRenewals("http://test", token, timeout=60, transport=wire) as client:
            await client.subscribe("ann", "pro")
            async with client.reserve("ann", "exports", 90) as reservation:
                reservation.used = 10
            return await client.access("ann", "exports")

    assert asyncio.run(story()).balance == 90
