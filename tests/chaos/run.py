"""One run: several months of renewals come due, a little before each fault."""

import math
import random
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from statistics import median

from domain.commands.grant import Grant
from tests.chaos.audit import UNEXPLAINED, audit
from tests.chaos.faults import FAULTS
from tests.chaos.machine_faults import NEEDS, missing_for
from tests.chaos.network import Network
from tests.chaos.operators import Operators
from tests.chaos.rig import START, Rig, grant_all
from tests.support import billing as it
from tests.support.payments import PACK
from tests.support.servers import running_servers
from tests.support.stripe_checkout import HostingStripe
from tests.support.waiting import wait_for
from tests.support.world import World

LEASE, SCAN_INTERVAL = 4, 0.5
_ONE_SCAN_RUNS = 0.5  # On a loaded machine, with our own polling.
_SILENCE = max(LEASE, 10)  # However short the lease, the product allows a loop 10 s.
_A_LANE_STARTS = 3  # It is a fork.
_BEAT_RESTARTS = 7  # It takes 1.5 s to exit, and then has its imports to do.
RESUMES_WITHIN = LEASE + SCAN_INTERVAL + _ONE_SCAN_RUNS
# From the start of the fault, for those that only the product can end.
HEALS_WITHIN = {
    "freeze_a_lane": _SILENCE + SCAN_INTERVAL + _A_LANE_STARTS,
    "freeze_beat": _SILENCE + _BEAT_RESTARTS,
    # A lane that is changing its connection is allowed twice the silence.
    "silence_a_lane_with_a_new_pool_child": 2 * _SILENCE + _A_LANE_STARTS,
}
PERIODS = 4
GATEWAYS = {"endpoint": it.Billing, "stripe": HostingStripe}
# Dunning's dates are fixed at the first decline and the clock leaps, so they go on for a year.
DECLINE_WAITS = ["PT1S"] * 8 + ["PT6H"] * 8 + ["P2D"] * 180
CATALOG = f"""
[policies.standard]
decline_waits = {DECLINE_WAITS}
grace = "P365D"
pending_grace = "P365D"
outage_first_wait = "PT1S"
outage_longest_wait = "PT2S"
outage_attempts = 1000
catch_up = "all"
max_catch_up = 100
least_bill = {{ EUR = "10" }}  # So that a seat late in its period is carried.
[plans.pro]
name = "Pro"
model = "cloud"
policy = "standard"
term = "P1M"
price = {{ amount = "29.00", currency = "EUR" }}
limits.exports = {{ quantity = 100, carry_over = 50 }}
[plans.pro.addons.more]
name = "More exports"
price = {{ amount = "14.50", currency = "EUR" }}
limits.exports.quantity = 50
[models.solo]
name = "One each"
exclusive = true
[plans.solo]
name = "Solo"
model = "solo"
policy = "standard"
term = "P1M"
price = {{ amount = "29.00", currency = "EUR" }}
limits.exports.quantity = 100
"""
_COMPLETED = "SELECT priced, count(*) FROM operations WHERE status = 'Completed' GROUP BY 1"
_CARRYING = "SELECT count(*) FROM statements WHERE status = 'Issued' AND carried <> 0"
# These are polled, so each is put in a form that an index answers, however large the run.
_LAST_ENTRY = "SELECT max(sequence) FROM ledger"
_RENEWED_SINCE = """
    SELECT DISTINCT plan_key FROM ledger
     WHERE sequence > :entry AND sequence <= (SELECT max(sequence) FROM ledger)
       AND operation = 'Renew' AND plan_key <> 'solo'
"""
_HELD = """
    SELECT WHERE (SELECT min(lease_until) FROM operations) < :until
       OR (SELECT min(queued_until) FROM operations WHERE priced) < :until
       OR (SELECT min(queued_until) FROM operations WHERE NOT priced) < :until
"""
_SEEDED_AT_ONCE = 1000


@dataclass(frozen=True)
class Plan:
    seed: int = 1
    renewals: int = 10_000
    faults: int = 100
    workers: int = 2
    batch_size: int = 1
    only: tuple[str, ...] = tuple(FAULTS)
    gateway: str = "endpoint"
    without: str | None = None
    timed: bool = True


