import asyncio

import pytest

from tasks.gateways.stripe import pace
from tasks.outbound.calls import Reply
from tasks.runtime.settings import Settings

LIVE, SANDBOX = Settings(stripe_key="rk_live_k"), Settings(stripe_key="rk_test_k")
NAMED = ["POST payment_intents", "GET payment_intents?limit=9", "POST payment_intents/a/confirm"]
USUAL = ["GET customers/cus_1", *NAMED]
DECLINED = [*USUAL, "POST payment_intents/a/cancel", "GET payment_intents/a"]
REREAD = ["GET payment_intents/a", "GET payment_intents/b", "GET payment_intents/c"]


@pytest.mark.parametrize(
    ("settings", "requests", "renewals_a_second"),
    [
        (LIVE, USUAL, 22),
        (LIVE, NAMED, 22),
        (LIVE, DECLINED, 88 / 6),
        (LIVE, REREAD, 22 / 3),
        (SANDBOX, USUAL, 5),
        (SANDBOX, NAMED, 20 / 3),
    ],
)
def test_a_renewal_books_time_for_the_requests_it_sends(settings, requests, renewals_a_second):
    booked = [1 / settings.billing_pace]

    async def book(seconds):
        booked.append(seconds)

    async def answer():
        return Reply(200, b"", {})

    async def renewal():
        for method, path in map(str.split, requests):
            await pace.send(method, f"https://stripe.test/v1/{path}", answer)

    asyncio.run(pace.Pace(book, settings.stripe_request_pace, 0, booked=booked[0]).run(renewal()))
    assert 1 / sum(booked) == pytest.approx(renewals_a_second)


@pytest.mark.parametrize(
    ("patience", "refusals", "headers", "waits", "status"),
    [
        (185, 3, {}, [0.5, 1, 2], 200),
        (185, 1, {"Retry-After": "7"}, [7], 200),
        (185, 10, {}, [0.5, 1, 2, 4, 8, 16, 32, 60, 60], 429),
        (3.75, 4, {}, [0.5, 1, 2], 429),
        (3.75, 1, {"Retry-After": "7"}, [], 429),
    ],
)
def test_a_request_waits_out_a_429_but_not_for_ever(
    monkeypatch, patience, refusals, headers, waits, status
):
    statuses, slept = iter([429] * refusals + [200]), []

    async def sleep(seconds):
        slept.append(seconds)

    async def answer():
        return Reply(next(statuses), b"", headers)

    async def book(_):
        pass

    monkeypatch.setattr(asyncio, "sleep", sleep)
    reply = asyncio.run(pace.Pace(book, 80, patience).send("GET events", answer))
    assert (slept, reply.status) == (waits, status)
