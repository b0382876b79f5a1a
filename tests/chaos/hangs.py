"""Processes that live on and do nothing. Only the product can end these faults."""

import psutil

from tasks.runtime.broker import Queue
from tests.chaos.rig import LANES, RELAYED
from tests.chaos.worker import HANG
from tests.support.processes import is_gone
from tests.support.waiting import wait_for


def freeze_a_lane(rig):
    lane = rig.random.choice(rig.any_worker().lanes(rig.random.choice(LANES)))
    lane.suspend()
    wait_for(lambda: is_gone(lane), "its supervisor to end the frozen lane")


def freeze_beat(rig):
    """Its loop alone. `renewals beat` is one process, and is watched by a thread of its own."""
    (beat,) = rig.beat.lanes()
    beat.send_signal(HANG)
    wait_for(lambda: is_gone(beat), "the frozen beat to exit")


def silence_a_lane_with_a_new_pool_child(rig):
    """The new child is forked with a copy of each socket, so closing one does not end it."""
    lane = rig.random.choice(rig.workers[RELAYED].lanes(Queue.RENEWALS))
    if before := lane.children():  # Only in surge mode.
        rig.random.choice(before).kill()
        wait_for(lambda: set(lane.children()) - set(before), "a new pool child")
    ports = {each.laddr.port for each in lane.net_connections("tcp")}
    assert rig.network.relays["broker"].lose_those_from(ports), "The lane had no connection."
    # What it had fetched before proves nothing, so first it has to be listening again.
    wait_for(lambda: _has_a_new_connection(rig, lane, ports), "the lane to give up its link")
    rig.see_at_work(RELAYED, lanes=[Queue.RENEWALS])


def _has_a_new_connection(rig, lane, old_ports):
    try:
        ports = {each.laddr.port for each in lane.net_connections("tcp")}
    except psutil.NoSuchProcess:
        return True  # Its successor will have.
    return is_gone(lane) or rig.network.relays["broker"].ports() & (ports - old_ports)


HANGS = {
    fault.__name__: fault
    for fault in (freeze_a_lane, freeze_beat, silence_a_lane_with_a_new_pool_child)
}