def fault_run(plan):
    """Returns what went wrong."""
    settings = {"lease": LEASE, "scan_interval": SCAN_INTERVAL, "batch_size": plan.batch_size}
    plan = replace(plan, only=tuple(_possible(plan)))
    if not plan.only:
        return ["None of these faults can be made on this machine."]
    with (
        running_servers() as servers,
        it.running_billing(GATEWAYS[plan.gateway]) as billing,
        Network(servers, billing, {NEEDS.get(name) for name in plan.only}) as network,
    ):
        billing.debits_clear_when_asked = True
        settings |= {"broker_url": network.broker_url, "concurrency": 1}
        world = World(servers, network.database_url, billing, **settings)
        rig = Rig(world, servers, network, plan)
        count = math.ceil(1.15 * plan.renewals / PERIODS)  # Operators stop some.
        _seed(world, count)
        rig.end = START.replace(month=START.month + PERIODS)
        rig.step = (rig.end - START) / (2.6 * plan.faults)
        billing.usually = _everyday_billing(plan.seed)
        rig.operators = operators = Operators(
            rig, plan.seed, lambda: 0.08 * count * (rig.now - START) / (rig.end - START)
        )
        with rig.running():
            with operators.at_work():
                timings = [_inject(rig, name, n) for n, name in enumerate(_order(rig, plan), 1)]
            findings = list(_settle(rig, operators))
            findings += audit(rig)
            findings += _report(rig, plan, operators, timings)
        world.close()
    return findings


def _possible(plan):
    for name in plan.only:
        lacks_stripe = name.endswith("checkout") and plan.gateway != "stripe"
        if missing := "--gateway stripe" if lacks_stripe else missing_for(name):
            print(f"Left out: {name}, which needs {missing}.")
        else:
            yield name


def _seed(world, count):
    world.apply(CATALOG + PACK)
    anchors = (START.replace(month=1) + timedelta(31) * n / count for n in range(count))
    grants = [
        Grant("pro" if number % 2 else "free", f"cus-{number}", starts_at=anchor)
        for number, anchor in enumerate(anchors)
    ]
    for first in range(0, count, _SEEDED_AT_ONCE):
        world.do(grant_all, grants[first : first + _SEEDED_AT_ONCE])
    world.sql("ANALYZE")
    world.at(START)


def _everyday_billing(seed):
    asked = set()

    def behaviour(call):
        luck = random.Random(
            f"{seed} {call.document['PeriodStartsAtUtc']} {call.key[-2:]}"
        ).random()
        time.sleep(luck / 10)  # So that faults find calls in flight.
        asked_before = call.key in asked or call.key in call.server.decisions
        asked.add(call.key)
        if luck < 0.05:
            it.declines()(call)
        elif luck < 0.08 and not asked_before:
            it.is_pending(call)
        else:
            it.pays(call)

    return behaviour


def _order(rig, plan):
    """Every kind once before any comes again."""
    rounds = math.ceil(plan.faults / len(plan.only))
    names = [name for _ in range(rounds) for name in rig.random.sample(plan.only, len(plan.only))]
    return names[: plan.faults]


def _inject(rig, name, number):
    """Returns its name, how long it lasted, and the seconds from then until work has resumed.

    That is, free and priced renewals complete again, and whatever was queued or leased when
    the fault ended has been finished or taken up anew.
    """
    ((entry,),) = rig.sql(_LAST_ENTRY)
    rig.advance(rig.step)
    wait_for(
        lambda: rig.sql(_HELD, until="infinity") or rig.sql(_RENEWED_SINCE, entry=entry),
        "work to begin",
    )
    time.sleep(rig.random.uniform(0, 0.2))
    began = time.monotonic()
    FAULTS[name](rig)
    rig.wait_until_all_run()

    ended = time.monotonic()
    ((entry,),) = rig.sql(_LAST_ENTRY)
    ((horizon,),) = rig.sql("SELECT now() + make_interval(secs => :lease)", lease=LEASE)
    rig.advance(rig.step)
    _poll(lambda: not rig.sql(_HELD, until=horizon), f"what {name} lost")
    _poll(lambda: len(rig.sql(_RENEWED_SINCE, entry=entry)) == 2, f"work after {name}")
    seconds = time.monotonic() - ended
    renewed = sum(count for _, count in rig.sql(_COMPLETED))
    times = f"lasted {ended - began:4.1f} s, resumed in {seconds:4.1f} s"
    print(f"{number:4} {name:37} {times}, {renewed:7,} renewed", flush=True)
    return name, ended - began, seconds


