"""On the real clock: how late an idle system renews, and how soon it acts on a retry."""

import time
from datetime import UTC, datetime, timedelta
from statistics import median, quantiles

from benchmarks.stage import ours
from tests.support import billing as it
from tests.support.processes import operator_of, serving_api
from tests.support.waiting import wait_for

_COMMITTED = """
    SELECT extract(epoch FROM pg_xact_commit_timestamp(xmin) - due_at) FROM operations
     WHERE status = 'Completed'
"""
COUNT, SPREAD = 300, timedelta(seconds=60)


def lateness(stage, _):
    with stage.filled(0) as world:
        world.apply(
            '[plans.daily]\nname = "Daily"\nmodel = "cloud"\npolicy = "standard"\nterm = "P1D"'
        )
        world.sql("UPDATE installation SET frozen_at = NULL")
        with ours(world), serving_api(world) as url, operator_of(world, url) as api:
            first = datetime.now(UTC) - timedelta(1) + timedelta(seconds=10)
            for number in range(COUNT):
                world.grant("daily", first + SPREAD * number / COUNT)
            time.sleep(SPREAD.total_seconds())
            wait_for(lambda: len(world.sql(_COMMITTED)) == COUNT)
            late = [float(seconds) for (seconds,) in world.sql(_COMMITTED)]
            waits = _retries(world, api)
    interval, p99 = world.services.settings.scan_interval, quantiles(late, n=100)[98]
    print(f"Due to committed ({interval:g} s scans): median {median(late):.2f} s, p99 {p99:.2f} s")
    print(
        f"Retry request to billing call: median {median(waits):.3f} s, longest {max(waits):.3f} s"
    )


def _retries(world, api):
    arrivals, waits = [], []
    declines = it.declines(retryable=False)
    world.billing.usually = it.first(lambda: arrivals.append(time.monotonic()), declines)
    entitlement = world.grant("pro", datetime.now(UTC) - timedelta(40))
    for _ in range(50):
        wait_for(lambda: world.operation(entitlement).status == "Failed")
        time.sleep(0.2)
        arrivals.clear()
        operation, asked = world.operation(entitlement).id, time.monotonic()
        api.post(f"/renewal-operations/{operation}/retry").raise_for_status()
        waits.append(wait_for(lambda: arrivals)[0] - asked)
    return waits
