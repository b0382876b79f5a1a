"""Rows that a command holds at the moment when billing's answers for them come in."""

import threading
from contextlib import suppress
from datetime import timedelta
from uuid import uuid4

from sqlalchemy import text

from domain.commands.upgrade import UpgradeTo
from tasks.commands import payments
from tests.chaos.operators import SPARED
from tests.support import billing as it
from tests.support.waiting import wait_for
from tests.support.world import OPERATOR

_ROUNDS = 4  # Which answers share a transaction is up to the worker's threads.
_HOLD = "SELECT FROM entitlements WHERE id = ANY(:ids) FOR UPDATE"
_UPGRADING = "SELECT id FROM entitlements WHERE owner_id = :owner AND upgrade_id IS NOT NULL"


def hold_a_row_while_upgrades_are_paid(rig):
    # An undo whose refund then fails is carried, and would pay the next upgrade without a call.
    with rig.operators.away:
        _upgrade_and_hold(rig)


def _upgrade_and_hold(rig):
    owner, usually = f"{SPARED}-{uuid4()}", rig.billing.usually
    granted = [rig.world.grant("pro", rig.now - timedelta(1), owner) for _ in range(4)]
    held = granted[:2]  # Two processes take turns, so each gets a held row and a free one.
    asked, may_answer = set(), threading.Event()

    def behaviour(call):
        if call.document["Owner"]["EntityInstanceId"] != owner:
            return usually(call)
        asked.add(call.document["EntitlementId"])
        may_answer.wait(60)
        return it.pays(call)

    def upgrading():
        return {each for (each,) in rig.sql(_UPGRADING, owner=owner)}

    rig.billing.usually = behaviour
    for seats in range(2, 2 + _ROUNDS):
        asked.clear()
        may_answer.clear()
        for each in granted:
            rig.world.do(payments.upgrade, each, UpgradeTo(seats=seats), OPERATOR)
        wait_for(lambda: len(asked) == len(granted), "the calls")
        with rig.world.services.engine.connect() as db:
            db.execute(text("BEGIN"))
            db.execute(text(_HOLD), {"ids": held})
            may_answer.set()
            with suppress(AssertionError):  # A frozen holder would lose the row anyway.
                wait_for(lambda: upgrading() == set(held), timeout=rig.lease / 2)
            db.execute(text("ROLLBACK"))
        wait_for(lambda: not upgrading(), "the upgrades")
    rig.billing.usually = usually
