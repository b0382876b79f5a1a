"""Each fault begins, lasts and ends within its function."""

import os
import signal
import threading
import time
from contextlib import suppress
from datetime import timedelta
from uuid import uuid4

import psutil

from persistence.connection.database import Unavailable
from tasks.runtime.broker import Queue, renewal_queue
from tests.chaos.hangs import HANGS
from tests.chaos.held_rows import hold_a_row_while_upgrades_are_paid
from tests.chaos.machine_faults import MACHINE_FAULTS
from tests.chaos.neighbour import send_foreign_messages
from tests.chaos.operators import SPARED
from tests.chaos.restore import restore_a_base_backup
from tests.chaos.sign_ups import race_sign_ups, restore_in_the_middle_of_a_checkout
from tests.chaos.worker import FREEZE, FROZEN, THAWED
from tests.support import billing as it
from tests.support.processes import is_gone
from tests.support.waiting import wait_for
from worker.stack.children import stop_all


def _kill(child, how=signal.SIGKILL):
    process = child.process
    os.killpg(process.pid, how)
    wait_for(lambda: process.poll() is not None, f"{child.name} to end")


def _kill_with_its_lanes(service):
    lanes = service.lanes()
    service.signal(signal.SIGKILL)
    wait_for(lambda: all(map(is_gone, lanes)), f"{service.name} to end")


def kill_a_pool_child(rig):
    """Only surge mode has a pool of processes. Otherwise a lane renews in threads of its own."""
    lane = rig.random.choice(rig.any_worker().lanes(Queue.RENEWALS))
    rig.random.choice(lane.children() or [lane]).kill()


def kill_a_whole_worker(rig):
    _kill_with_its_lanes(rig.any_worker())


def kill_beat(rig):
    _kill_with_its_lanes(rig.beat)


def freeze_a_worker_past_its_lease(rig):
    """With its supervisor, as when a virtual machine is paused."""
    worker = rig.any_worker()
    worker.signal(signal.SIGSTOP)
    time.sleep(1.5 * rig.lease)
    worker.signal(signal.SIGCONT)


def freeze_a_worker_that_holds_a_decline(rig):
    """It wakes with that stale decline while the next key is being charged."""
    wait_for(lambda: _wakes_during_the_next_call(rig), "a worker to wake in time", timeout=120)


def _wakes_during_the_next_call(rig):
    """False if that call timed out first, as it may on a busy machine."""
    owner, usually, log_start = f"{SPARED}-{uuid4()}", rig.billing.usually, len(rig.log)
    charged, may_answer = threading.Event(), threading.Event()
    thaw = rig.servers.folder / owner

    def said(text):
        return any(text in line for line in rig.log[log_start:])

    def behaviour(call):
        if call.document["Owner"]["EntityInstanceId"] != owner:
            usually(call)
        elif not said(FROZEN):
            declined = call.decide({"Outcome": "declined"})
            call.answer(200, declined | {"FailureMessage": f"{FREEZE}{thaw}"})
        else:
            decided = call.charge()  # For the first key, this repeats the decline.
            if decided["Outcome"] == "paid":
                charged.set()
                may_answer.wait(60)
            call.answer(200, decided)

    rig.billing.usually = behaviour
    victim = rig.world.grant("pro", rig.now - timedelta(31), owner)  # Due at once.
    wait_for(charged.is_set, "the next key to be charged")
    thaw.touch()
    wait_for(lambda: said(THAWED), "the stale decline to be handed in")
    failure = "SELECT failure_code FROM operations WHERE entitlement_id = :id"
    in_time = rig.sql(failure, id=victim) == [("declined",)]
    may_answer.set()
    rig.billing.usually = usually
    return in_time


def deliver_a_call_late_after_a_decline(rig):
    """The network holds it back until it has been resent and declined, and the next key paid."""
    owner, usually, calls = f"{SPARED}-{uuid4()}", rig.billing.usually, []
    paid, delivered = threading.Event(), threading.Event()

    def behaviour(call):
        if call.document["Owner"]["EntityInstanceId"] != owner:
            return usually(call)
        calls.append(call)
        if call is calls[0]:
            paid.wait(120)
            call.charge()
            return delivered.set()
        if call.key == calls[0].key:
            return it.declines()(call)
        it.pays(call)
        return paid.set()

    rig.billing.usually = behaviour
    rig.world.grant("pro", rig.now - timedelta(31), owner)
    wait_for(delivered.is_set, "the late call", timeout=120)
    rig.billing.usually = usually


