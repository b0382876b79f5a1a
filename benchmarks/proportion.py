"""Time and memory of the largest jobs, each at a tenth of its size and at its full size."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path
from statistics import median
from threading import Event
from uuid import uuid4

import httpx
from structlog.testing import capture_logs

from benchmarks.multiplying import multiply
from benchmarks.slow_endpoint import slow_endpoint
from benchmarks.stage import DUE, ours, peak_memory
from domain import commands
from domain.commands.cancel import cancel_renewals
from domain.model.states import Role
from tasks.operating.tokens import create_token
from tasks.renewing.scan import scan
from tests.support.billing import declines
from tests.support.payments import PACK, upgrade
from tests.support.processes import RENEWALS, answers, operator_of, running
from tests.support.waiting import wait_for
from worker.stack.ports import free_port

_KINDS_OF_CUSTOMER = 20
_REPORTED_TABLES = ("entitlements", "operations", "charges", "periods", "statements", "lapses")
_DELIVERIES_TIMED = 2000
_PLAN = """
[policies.announced]
price_notice = "P14D"
[plans.announced]
name = "Announced"
model = "cloud"
policy = "announced"
term = "P1M"
price = {{ amount = "{}.00", currency = "EUR" }}
limits.exports = {{ quantity = 100, carry_over = 50 }}
"""


def proportion(stage, options):
    for count in _sizes(options.stored):
        _revenue(stage, count)


def erasing(stage, options):
    """By default, among 200,000 stored keys."""
    for count in _sizes(options.stored // 5):
        _erasing(stage, count)


def forecast(stage, options):
    """By default, for 50,000 subscriptions. Each renews twice in the 30 days."""
    for count in _sizes(options.stored // 20):
        with stage.filled(1, "pro") as world:
            multiply(world, count, ("entitlements", "operations", "periods", "balances"))
            said = _command(world, "forecast", name=f"{count:,} subscriptions, forecast")
            assert f"{2 * count:,}, billing" in said, said


def lots(stage, options):
    """By default, one customer with 10,000."""
    _lots(stage, _sizes(options.stored // 100))


def new_prices(stage, options):
    """By default, for 100,000 customers."""
    for count in _sizes(options.stored // 10):
        _new_prices(stage, count)


def _sizes(full):
    return full // 10, full


def _lots(stage, sizes):
    with (
        stage.filled(0) as world,
        ours(world) as workers,
        _api(world) as (server, url),
        operator_of(world, url) as api,
        httpx.Client(base_url=url, trust_env=False) as browser,
    ):

        def check_access(owner):
            answer = api.get("/access", params={"OwnerId": owner, "LimitKey": "exports"})
            assert answer.json()["Data"]["Allowed"], answer.text

        def consume(path, **whose):
            api.post(path, json={"LimitKey": "exports", "Quantity": 1, **whose}).raise_for_status()

        def post(path, **body):
            return api.post(path, json=body).raise_for_status().json()["Data"]

        def top_up(path):
            lapses_at = world.do(lambda work: work.now) + timedelta(days=2000)
            post(path, LimitKey="exports", Quantity=1, ExpiresAtUtc=lapses_at.isoformat())

        def pay(buy):
            buy(Paid=True, Amount="8.00", ExternalReference=str(uuid4()))

        def open_page(link):
            browser.get(httpx.URL(link).path).raise_for_status()

        world.apply(f'{PACK}lasts = "P1Y"')
        for count in sizes:
            owner, name = f"cus-{count}", f"{count:,} lots"
            entitlement = world.grant("metered", world.do(lambda work: work.now), owner)
            world.change(entitlement, partial(_top_up, count))
            its = f"/entitlements/{entitlement}"
            buy = partial(post, f"{its}/buy", Pack="small")
            requests = {
                "access check": partial(check_access, owner),
                "consume": partial(consume, "/consume", OwnerId=owner),
                "consume by id": partial(consume, f"{its}/quantity/consume"),
                "customer's page": partial(open_page, post(f"{its}/link")["Url"]),
                "top-up": partial(top_up, f"{its}/quantity/adjust"),
                "quote": partial(buy, DryRun=True),
                "paid pack": partial(pay, buy),
            }
            for what, request in requests.items():
                _measure(f"{name}, {what}", request, [server], times=21)
            _measure(f"{name}, renewal", partial(_renew, world, entitlement), workers, times=9)
            world.change(entitlement, commands.revoke)


def _top_up(count, subscription, cause, now):
    for number in range(count):
        expires_at = now + timedelta(days=400, hours=number)
        entry = commands.adjust(subscription, cause, now, "exports", Decimal(5), False, expires_at)
    return entry


def _renew(world, entitlement):
    """From the scan to the commit."""

    def end():
        return world.sql("SELECT ends_at FROM entitlements WHERE id = :id", id=entitlement)[0][0]

    due = end()
    world.at(due)
    scan(world.services)
    wait_for(lambda: end() > due, "the renewal")


def _erasing(stage, count):
    copies = """
        INSERT INTO idempotency_keys
        SELECT user_id, copy, request_digest,
               replace(answer, :id, CAST(gen_random_uuid() AS text)), created_at
          FROM idempotency_keys, generate_series(2, :count) AS copy
    """
    with stage.filled(1) as world, _api(world) as (server, url), operator_of(world, url) as api:
        ((entitlement,),) = world.sql("SELECT id FROM entitlements")

        def post(action, **body):
            api.post(f"/entitlements/{entitlement}/{action}", json=body).raise_for_status()

        post("quantity/consume", LimitKey="exports", Quantity=1, IdempotencyKey="theirs")
        post("revoke")
        world.sql(copies, id=str(entitlement), count=count)
        world.sql("ANALYZE idempotency_keys")
        _measure(f"{count:,} stored keys, erasing", partial(post, "erase"), [server])
        assert _count(world, "idempotency_keys WHERE answer = ''") == 1


def _revenue(stage, count):
    with stage.filled(_KINDS_OF_CUSTOMER, "pro") as world:
        _live_for_three_months(world)
        times = count // _KINDS_OF_CUSTOMER
        expected = times * _closing_mrr(_command(world, "report", "--json"))
        multiply(world, times, _REPORTED_TABLES)
        name = f"{count:,} subscriptions"
        report = ("report", "--month", "2026-03", "--json")
        assert _closing_mrr(_command(world, *report, name=f"{name}, report")) == expected
        with _api(world) as (server, url), _signed_in(world, url) as console:

            def open_page():
                assert f"{expected:,.2f} EUR" in console.get("/revenue").text

            _measure(f"{name}, Revenue page", open_page, [server])


@capture_logs()
def _live_for_three_months(world):
    """One customer upgrades, one cancels, one pays late and one stops paying."""
    (upgrading,), (leaving,) = world.sql("SELECT id FROM entitlements ORDER BY id LIMIT 2")
    world.run(DUE)
    world.at("2026-02-10")
    upgrade(world, upgrading, seats=2)
    world.change(leaving, cancel_renewals)
    world.run()
    world.billing.will(declines(), declines(retryable=False))
    for day in ("2026-03-01", "2026-03-05", "2026-03-25"):
        world.run(day)


def _closing_mrr(report):
    return json.loads(report.splitlines()[-1])[0]["ClosingMrr"]


def _new_prices(stage, count):
    dearer = Path(stage.servers.folder, "dearer.toml")
    dearer.write_text(_PLAN.format(35))
    apply, name = ("catalog", "apply", dearer, "--yes"), f"{count:,} customers"
    with stage.filled(0) as world:
        world.apply(_PLAN.format(29))
        world.grant("announced", DUE - timedelta(1))
        world.at("2026-02-14")  # The last day for a notice of the bill on 28 February.
        multiply(world, count, ("entitlements", "operations", "periods", "balances", "ledger"))
        with stage.copy_of(world) as copy:
            with _longest_hold(copy, f"{name}, --keep-prices"):
                _command(copy, *apply, "--keep-prices", name=f"{name}, --keep-prices")
            assert _count(copy, "entitlements WHERE own_price ->> 'amount' = '29.00'") == count
        _announce(world, name, apply)
        assert _count(world, "events WHERE type = 'renewal.upcoming'") == count


def _announce(world, name, apply):
    """Each notice is stored as an event. Delivering them all takes long, so some are timed."""
    waking = """SELECT min(wake_at) <= (SELECT frozen_at FROM installation)
                    OR EXISTS (SELECT FROM plans WHERE waking_after IS NOT NULL)
                  FROM entitlements"""
    with slow_endpoint(0) as (url, arrivals):
        world.configure(events_url=url, event_types="renewal.upcoming")
        with ours(world) as workers, _longest_hold(world, f"{name}, price rise"):
            _command(world, *apply, name=f"{name}, price rise")
            store = partial(wait_for, lambda: not world.sql(waking)[0][0], "the notices", 1800)
            _measure(f"{name}, storing the notices", store, workers)
            last = min(len(arrivals) + _DELIVERIES_TIMED, _count(world, "events"))
            deliver = partial(wait_for, lambda: len(arrivals) >= last, "the deliveries", 600)
            _measure(f"{name}, delivering {last - len(arrivals):,} more", deliver, workers)


@contextmanager
def _longest_hold(world, name):
    """Prints the longest that one transaction was seen to hold rows of `entitlements`."""
    holders = """SELECT DISTINCT virtualtransaction FROM pg_locks
                  WHERE relation = CAST('entitlements' AS regclass) AND mode <> 'AccessShareLock'
                    AND pid IN (SELECT pid FROM pg_stat_activity
                                 WHERE datname = current_database() AND usename IS NOT NULL)"""
    ended = Event()

    def watch():
        since, longest = {}, 0
        while not ended.wait(0.02):
            now = time.perf_counter()
            since = {holder: since.get(holder, now) for (holder,) in world.sql(holders)}
            longest = max(longest, now - min(since.values(), default=now))
        return longest

    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watch)
        try:
            yield
        finally:
            ended.set()
    print(f"{name}, longest hold: {watching.result():.2f} s", flush=True)


def _count(world, rows):
    return world.sql(f"SELECT count(*) FROM {rows}")[0][0]


def _command(world, *arguments, name=None):
    """Returns its output. The time includes about a second for Python to start."""
    with running(RENEWALS, *arguments, env=world.environment()) as process:
        if name:
            _measure(name, process.popen.wait, [process])
        assert process.popen.wait() == 0
        return process.output


def _measure(name, action, processes, times=1):
    """Prints the median time, and the most memory that any one of the processes held."""

    def seconds():
        started = time.perf_counter()
        action()
        return time.perf_counter() - started

    with ThreadPoolExecutor(1) as pool:
        timing = pool.submit(lambda: median(seconds() for _ in range(times)))
        megabytes = peak_memory(timing.done, processes)
    took = timing.result()
    shown = f"{took:.1f} s" if took >= 1 else f"{1000 * took:.0f} ms"
    print(f"{name}: {shown}, {megabytes} MB", flush=True)


@contextmanager
def _api(world):
    port = free_port()
    env = world.environment() | {"RENEWALS_PUBLIC_URL": f"http://127.0.0.1:{port}"}
    with running(RENEWALS, "api", "--port", str(port), env=env) as server:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/readyz"), "the API")
        yield server, f"http://127.0.0.1:{port}"


@contextmanager
def _signed_in(world, url):
    token = world.do(create_token, "olga", Role.OPERATOR)[1]
    with httpx.Client(base_url=url, timeout=600, trust_env=False) as console:
        console.post("/sign-in", data={"token": token})
        yield console
