"""Faults of a system on several machines: failovers, dead links and wrong clocks.

One worker could hide that the other never recovers, so each ends with both seen at work.
"""

import sys
import time
from importlib.util import find_spec

from persistence import brake
from tests.support.stripe import Stripe
from tests.support.waiting import wait_for
from worker.stack.postgres import wheel_binaries

_SKEW = 240  # Each way. Billing refuses a signature that is more than 300 s off.


def promote_the_standby(rig):
    with rig.unsupervised:
        rig.network.standby.crash_the_primary()
    time.sleep(1)  # Worker b's address now leads to a server that only reads.
    rig.network.standby.promote()
    state = rig.transact(lambda work: brake.state(work.db))
    assert state == (None, False), f"The promoted database is braked: {state}"
    rig.see_at_work("a", "b")


def fail_over_the_broker(rig):
    rig.network.sentinel.add_a_replica()
    rig.advance(rig.step)
    with rig.unsupervised:
        rig.network.sentinel.fail_over()
    rig.world.redis.close()
    rig.world.redis = rig.servers.redis()
    rig.see_at_work("a", "b")


def _silence_the_link_to(server):
    def fault(rig):
        with rig.network.relays[server].silent():
            rig.advance(rig.step)
            time.sleep(rig.lease)
            rig.see_at_work("a")
        rig.see_at_work("b")

    return fault


def set_the_clocks_minutes_apart(rig):
    """Beat, PostgreSQL and billing keep the right time. At the end both workers are ahead."""
    ahead, behind = rig.random.sample("ab", 2)
    first_call = len(rig.billing.calls)

    def both_have_signed():
        rig.see_at_work("a", "b", scanning=False)
        skews = {round(call.skew / _SKEW) for call in rig.billing.calls[first_call:]}
        return skews >= {-1, 1}

    rig.set_clocks({ahead: _SKEW, behind: -_SKEW})
    rig.advance(rig.step)
    if isinstance(rig.billing, Stripe):  # Its calls carry no time.
        time.sleep(rig.lease)
    else:
        wait_for(both_have_signed, "signatures from both wrong clocks")
    rig.see_at_work("a", "b", scanning=False)
    rig.set_clocks({behind: _SKEW // 2})
    time.sleep(0.5)  # For the clock to be set.
    rig.see_at_work("a", "b")
    rig.set_clocks({"a": 0, "b": 0})


_SILENCES = {
    f"silence_the_link_to_{name}": _silence_the_link_to(name.removeprefix("the_"))
    for name in ("the_database", "the_broker", "billing")
}
MACHINE_FAULTS = _SILENCES | {
    fault.__name__: fault
    for fault in (promote_the_standby, fail_over_the_broker, set_the_clocks_minutes_apart)
}
NEEDS = dict.fromkeys(_SILENCES, "relays") | {
    "promote_the_standby": "standby",
    "fail_over_the_broker": "sentinel",
    "set_the_clocks_minutes_apart": "clocks",
}


def missing_for(name):
    """What this machine lacks for that fault, if anything. The embedded broker has Sentinel."""
    match NEEDS.get(name):
        case "standby" if not (wheel_binaries() / "pg_basebackup").exists():
            return "pg_basebackup"
        case "relays" if sys.platform != "linux":
            return "Linux, to drop packets"
        case "clocks" if not find_spec("time_machine"):
            return "the Python package time-machine"
    return None
