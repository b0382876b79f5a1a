"""Upgrades and payments made elsewhere, beside workers. The world runs `verify` after each test."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from threading import Barrier

import pytest

from domain.commands.upgrade import UpgradeTo
from domain.errors import Conflict
from persistence import catalog
from persistence.reports import money
from tasks.commands import payments
from tasks.operating import brake
from tasks.renewing.renew import renew
from tasks.reports.forecast import forecast
from tasks.reports.health import check_health
from tasks.reports.money import takings
from tests.renewing.crashing_worker import CRASH_POINTS
from tests.support import billing as it
from tests.support.payments import OTHER_TERMS, charged, halfway, record_payment, seats, upgrade
from tests.support.processes import ROOT
from tests.support.warm import WarmProcess
from tests.support.world import OPERATOR, utc


def at_once(*actions):
    """What each returned, or the code of its refusal."""
    together = Barrier(len(actions))

    def run(action):
        together.wait()
        try:
            return action()
        except Conflict as refusal:
            return refusal.code

    with ThreadPoolExecutor(len(actions)) as pool:
        return list(pool.map(run, actions))


@pytest.mark.parametrize("point", CRASH_POINTS)
def test_a_crash_at_any_step_of_an_upgrade_charges_once(world, point):
    entitlement = halfway(world)
    operation = upgrade(world, entitlement, seats=2)
    argv = [sys.executable, "-m", "tests.renewing.crashing_worker", point, str(operation)]
    worker = WarmProcess(argv, env=world.environment(), cwd=ROOT)
    if point == "during the call":
        world.billing.will(it.charges_then(it.first(worker.kill, then=it.hangs)))
    assert worker.wait(60) == -signal.SIGKILL
    assert world.violations() == []

    world.let_leases_run_out()
    world.run()
    assert (charged(world), seats(world, entitlement)) == (["29.00", "14.50"], 2)
    assert world.subscription(entitlement).balances["exports"].balance == 200


def test_a_double_click_bills_once(world):
    entitlement = halfway(world)
    assert at_once(*[lambda: upgrade(world, entitlement, seats=2)] * 2).count("upgrade_open") == 1
    world.run()
    assert charged(world) == ["29.00", "14.50"]


def test_a_renewal_that_comes_due_during_an_upgrades_call_waits_for_it(world):
    entitlement = halfway(world)
    upgrade(world, entitlement, seats=2)
    renewal, results = world.operation(entitlement).id, []

    def comes_due():
        world.at("2026-03-05")
        results.append(renew(world.services, [renewal])[0].result)

    world.billing.will(it.first(comes_due))
    world.run()
    # It was paid when its time was over, so all of it comes off the renewal.
    assert (results, charged(world)) == (["skipped"], ["29.00", "14.50", "43.50"])


@pytest.mark.parametrize(
    ("plan", "answer", "bills"),
    [
        ("pro", it.pays, ["14.50", "43.50"]),
        ("annual", it.pays, ["565.50"]),
        ("annual", it.declines(), ["29.00"]),
    ],
)
def test_a_renewal_waits_with_access_for_a_pending_upgrade(world, plan, answer, bills):
    world.apply(OTHER_TERMS)
    entitlement = halfway(world)
    upgrade(world, entitlement, plan, seats=2)
    world.billing.will(it.is_pending, it.is_pending, answer)
    world.run()
    world.run("2026-03-06")
    assert world.subscription(entitlement).has_access(utc("2026-03-06"))
    assert world.violations() == []
    world.run("2026-03-07")
    assert charged(world)[1:] == bills


def test_a_payment_is_refused_while_the_card_is_being_charged_and_afterwards(world):
    operation, told = world.operation(world.grant()).id, []

    def record():
        told.extend(at_once(lambda: record_payment(world, operation)))

    world.billing.will(it.first(record))
    world.run("2026-02-05")
    record()
    assert (told, charged(world)) == (["statement_unanswered", "already_paid"], ["29.00"])


def test_of_a_recorded_payment_and_a_worker_one_wins(world):
    entitlement = world.grant()
    operation = world.operation(entitlement).id
    world.at("2026-02-05")
    told, _ = at_once(
        lambda: record_payment(world, operation), lambda: renew(world.services, [operation])
    )
    world.run()
    assert told in ([], "statement_unanswered", "already_paid")
    assert (len(charged(world)), len(world.periods(entitlement))) == (1 if told else 0, 1)


def test_the_same_reference_counts_once(world):
    first, second, third = (world.operation(world.grant()).id for _ in range(3))
    world.at("2026-01-26")
    twice = at_once(*[lambda: record_payment(world, first)] * 2)
    assert sorted(twice) == [[], ["already_recorded"]]
    for_two = at_once(*(lambda o=o: record_payment(world, o, "bank-2") for o in (second, third)))
    assert [] in for_two and "duplicate_reference" in for_two
    assert world.violations() == []
    assert [each.result for each in world.run("2026-02-05")] == ["completed"] * 3
    assert charged(world) == ["29.00"]


def test_under_the_brake_an_upgrade_waits_and_says_so(world):
    entitlement = halfway(world)
    world.do(brake.pause, "olga", None)

    def ask(work):
        payments.upgrade(work, entitlement, UpgradeTo(seats=2), OPERATOR)
        return [each.code for each in work.warnings]

    assert world.do(ask) == ["billing_paused"]
    world.run()
    assert (charged(world), seats(world, entitlement)) == (["29.00"], 1)
    world.do(brake.resume)
    world.run()
    assert (charged(world), seats(world, entitlement)) == (["29.00", "14.50"], 2)


def test_the_reports_count_what_will_be_billed(world):
    upgrading, ahead = world.grant(), world.grant()
    world.run("2026-02-05")
    world.at("2026-02-19")
    record_payment(world, world.operation(ahead).id)
    operation = upgrade(world, upgrading, seats=2)
    now = utc("2026-03-05")
    assert world.do(lambda w: money.bills_of(w.db, [operation]))[operation].amount == 14.5
    assert [each.amount for each in world.do(lambda w: money.ready_to_bill(w.db, now))] == [14.5]
    reach = world.do(lambda w: catalog.audience(w.db, ["pro"], now, keep_price=False))
    assert (reach.renewing_on_it.unbilled, reach.renewing_on_it.billed) == (1, 1)

    world.grant(starts="2026-02-19", bill_now=True)
    world.billing.will(it.is_down, it.is_down)
    world.run()
    sums, lines = world.do(takings).by_currency["EUR"], forecast(world.services, 30).lines
    assert (sums.at_risk, sums.due) == (0, Decimal("14.50") + 58 + 29 + 29)
    assert (sum(x.renewals for x in lines), sum(x.amount for x in lines)) == (4, sums.due)
    world.at("2026-03-01")
    assert check_health(world.services).unpaid_past_grace == 0


def test_an_export_neither_bills_paid_time_again_nor_gives_unpaid_time(world, cli, tmp_path):
    ahead = world.grant(owner="ahead", external_reference="a")
    upgrading = world.grant(owner="upgrading", external_reference="b")
    world.at("2026-01-20")
    record_payment(world, world.operation(ahead).id)
    upgrade(world, upgrading, seats=2)
    world.grant(starts="2026-01-20", owner="new", external_reference="c", bill_now=True)
    exported = cli("export")
    assert all(each in exported.err for each in ("paid ahead", "open upgrade", "first bill"))
    header, *rows = exported.out.splitlines()
    (tmp_path / "out.csv").write_text("\n".join([header, *rows, *(f"new-{r}" for r in rows)]))
    ran = cli("import", "out.csv")
    assert ran.out.startswith("Imported 2 ") and "it exists" not in ran.err, ran.err
    query = "SELECT owner_id, to_char(ends_at, 'MM-DD'), seats FROM entitlements"
    imported = world.sql(f"{query} WHERE external_reference LIKE 'new-%' ORDER BY 1")
    assert imported == [("ahead", "03-05", 1), ("upgrading", "02-05", 1)]
