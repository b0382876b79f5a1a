"""A long book beside one a tenth of it. We lack every payment, so each is listed."""

import subprocess
import time
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

from benchmarks.stage import peak_memory
from tests.support.processes import RENEWALS

_HEADER = "EntitlementId,PeriodStartsAtUtc,PeriodEndsAtUtc,Amount,Currency,Reference\n"
_PAYMENT = "2026-02-01T00:00:00Z,2026-03-01T00:00:00Z,29.00,EUR"


def reconcile(stage, options):
    book, listed = (Path(stage.servers.folder, name) for name in ("book.csv", "listed.txt"))
    with stage.filled(0) as world:
        for count in (options.stored // 10, options.stored):
            with book.open("w") as out:
                out.write(_HEADER)
                out.writelines(f"{uuid4()},{_PAYMENT},inv-{n}\n" for n in range(count))
            started = time.monotonic()
            megabytes = _run(world, book, listed)
            print(f"{count:,} rows: {time.monotonic() - started:.0f} s, {megabytes} MB", flush=True)
            assert listed.read_text().endswith(f"Charged and not recorded: {count:,}.\n")


def _run(world, book, listed):
    command = [RENEWALS, "reconcile", book]
    with listed.open("w") as out:
        popen = subprocess.Popen(command, stdout=out, env=world.environment())
        return peak_memory(lambda: popen.poll() is not None, [SimpleNamespace(popen=popen)])
