"""Memory when there is nothing to do."""

import tempfile
import time

from benchmarks.stage import megabytes_of, ours
from tests.stack.conftest import up

_SETTLING_SECONDS = 12  # Two scans.


def footprint(stage, _):
    with tempfile.TemporaryDirectory() as folder, up(folder=folder) as stack:
        time.sleep(_SETTLING_SECONDS)
        print(f"renewals up, with its servers: {megabytes_of([stack])} MB")
    with stage.filled(0) as world, ours(world) as processes:
        print(f"renewals worker and renewals beat: {megabytes_of(processes)} MB")
