"""Beat's loop. Celery's own follows the wall clock, and so waits out a step back."""

import time
from typing import Any

from celery.beat import Scheduler

from worker.processes.pulse import INTERVAL, connecting, pulse


class SteadyScheduler(Scheduler):
    """In memory: a plain interval needs no file, so none can be corrupt or unwritable."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._sent_at = time.monotonic()

    def tick(self, *_: Any, **__: Any) -> float:
        """Returns how long to sleep."""
        pulse()
        entry: Any = self.schedule["scan"]
        wait: float = self._sent_at + entry.schedule.seconds - time.monotonic()
        if wait > 0:
            return min(wait, INTERVAL)
        with connecting():
            producer = self.producer
        self._sent_at = time.monotonic()
        self.apply_entry(entry, producer=producer)
        return 0
