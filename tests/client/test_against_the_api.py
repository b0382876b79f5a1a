import asyncio
import json
import re
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from domain.commands.record_refund import MoneyBack
from domain.model.states import Role
from renewals_client import (
    AsyncRenewals,
    Declined,
    InsufficientBalance,
    Money,
    Refused,
    Renewals,
    RenewalsWarning,
    StillPending,
    Unavailable,
)
from tasks.commands.refunds import record_refund
from tasks.operating.tokens import create_token
from tests.support.billing import SECRET, declines
from tests.support.world import OPERATOR, utc

# The API warns of each name that it does not know.
pytestmark = pytest.mark.filterwarnings("error::renewals_client.RenewalsWarning")


def test_every_call_works_and_is_in_the_openapi_document(client, wire, world):
    pro = next(plan for plan in client.plans() if plan.id == "pro")
    assert (pro.name, pro.price.amount, pro.limits[0].quantity) == ("Pro", 29, 100)
    assert client.subscription("ann") is None
    assert not client.allowed("ann")

    ann = client.subscribe("ann", "pro", name="Ann", email="ann@example.com")
    assert (ann.owner, ann.state, ann.next_renewal.at) == ("ann", "active", utc("2026-05-01"))
    assert client.subscription("ann") == ann
    assert client.allowed("ann", "exports", 100, plan="pro")

    used = client.consume("ann", "exports", 5)
    assert used.balance == 95
    with pytest.raises(InsufficientBalance):
        client.consume("ann", "exports", 96)
    client.reverse(used, 2)
    assert client.access("ann", "exports").balance == 97

    assert client.cancel("ann").is_cancelled
    assert not client.uncancel("ann").is_cancelled
    assert client.pause("ann", until=utc("2026-07-01")).paused_until == utc("2026-07-01")
    assert not client.resume("ann").is_paused
    assert client.update("ann", name="A", email="", time_zone="UTC").email is None
    client.update("ann", billing_customer_id="cus_1", payment_method_id="pm_1")
    assert world.sql("SELECT billing_customer_id, payment_method_id FROM entitlements") == [
        ("cus_1", "pm_1")
    ]
    assert client.link("ann").startswith("https://billing.example.com/customer/")
    assert client.upgrade_price("ann", "team") == Money(amount=Decimal(70), currency="EUR")
    quote = client.upgrade_price("ann", "team").quote
    with pytest.raises(Refused, match="no longer holds"):
        client.upgrade("ann", "team", seats=2, quote=quote)
    assert client.upgrade("ann", "team", quote=quote).plan == "team"
    assert client.change("ann", "pro", seats=2).next_renewal.amount == 58

    assert not client.retry("ann")
    world.billing.will(declines())
    world.run("2026-05-01")
    assert client.subscription("ann").state == "in_grace"
    assert client.retry("ann")
    world.run()
    assert client.subscription("ann").ends_at == utc("2026-06-01")

    document = wire.web.get("/openapi.json").json()
    for request in wire.requests:
        path = re.sub(r"[0-9a-f-]{36}", "{id}", request.url.path)
        route = document["paths"][path][request.method.lower()]
        assert set(request.url.params) <= {each["name"] for each in route.get("parameters", [])}
        if "requestBody" in route:
            name = re.search(r"schemas/([\w-]+)", json.dumps(route["requestBody"]))[1]
            taken = document["components"]["schemas"][name]["properties"]
            assert set(json.loads(request.content)) <= set(taken)


def test_a_trial_that_is_asked_for_twice_is_granted_once(client, world):
    world.at("2030-01-01")
    ann = client.subscribe("ann", "pro", trial_days=14, idempotency_key="sign-up")
    assert ann.trial_ends_at == datetime(2030, 1, 15, tzinfo=UTC)
    assert client.subscribe("ann", "pro", trial_days=14, idempotency_key="sign-up") == ann
    assert client.subscriptions("ann") == [ann]


def test_a_change_whose_answers_are_lost_is_made_once(client, wire):
    client.subscribe("ann", "pro")
    wire.answers_to_lose = 2
    assert client.consume("ann", "exports", 5).balance == 95

    wire.answers_to_lose = 3
    with pytest.raises(Unavailable) as lost:
        client.consume("ann", "exports", 5)
    client.consume("ann", "exports", 5, idempotency_key=lost.value.idempotency_key)
    assert client.access("ann", "exports").balance == 90


def test_an_upgrade_can_keep_a_cancel(client):
    client.subscribe("ann", "pro")
    client.cancel("ann")
    quote = client.upgrade_price("ann", seats=2, keep_scheduled=True).quote
    assert client.upgrade("ann", seats=2, keep_scheduled=True, quote=quote).is_cancelled
    with pytest.warns(RenewalsWarning, match="withdraws the cancel"):
        assert not client.upgrade("ann", seats=3).is_cancelled


def test_a_refunded_upgrade_is_undone_by_an_operator(client, wire, world):
    client.subscribe("ann", "pro")
    client.upgrade("ann", "team")
    ((upgrade,),) = world.sql("SELECT id FROM operations WHERE upgrade IS NOT NULL")
    world.do(record_refund, upgrade, MoneyBack(), OPERATOR)
    with pytest.raises(Refused, match="application role"):
        client.undo(str(upgrade))
    token = world.do(create_token, "support", Role.OPERATOR)[1]
    with closing(Renewals("http://test", token, timeout=60, transport=wire)) as support:
        assert support.undo(client.payments("ann")[0].operation_id).plan == "pro"


