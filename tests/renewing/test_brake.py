from copy import copy
from dataclasses import replace

import pytest

from persistence.connection.database import open_engine
from tasks.commands.entitlements import renew_manually
from tasks.operating import brake
from tasks.renewing.renew import renew
from tasks.renewing.scan import scan
from tasks.reports.health import check_health
from tests.support import billing as it
from tests.support.world import OPERATOR


def test_it_holds_queued_and_retried_bills_but_not_free_renewals(world, cli):
    declined = world.grant(starts="2026-01-01")
    world.billing.will(it.declines())
    world.run("2026-02-01")
    priced, free = world.grant(), world.grant("free")
    world.at("2026-02-05")
    scan(world.services)
    assert cli("billing", "pause", "--reason", "A wrong price").code == 0
    world.retry(declined)
    world.run("2026-02-25")

    assert (len(world.billing.calls), len(world.periods(free))) == (1, 1)
    assert [world.operation(each).attempt_count for each in (declined, priced)] == [1, 0]
    assert (world.status(declined), world.status(priced)) == ("PastDue", "Active")
    (problem,) = check_health(world.services).problems
    assert problem.level == "warning"
    assert problem.message.startswith("Billing is paused since 2026-02-05T00:00:00Z, by cli:")
    assert "A wrong price" in problem.message

    assert cli("billing", "resume").out == "Billing goes on.\n"
    world.run()
    assert len(world.billing.charges) == 2


def test_a_pending_payment_is_not_asked_about_either(world):
    world.grant()
    world.billing.will(it.is_pending)
    world.run("2026-02-05")
    world.do(brake.pause, "olga", None)
    world.run("2026-02-07")
    assert len(world.billing.calls) == 1


@pytest.mark.parametrize("statement", ["VACUUM FULL", "VACUUM FREEZE"])
def test_maintenance_is_no_move(world, statement):
    world.grant()
    world.sql(statement)
    assert world.do(brake.current) is None


def test_a_clone_bills_nobody_even_before_a_scan_has_noticed(world, servers):
    entitlement = world.grant()
    world.at("2026-02-05")
    world.services.engine.dispose()
    with servers.database(world.services.engine.url.database) as url:
        clone = copy(world)
        clone.services = replace(world.services, engine=open_engine(url))
        clone.cancel(entitlement)
        clone.do(renew_manually, entitlement, OPERATOR)
        assert renew(clone.services, [clone.operation(entitlement).id])[0].result == "skipped"
        assert "restored dump or a copy" in clone.do(brake.current).reason
        clone.services.engine.dispose()
    assert (world.billing.calls, world.do(brake.current)) == ([], None)
