"""Priced plans against billing that takes half a second."""

import time

from benchmarks.slow_endpoint import slow_endpoint
from benchmarks.stage import DUE, come_due, is_drained, ours, verify
from tests.support.waiting import wait_for

DELAY, IN_FLIGHT, RATE = 0.5, 64, 20
_CONNECTIONS = "SELECT count(*) - 1 FROM pg_stat_activity WHERE application_name = 'renewal-worker'"


def slow_billing(stage, _):
    with stage.filled(10_000, "pro") as world, slow_endpoint(DELAY) as (url, _):
        world.configure(billing_url=url, billing_concurrency=IN_FLIGHT)
        with ours(world):
            started, connections = come_due(world), 0
            while not is_drained(world):
                connections = max(connections, world.sql(_CONNECTIONS)[0][0])
                time.sleep(0.25)
            rate = world.count / (time.monotonic() - started)
        verify(world)
    share = rate / (IN_FLIGHT / DELAY)
    print(f"{IN_FLIGHT} calls in flight: {rate:.0f} a second, {share:.0%} of the ideal")
    print(f"Database connections, all processes: at most {connections}")

    with stage.filled(400, "pro") as world, slow_endpoint(DELAY) as (url, arrivals):
        world.configure(billing_url=url, billing_concurrency=IN_FLIGHT, billing_rate=RATE)
        with ours(world), ours(world):
            world.at(DUE)
            wait_for(lambda: is_drained(world))
        verify(world)
    busiest = max(sum(start <= each < start + 1 for each in arrivals) for start in arrivals)
    average = (len(arrivals) - 1) / (max(arrivals) - min(arrivals))
    print(f"Capped at {RATE}, two workers: {average:.1f} a second, {busiest} in the busiest second")