def run_two_beats(rig):
    rig.second_beat.child.start()
    wait_for(rig.second_beat.is_ready, "the second beat")
    rig.advance(rig.step)
    time.sleep(1)
    stop_all([rig.second_beat.child])


def duplicate_messages(rig):
    newest = "SELECT id, priced FROM operations WHERE due_at <= :now ORDER BY due_at DESC LIMIT 100"
    for operation, priced in rig.sql(newest, now=rig.now):
        with suppress(Unavailable):
            rig.world.services.broker.publish(renewal_queue(priced=priced), [[operation]] * 3)


def _until_messages_wait(rig):
    """With the workers' queues backed up, so that there is something to lose."""
    rig.advance(rig.step)
    deadline = time.monotonic() + 2
    while time.monotonic() < deadline:
        with suppress(Unavailable):
            if rig.world.services.broker.depth(Queue.RENEWALS):
                return
        time.sleep(0.002)


def empty_the_broker(rig):
    _until_messages_wait(rig)
    rig.world.redis.flushall()


def restart_the_broker(rig):
    _until_messages_wait(rig)
    _kill(rig.servers.broker.child)


def pause_the_broker(rig):
    broker = psutil.Process(rig.servers.broker.child.pid)
    broker.suspend()
    time.sleep(rig.random.choice([2, 7]))  # Below and above the workers' socket time-out.
    broker.resume()


def run_the_broker_out_of_memory(rig):
    rig.world.redis.config_set("maxmemory", 1)
    time.sleep(2)
    rig.world.redis.config_set("maxmemory", 0)


def restart_postgresql(rig):
    process = rig.servers.postgres.child.process
    process.send_signal(signal.SIGINT)
    wait_for(lambda: process.poll() is not None, "PostgreSQL to stop")


def crash_postgresql(rig):
    backends = psutil.Process(rig.servers.postgres.child.pid).children()
    _kill(rig.servers.postgres.child)
    for backend in backends:
        with suppress(psutil.NoSuchProcess):
            backend.kill()


def cut_the_database_connections(rig):
    for _ in range(5):
        rig.servers.cut_connections()
        time.sleep(0.1)


def _billing_that(behaviour):
    def fault(rig):
        usually, hit = rig.billing.usually, []
        rig.billing.usually = lambda call: (hit.append(call), behaviour(call))
        rig.advance(rig.step)
        time.sleep(rig.lease / 2)
        wait_for(lambda: len(hit) >= 3, "calls to meet the fault")
        rig.billing.usually = usually

    return fault


FAULTS = {
    **{
        fault.__name__: fault
        for fault in (
            *(kill_a_pool_child, kill_a_whole_worker, kill_beat, run_two_beats, duplicate_messages),
            *(freeze_a_worker_past_its_lease, freeze_a_worker_that_holds_a_decline),
            *(deliver_a_call_late_after_a_decline, hold_a_row_while_upgrades_are_paid),
            *(empty_the_broker, restart_the_broker, pause_the_broker, run_the_broker_out_of_memory),
            *(restart_postgresql, crash_postgresql, cut_the_database_connections),
            *(restore_a_base_backup, send_foreign_messages),
            *(race_sign_ups, restore_in_the_middle_of_a_checkout),
        )
    },
    "billing_times_out_after_charging": _billing_that(it.charges_then(it.hangs)),
    "billing_answers_429": _billing_that(it.answers(429, Retry_After="1")),
    "billing_answers_500_after_charging": _billing_that(it.charges_then(it.is_down)),
    "billing_shows_a_web_page": _billing_that(it.shows_a_web_page),
    "billing_never_ends": _billing_that(it.charges_then(it.never_ends)),
    "billing_dribbles": _billing_that(it.charges_then(it.dribbles)),
    **MACHINE_FAULTS,
    **HANGS,
}