def _poll(condition, what):
    """Gently, because asking takes CPU from the workers."""
    wait_for(lambda: condition() or time.sleep(0.05), what, timeout=180)


def _settle(rig, operators):
    rig.billing.usually = it.pays
    rig.advance(max(rig.end - rig.now, timedelta(0)))
    rig.end = rig.now

    ((size,),) = rig.sql("SELECT count(*) FROM entitlements")

    def is_settled():
        time.sleep(0.2 + size / 10_000)  # Asking reads every entitlement.
        operators.resolve_from_the_book()
        _clear_debits(rig.billing)
        is_open = rig.sql(f"{UNEXPLAINED} LIMIT 1", now=rig.now)
        return not is_open and operators.payments.disputes_are_recorded()

    with suppress(AssertionError):  # The audit names what is left.
        wait_for(is_settled, timeout=120 + size / 50)

    def consumers():
        return sum(client["cmd"] == "brpop" for client in rig.world.redis.client_list())

    try:
        wait_for(
            lambda: consumers() >= sum(len(each.lanes()) for each in rig.workers.values()),
            timeout=15,
        )
    except AssertionError:
        yield "A worker is alive but no longer consumes."


def _clear_debits(billing):
    """The fake clears one when asked for it by id. A restored database finds it only in a list."""
    with billing.lock:
        for intent in getattr(billing, "intents", {}).values():
            if intent["status"] == "processing":
                billing.settle(intent, {"Outcome": "paid"})


def _report(rig, plan, operators, timings):
    resumed = [seconds for *_, seconds in timings]
    completed = dict(rig.sql(_COMPLETED))
    failures = dict(
        rig.sql(
            "SELECT failure_code, count(*) FROM attempts WHERE failure_code IS NOT NULL GROUP BY 1"
        )
    )
    setup = f"{plan.gateway}, workers {plan.workers}, batch size {plan.batch_size}"
    print(f"Seed {plan.seed}, {setup}, {len(resumed)} faults")
    print(f"Renewed: {completed[False]:,} free, {completed[True]:,} priced")
    print(f"Billing: {len(rig.billing.calls):,} calls, {len(rig.billing.charges):,} charges")
    print(f"Failed attempts: {failures}")
    print(f"Lost messages sent again: {rig.sql('SELECT sum(republished) FROM operations')[0][0]}")
    print(f"Operators: {dict(operators.done)}, HTTP statuses {dict(operators.statuses)}")
    print(f"Bills with a carried amount: {rig.sql(_CARRYING)[0][0]}")
    print(f"Invoices paid: {operators.payments.invoices_paid}")
    print(f"Restarted by the host: {dict(+rig.restarts)}")
    print(f"Lanes started: { {each.name: each.starts() for each in rig.celery} }")
    print(f"Work resumed after: median {median(resumed):.1f} s, longest {max(resumed):.1f} s")
    if sum(completed.values()) < plan.renewals:
        yield f"Fewer than {plan.renewals} renewals."
    if operators.statuses[500]:
        yield "The API answered 500."
    if plan.timed:
        yield from _too_slow(timings)


def _too_slow(timings):
    for name, lasted, resumed in timings:
        if lasted > HEALS_WITHIN.get(name, math.inf):
            yield f"{name} took more than {HEALS_WITHIN[name]} s to heal: {lasted:.1f} s."
        if resumed > RESUMES_WITHIN:
            yield f"Work took more than a lease and a scan to resume after {name}: {resumed:.1f} s."
