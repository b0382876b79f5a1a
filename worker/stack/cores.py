"""How many cores this process may keep busy."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/cpu.max")


def usable_cores(limit_file: Path = _CONTAINER_LIMIT) -> int:
    """Those that it may run on, or fewer if its container has a CPU limit."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # Without a limit, the quota is "max".
        quota, period = map(int, limit_file.read_text().split())
        return min(cores, math.ceil(quota / period))
    return cores
