"""The previous release, timed by its own benchmark, on its own schema and after its own import."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.upgrade.releases import THIRD, install


def rate_of_previous_release(stage, contender, plan, count, is_quick):
    """In one round of its benchmark, which starts its own servers and ends with `verify`."""
    folder = Path(stage.servers.folder, "previous-release")
    if not folder.exists():
        folder.mkdir()
        install(THIRD.commit, folder)
    few, many = (0, count) if is_quick else (count, 0)  # It imports both, and needs only one.
    ran = subprocess.run(
        [
            *(sys.executable, "-m", "benchmarks", "--rounds", "1", "--contenders", contender),
            *("--only", "priced" if plan == "pro" else "throughput"),
            *("--renewals", str(few), "--quick-renewals", str(many)),
        ],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return float(re.search(r"([\d,]+) a second", ran.stdout)[1].replace(",", ""))
