"""Faults of a system on several machines: failovers, dead links and wrong clocks.

One worker could hide that the other never recovers, so each ends with all seen at work.
"""

import sys
import time
from importlib.util import find_spec

from persistence.billing import brake
from tasks.runtime.broker import Queue
from tests.chaos.rig import RELAYED
from tests.support.servers import postgres_tool
from tests.support.stripe import Stripe
from tests.support.waiting import wait_for

_SKEW = 240  # Each way. Billing refuses a signature that is more than 300 s off.
_RENEWING = (Queue.RENEWALS, Queue.BILLING)


def promote_the_standby(rig):
    with rig.unsupervised:
        rig.network.standby.crash_the_primary()
    time.sleep(1)  # Worker b's address now leads to a server that only reads.
    rig.network.standby.promote()
    state = rig.transact(lambda work: brake.state(work.db))
    assert state == (None, False), f"The promoted database is braked: {state}"
    rig.see_at_work(*rig.workers)


def fail_over_the_broker(rig):
    rig.network.sentinel.add_a_replica()
    rig.advance(rig.step)
    with rig.unsupervised:
        rig.network.sentinel.fail_over()
    rig.world.redis.close()
    rig.world.redis = rig.servers.redis()
    rig.see_at_work(*rig.workers)


def _silence_the_link_to(server):
    def fault(rig):
        with rig.network.relays[server].silent():
            rig.advance(rig.step)
            time.sleep(rig.lease)
            rig.see_at_work(*rig.workers.keys() - {RELAYED})
        rig.see_at_work(RELAYED)

    return fault


def set_the_clocks_minutes_apart(rig):
    """Beat, PostgreSQL and billing keep the right time. At the end every worker is ahead."""
    skews = dict(
        zip(rig.random.sample(list(rig.workers), len(rig.workers)), (-_SKEW, _SKEW), strict=False)
    )
    behind, first_call = min(skews, key=skews.get), len(rig.billing.calls)

    def all_have_signed():
        rig.see_at_work(*rig.workers, lanes=_RENEWING)
        signed = {_SKEW * round(call.skew / _SKEW) for call in rig.billing.calls[first_call:]}
        return signed >= set(skews.values())

    rig.set_clocks(skews)
    rig.advance(rig.step)
    if isinstance(rig.billing, Stripe):  # Its calls carry no time.
        time.sleep(rig.lease)
    else:
        wait_for(all_have_signed, "signatures from the wrong clocks")
    rig.see_at_work(*rig.workers, lanes=_RENEWING)
    rig.set_clocks({behind: _SKEW // 2})
    time.sleep(0.5)  # For the clock to be set.
    rig.see_at_work(*rig.workers)
    rig.set_clocks(dict.fromkeys(rig.workers, 0))


_SILENCES = {
    f"silence_the_link_to_{name}": _silence_the_link_to(name.removeprefix("the_"))
    for name in ("the_database", "the_broker", "billing")
}
MACHINE_FAULTS = _SILENCES | {
    fault.__name__: fault
    for fault in (promote_the_standby, fail_over_the_broker, set_the_clocks_minutes_apart)
}
NEEDS = dict.fromkeys(_SILENCES, "relays") | {
    "silence_a_lane_with_a_new_pool_child": "relays",
    "promote_the_standby": "standby",
    "restore_a_base_backup": "standby",
    "restore_in_the_middle_of_a_checkout": "standby",
    "fail_over_the_broker": "sentinel",
    "set_the_clocks_minutes_apart": "clocks",
}


def missing_for(name):
    """What this machine lacks for that fault, if anything. Every broker has Sentinel."""
    match NEEDS.get(name):
        case "standby" if not postgres_tool("pg_basebackup").exists():
            return "pg_basebackup"
        case "relays" if sys.platform != "linux":
            return "Linux, to drop packets"
        case "clocks" if not find_spec("time_machine"):
            return "the Python package time-machine"
    return None
