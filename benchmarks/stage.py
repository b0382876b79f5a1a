"""What every measurement starts from: a database full of entitlements, and running processes."""

import time
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import psutil

from tasks.operating import brake
from tasks.operating.installation import move_clock
from tests.support.processes import RENEWALS, ROOT, renewals, running
from tests.support.waiting import wait_for
from tests.support.world import World, utc
from worker.processes.lanes import worker_children

DUE = utc("2026-02-01")
_LONGEST_STANDSTILL = 60  # Seconds. A renewal that met an outage is tried again within 30.
CATALOG = """
[plans.metered]
name = "Metered"
model = "cloud"
policy = "standard"
term = "P1M"
limits.exports = { quantity = 100, carry_over = 50 }
"""


class Stage:
    def __init__(self, servers, billing):
        self.servers, self.billing = servers, billing

    @contextmanager
    def filled(self, count, plan="metered"):
        """A world with `count` entitlements that come due together, loaded by `renewals import`."""
        with (
            self.servers.database() as url,
            closing(World(self.servers, url, self.billing)) as world,
        ):
            world.apply(CATALOG)
            world.at(DUE - timedelta(1))
            file = Path(self.servers.folder, "entitlements.csv")
            with file.open("w") as out:
                out.write("ExternalReference,Plan,Owner,OwnerName,StartsAt\n")
                out.writelines(
                    f"sub-{n},{plan},cus-{n},Shop {n},2026-01-01\n" for n in range(count)
                )
            started = time.monotonic()
            with running(RENEWALS, "import", file, env=world.environment()) as importing:
                world.import_megabytes = peak_memory(
                    lambda: importing.popen.poll() is not None, [importing]
                )
                assert importing.popen.returncode == 0, importing.output
            world.import_seconds = time.monotonic() - started
            world.count, world.plan = count, plan
            yield world

    @contextmanager
    def copy_of(self, original, **settings):
        original.services.engine.dispose()
        with (
            self.servers.database(original.services.engine.url.database) as url,
            closing(World(self.servers, url, self.billing, **settings)) as world,
        ):
            world.do(brake.resume)  # A copy starts braked.
            world.count, world.plan = original.count, original.plan
            yield world


@contextmanager
def ours(world):
    """`renewals worker` and `renewals beat`, once the first scan has finished."""
    with ExitStack() as stack:
        env = world.environment()
        started = [
            stack.enter_context(running(RENEWALS, part, env=env, cwd=ROOT))
            for part in ("worker", "beat")
        ]
        started[0].says('"ready"', times=len(worker_children(world.services.settings)))
        world.sql("CHECKPOINT")
        wait_for_a_scan(world)
        yield started


def wait_for_a_scan(world):
    last = "SELECT last_scan_at FROM installation"
    before = world.sql(last)
    wait_for(lambda: world.sql(last) != before, "a scan")


def come_due(world):
    """Between two ticks. Setting the clock starts a scan, as a due time does on a real one."""
    time.sleep(world.services.settings.scan_interval / 2)
    started = time.monotonic()
    move_clock(world.services, DUE)
    return started


def is_drained(world):
    """The ledger's counter first, because asking for it takes nothing from the run."""
    left = "SELECT FROM operations WHERE completed_at IS NULL AND due_at <= :due LIMIT 1"
    return _ledger_entries(world) >= 3 * world.count and not world.sql(left, due=DUE)


def _ledger_entries(world):
    return world.sql("SELECT last_value FROM ledger_sequence_seq")[0][0]


def wait_until_drained(world, processes):
    """Fails if a process ends or the work stands still, and `running` then prints their output."""
    entries, checked_at = _ledger_entries(world), time.monotonic()
    while not is_drained(world):
        for process in processes:
            assert process.popen.poll() is None, f"{process.popen.args} has ended."
        if time.monotonic() > checked_at + _LONGEST_STANDSTILL:
            before, entries, checked_at = entries, _ledger_entries(world), time.monotonic()
            assert entries > before, f"Nothing was renewed for {_LONGEST_STANDSTILL} seconds."
        time.sleep(0.05)


def peak_memory(is_over, processes):
    """Waits, and returns the most megabytes that any one process held meanwhile."""
    peak, sampled_at = 0, 0
    while not is_over():
        if time.monotonic() > sampled_at + 0.25:
            sampled_at = time.monotonic()
            with suppress(psutil.Error):
                tops = [psutil.Process(each.popen.pid) for each in processes]
                family = [each for top in tops for each in (top, *top.children(recursive=True))]
                peak = max([peak, *(each.memory_info().rss for each in family)])
        time.sleep(0.05)
    return round(peak / 1e6)


def megabytes_of(processes):
    """In all, with their children, counting a page that they share once (PSS)."""
    tops = [psutil.Process(each.popen.pid) for each in processes]
    family = [each for top in tops for each in (top, *top.children(recursive=True))]
    return round(sum(each.memory_full_info().pss for each in family) / 1e6)


def verify(world):
    attempts = "attempts WHERE failure_code IS DISTINCT FROM 'billing_rate_limited'"
    tables = ("operations", "periods", attempts, "ledger")
    counts = [world.sql(f"SELECT count(*) FROM {table}")[0][0] / world.count for table in tables]
    assert counts == [2, 2, 1, 3], counts
    verified = renewals("verify", env=world.environment())
    assert verified.returncode == 0, verified.stdout
