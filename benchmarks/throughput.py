"""Renewals a second, ours beside the peers'."""

import os
import time
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from statistics import median

from benchmarks.chart import draw
from benchmarks.peers.renewal_sql import ALL_AT_ONCE
from benchmarks.stage import come_due, is_drained, ours, peak_memory, verify
from tests.support.processes import ROOT, running

DEFAULT, SURGE = "renewal-worker", "renewal-worker, surge mode"
TEXTBOOK, PROCRASTINATE, PGQUEUER = "Celery + ORM", "Procrastinate", "PgQueuer"
LIMIT = "one SQL statement"
QUICK = (PGQUEUER, SURGE, LIMIT)  # They get four times as many, or they would be over in seconds.
BATCH_SIZE = 200


def _ours(batch_size, world):
    world.configure(batch_size=batch_size)
    with ours(world):
        started = come_due(world)
        peak_memory(lambda: is_drained(world), [])
        return time.monotonic() - started


def _peer(name, world):
    env = world.environment()
    os.environ["RENEWALS_BROKER_URL"] = env["RENEWALS_BROKER_URL"]
    peer, url = import_module(f"benchmarks.peers.{name}"), env["RENEWALS_DATABASE_URL"]
    peer.prepare(url)
    with ExitStack() as stack:
        for worker in [
            stack.enter_context(running(*argv, env=env, cwd=ROOT)) for argv in peer.WORKERS
        ]:
            worker.says("ready")
        world.sql("CHECKPOINT")
        time.sleep(1)  # For its listener to settle.
        started = time.monotonic()
        peer.enqueue(url)
        peak_memory(lambda: is_drained(world), [])
        return time.monotonic() - started


def _one_statement(world):
    world.sql("CHECKPOINT")
    started = time.monotonic()
    world.sql(ALL_AT_ONCE)
    return time.monotonic() - started


CONTENDERS = {
    TEXTBOOK: partial(_peer, "with_celery_and_orm"),
    PROCRASTINATE: partial(_peer, "with_procrastinate"),
    DEFAULT: partial(_ours, 1),
    PGQUEUER: partial(_peer, "with_pgqueuer"),
    SURGE: partial(_ours, BATCH_SIZE),
    LIMIT: _one_statement,
}


def throughput(stage, options):
    rates = {name: [] for name in CONTENDERS}
    with stage.filled(options.renewals) as few, stage.filled(4 * options.renewals) as many:
        for number in range(1, options.rounds + 1):
            for name, contender in CONTENDERS.items():
                with stage.copy_of(many if name in QUICK else few) as world:
                    rates[name].append(world.count / contender(world))
                    verify(world)
                print(f"  round {number}: {name:28} {rates[name][-1]:6,.0f} a second", flush=True)
    medians = {name: median(each) for name, each in rates.items()}
    for name, rate in medians.items():
        print(
            f"{name:28} {rate:6,.0f} a second ({min(rates[name]):,.0f} to {max(rates[name]):,.0f})"
        )
    for one, other in (
        (DEFAULT, TEXTBOOK),
        (DEFAULT, PROCRASTINATE),
        (DEFAULT, PGQUEUER),
        (SURGE, PGQUEUER),
        (SURGE, LIMIT),
    ):
        print(f"{one} / {other}: {medians[one] / medians[other]:.2f}")
    if options.chart:
        draw(medians, options.chart)
