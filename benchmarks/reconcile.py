"""A long book beside one a tenth of it. We lack every payment, so each is listed."""

import time
from pathlib import Path
from uuid import uuid4

from benchmarks.stage import peak_memory
from tests.support.processes import RENEWALS, running

_HEADER = "EntitlementId,PeriodStartsAtUtc,PeriodEndsAtUtc,Amount,Currency,Reference\n"
_PAYMENT = "2026-02-01T00:00:00Z,2026-03-01T00:00:00Z,29.00,EUR"


def reconcile(stage, options):
    book = Path(stage.servers.folder, "book.csv")
    with stage.filled(0) as world:
        for count in (options.stored // 10, options.stored):
            with book.open("w") as out:
                out.write(_HEADER)
                out.writelines(f"{uuid4()},{_PAYMENT},inv-{n}\n" for n in range(count))
            started = time.monotonic()
            with running(RENEWALS, "reconcile", book, env=world.environment()) as process:
                megabytes = peak_memory(lambda: process.popen.poll() is not None, [process])
            print(f"{count:,} rows: {time.monotonic() - started:.0f} s, {megabytes} MB", flush=True)
            assert process.output.endswith(f"Charged and not recorded: {count:,}.\n")
