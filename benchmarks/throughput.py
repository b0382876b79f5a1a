"""Renewals a second, ours beside the peers' and the previous release's."""

import os
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from statistics import median
from unittest.mock import patch

from benchmarks.chart import draw
from benchmarks.peers.renewal_sql import ALL_AT_ONCE
from benchmarks.previous_release import rate_of_previous_release
from benchmarks.slow_endpoint import self_signed, slow_endpoint
from benchmarks.stage import come_due, ours, verify, wait_until_drained
from tests.support.processes import ROOT, running

DEFAULT, SURGE = "renewal-worker", "renewal-worker, surge mode"
TEXTBOOK, PROCRASTINATE, PGQUEUER = "Celery + ORM", "Procrastinate", "PgQueuer"
LIMIT = "one SQL statement"
PREVIOUS_DEFAULT, PREVIOUS_SURGE = "previous release", "previous release, surge mode"
# They get more to do, or they would be over in seconds.
QUICK = (PGQUEUER, SURGE, PREVIOUS_SURGE, LIMIT)
BATCH_SIZE, IN_FLIGHT = 200, 512


def _ours(settings, world):
    world.configure(**settings)
    with ours(world) as processes:
        started = come_due(world)
        wait_until_drained(world, processes)
        return time.monotonic() - started


def _peer(name, world):
    env = world.environment() | {"BENCH_PRICED": str(int(world.plan == "pro"))}
    os.environ["RENEWALS_BROKER_URL"] = env["RENEWALS_BROKER_URL"]
    peer, url = import_module(f"benchmarks.peers.{name}"), env["RENEWALS_DATABASE_URL"]
    peer.prepare(url)
    with ExitStack() as stack:
        workers = [stack.enter_context(running(*argv, env=env, cwd=ROOT)) for argv in peer.WORKERS]
        for worker in workers:
            worker.says("ready")
        world.sql("CHECKPOINT")
        time.sleep(1)  # For its listener to settle.
        started = time.monotonic()
        peer.enqueue(url)
        wait_until_drained(world, workers)
        return time.monotonic() - started


def _one_statement(world):
    world.sql("CHECKPOINT")
    started = time.monotonic()
    world.sql(ALL_AT_ONCE)
    return time.monotonic() - started


_ON_OUR_SCHEMA = {
    TEXTBOOK: partial(_peer, "with_celery_and_orm"),
    PROCRASTINATE: partial(_peer, "with_procrastinate"),
    DEFAULT: partial(_ours, {}),
    PGQUEUER: partial(_peer, "with_pgqueuer"),
    SURGE: partial(_ours, {"batch_size": BATCH_SIZE, "billing_concurrency": IN_FLIGHT}),
    LIMIT: _one_statement,
}
_PREVIOUS = {PREVIOUS_DEFAULT: DEFAULT, PREVIOUS_SURGE: SURGE}  # With its own name for each.
CONTENDERS = (
    *(TEXTBOOK, PROCRASTINATE, DEFAULT, PREVIOUS_DEFAULT),
    *(PGQUEUER, SURGE, PREVIOUS_SURGE, LIMIT),
)
RATIOS = (
    *((DEFAULT, other) for other in (TEXTBOOK, PROCRASTINATE, PGQUEUER, PREVIOUS_DEFAULT)),
    *((SURGE, other) for other in (PGQUEUER, LIMIT, PREVIOUS_SURGE)),
)


def throughput(stage, options):
    """Of free renewals."""
    _race(stage, options, "metered", CONTENDERS, options.rounds)


def priced(stage, options):
    """Billing answers at once."""
    with slow_endpoint(0) as (url, _):
        names = [name for name in CONTENDERS if name not in (TEXTBOOK, LIMIT)]
        medians = _race(stage, options, "pro", names, options.rounds, billing_url=url)
    if options.chart and medians:
        draw({name: medians[name] for name in medians if name not in _PREVIOUS}, options.chart)


def priced_over_tls(stage, options):
    with _trusted() as certificate, slow_endpoint(0, certificate) as (url, _):
        _race(stage, options, "pro", [DEFAULT, PGQUEUER, SURGE], rounds=1, billing_url=url)


@contextmanager
def _trusted():
    with self_signed() as certificate, patch.dict(os.environ, SSL_CERT_FILE=str(certificate)):
        yield certificate


def _race(stage, options, plan, names, rounds, **settings):
    rates = {name: [] for name in names if name in (options.contenders or names)}
    few, many = options.renewals, options.quick_renewals
    with stage.filled(few, plan) as few, stage.filled(many, plan) as many:
        for number in range(1, rounds + 1):
            for name, rate in rates.items():
                rate.append(_rate(stage, name, many if name in QUICK else few, settings))
                print(f"  round {number}: {name:28} {rate[-1]:6,.0f} a second", flush=True)
    for name, rate in rates.items():
        print(f"{name:28} {median(rate):6,.0f} a second ({min(rate):,.0f} to {max(rate):,.0f})")
    for one, other in RATIOS:
        if one in rates and other in rates:
            each = [a / b for a, b in zip(rates[one], rates[other], strict=True)]
            # A busy host only ever slows a round, and a peer's slow round would flatter us.
            best = max(rates[one]) / max(rates[other])
            spread = f"{min(each):.2f} to {max(each):.2f}"
            print(f"{one} / {other}: {median(each):.2f} ({spread}), best to best {best:.2f}")
    return {name: median(rate) for name, rate in rates.items()}


def _rate(stage, name, filled, settings):
    if name in _PREVIOUS:
        return rate_of_previous_release(
            stage, _PREVIOUS[name], filled.plan, filled.count, is_quick=name in QUICK
        )
    with stage.copy_of(filled, **settings) as world:
        seconds = _ON_OUR_SCHEMA[name](world)
        verify(world)
    return filled.count / seconds
