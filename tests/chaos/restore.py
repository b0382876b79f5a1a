"""Both database servers are lost, and a base backup takes their place."""

import csv
import json
import time

from tasks.operating import brake
from tests.support.processes import warm_renewals
from tests.support.stripe import Stripe
from tests.support.waiting import wait_for

_COLUMNS = ("EntitlementId", "PeriodStartsAtUtc", "PeriodEndsAtUtc", "Amount", "Currency", "Kind")
_NEXT_TO_PAY = """
    SELECT e.id, e.ends_at FROM entitlements AS e JOIN operations AS o ON o.id = e.operation_id
     WHERE o.priced AND o.status = 'Pending' AND NOT o.held AND e.status = 'Active'
       AND e.ends_at > :now
     ORDER BY e.ends_at LIMIT 3
"""
_PAID_SINCE = "SELECT FROM entitlements WHERE id = :id AND ends_at > :end"


def restore_a_base_backup(rig):
    """The workers run on, and nobody tells them. No operator acts, so nothing needs a replay."""
    with rig.operators.away:
        rig.operators.payments.buy()  # The backup may have it as unpaid.
        backup = rig.network.standby.back_up()
        _take_payments_to_forget(rig)
        restore(rig, backup)
        assert reconcile_and_resume(rig), "The backup lacked no payment."


def restore(rig, backup):
    with rig.unsupervised:
        rig.network.standby.restore(backup)
    wait_for(lambda: brake.is_for_a_copy(rig.transact(brake.current)), "billing to brake")


def reconcile_and_resume(rig):
    """Returns how many payments it recorded."""
    recorded = _reconcile(rig)
    rig.calls_at_restores.append(len(rig.billing.calls))
    resumed = warm_renewals("billing", "resume", env=rig.world.environment())
    assert resumed.returncode == 0, resumed.stdout + resumed.stderr
    return recorded


def _take_payments_to_forget(rig):
    """A cancel and an uncancel give each renewal an operation that the backup never had."""
    customers = rig.sql(_NEXT_TO_PAY, now=rig.now)
    for entitlement, _ in customers:
        rig.operators.cancel_and_uncancel(entitlement)
    rig.advance(max(customers[-1].ends_at - rig.now, rig.step))
    wait_for(
        lambda: any(rig.sql(_PAID_SINCE, id=each, end=end) for each, end in customers),
        "a payment after the backup",
    )


def _reconcile(rig):
    """Again, as it asks, while a claim from before the backup has not lapsed."""
    recorded, deadline = 0, time.monotonic() + 60
    while True:
        book = [] if isinstance(rig.billing, Stripe) else [_export_the_book(rig)]
        done = warm_renewals("reconcile", *book, "--apply", "--json", env=rig.world.environment())
        assert done.stdout, done.stderr
        recorded += json.loads(done.stdout)["Counts"].get("recorded", 0)
        if done.returncode == 0:
            return recorded
        assert time.monotonic() < deadline, done.stdout


def _export_the_book(rig):
    path = rig.servers.folder / "book.csv"
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, _COLUMNS, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(list(rig.billing.charges.values()))
    return path