def test_an_upgrade_that_is_not_paid_raises(client, wire, world):
    client.subscribe("ann", "pro")
    world.billing.will(declines("card_expired"))
    with pytest.raises(Declined) as declined:
        client.upgrade("ann", "team")
    assert declined.value.code == "card_expired"

    wire.workers_run = False
    with pytest.raises(StillPending):
        client.upgrade("ann", "team", wait=0.1)
    assert client.subscription("ann").plan == "pro"


def test_a_switch_upgrades_only_to_terms_that_cost_more(client, world):
    client.subscribe("ann", "free")
    assert client.upgrade("ann", "team", trial_days=14).trial_ends_at
    down = client.switch("ann", "pro")
    assert (down.upgraded, down.subscription.next_renewal.plan) == (False, "pro")
    assert (down.subscription.plan, world.billing.calls) == ("team", [])

    client.subscribe("bob", "pro")
    up = client.switch("bob", "team")
    assert (up.upgraded, up.subscription.plan) == (True, "team")
    assert not client.switch("bob", "free").upgraded
    with pytest.raises(Refused, match=r"^Seats: Input should"):
        client.switch("bob", seats=0)


@pytest.mark.parametrize(
    ("old", "new", "upgraded"),
    [
        (("P1M", 30), ("P1Y", 360), False),
        (("P1M", 30), ("P1Y", 361), True),
        (("P1M", 30), ("PT168H", 10), False),  # The worker refuses: more than 10 is left.
        (("P1Y", 300), ("P1M", 90), True),
    ],
)
def test_a_switch_compares_the_price_of_a_day(client, world, old, new, upgraded):
    for key, (term, amount) in {"old": old, "new": new}.items():
        world.apply(
            f'[plans.{key}]\nname = "{key}"\nmodel = "cloud"\npolicy = "standard"\n'
            f'term = "{term}"\nprice = {{ amount = "{amount}", currency = "EUR" }}'
        )
    client.subscribe("ann", "old", bill_now=False)
    if old[0] == "P1Y":
        world.at("2027-03-01")
    switched = client.switch("ann", "new")
    assert (switched.upgraded, switched.subscription.next_renewal.plan) == (upgraded, "new")


def test_a_sign_up_can_wait_for_its_first_bill(client, wire, world):
    assert client.subscribe("ann", "pro", bill_now=True, wait=30).has_access
    assert client.subscribe("bob", "free", bill_now=True, wait=30).has_access
    world.billing.will(declines("card_expired"))
    with pytest.raises(Declined) as declined:
        client.subscribe("cy", "pro", bill_now=True, wait=30)
    assert declined.value.code == "card_expired"
    wire.workers_run = False
    with pytest.raises(StillPending):
        client.subscribe("di", "pro", bill_now=True, wait=0.1)


def test_a_forgotten_bill_now_is_logged_and_raises_nothing(client, caplog):
    client.subscribe("ann", "pro", bill_now=False)
    assert "bill_now" not in caplog.text
    client.subscribe("bob", "pro")
    assert "bill_now" in caplog.text


def test_it_does_not_guess_among_several_subscriptions(client):
    pro, free = client.subscribe("ann", "pro"), client.subscribe("ann", "free")
    client.subscribe("cy", "pro")
    with pytest.warns(RenewalsWarning):
        client.subscribe("cy", "pro")
    with pytest.raises(Refused, match="several subscriptions"):
        client.cancel("cy")
    with pytest.raises(Refused, match="no such subscription"):
        client.cancel("bob", subscription_id=free.id)
    assert client.cancel("ann").id == client.subscription("ann").id == pro.id  # Not the free one.
    assert [each.is_cancelled for each in client.subscriptions("ann")] == [True, False]

    with pytest.warns(RenewalsWarning) as caught:
        client.change("ann", seats=2, subscription_id=pro.id)
    assert (caught[0].message.code, caught[0].filename) == ("no_renewal", __file__)


def test_the_async_client_retries_waits_and_raises_alike(wire, token):
    async def story():
        async with AsyncRenewals("http://test", token, timeout=60, transport=wire) as client:
            wire.answers_to_lose = 1
            await client.subscribe("ann", "pro")
            with pytest.raises(InsufficientBalance):
                await client.consume("ann", "exports", 101)
            await client.upgrade("ann", "team")
            return await client.subscriptions("ann")

    assert [each.plan for each in asyncio.run(story())] == ["team"]


def test_the_workers_own_bills_and_events_verify(client, world):
    world.configure(events_url=world.billing.url, events_secret=SECRET)
    ann = client.subscribe("ann", "pro")
    world.run("2026-05-01")
    billed, told = world.billing.calls
    with Renewals("http://test", "-", events_secret=SECRET, billing_secret=SECRET) as receiver:
        bill = receiver.verify_bill(billed.body, billed.headers)
        event = receiver.verify_event(told.body, told.headers)
    assert (bill.idempotency_key, bill.owner, str(bill.amount)) == (billed.key, "ann", "29.00")
    assert (event.type, event.subscription_id) == ("renewal.completed", ann.id)
    assert event.ends_at == bill.period_ends_at == utc("2026-06-01")
