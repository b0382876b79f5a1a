"""How a lane, beat or the API shows, from its own loop, that it is not stuck."""

import faulthandler
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import structlog
from celery import bootsteps
from celery.worker import state

from tasks.runtime.broker import Queue
from tasks.runtime.settings import Settings
from worker.stack import heartbeat

log = structlog.get_logger()

INTERVAL = 0.5
# A healthy loop may wait out the broker's time-out of 5 s, however short the lease.
_SHORTEST_SILENCE = 10.0


class _Pulse:
    """Does nothing under plain `celery`, where nobody watches."""

    path: Path | None = None
    longest_silence = _SHORTEST_SILENCE
    watches_the_pool = False

    def __call__(self, extra: float = 0) -> None:
        if self.path:
            heartbeat.promise_next(self.path, self.longest_silence + extra)


pulse = _Pulse()


def answer_to_the_supervisor(settings: Settings) -> None:
    """If there is one, and it has named a heartbeat."""
    pulse.longest_silence = max(settings.lease, _SHORTEST_SILENCE)
    named = os.environ.pop(heartbeat.VARIABLE, None)
    pulse.path = Path(named) if named else None


@contextmanager
def watched(settings: Settings, queue: Queue | None) -> Iterator[None]:
    """Around a lane, or with no queue around beat. Without a supervisor, it exits when stuck."""
    answer_to_the_supervisor(settings)
    # The other pools wait for long with good reason: for the billing pace, or for a slow receiver.
    pulse.watches_the_pool = queue is Queue.RENEWALS
    if queue is Queue.TICKS:
        _pulse_with_each_query(settings)
    own = None
    if not pulse.path and (own := heartbeat.create(f"worker-{queue}" if queue else "beat")):
        pulse.path = own.path
        threading.Thread(target=_exit_when_overdue, args=[own], daemon=True).start()
    if not pulse.path:
        log.warning("no heartbeat, so a hang goes unnoticed: set TMPDIR to a writable folder")
    try:
        yield
    finally:
        if own:
            own.path.unlink(missing_ok=True)


def _pulse_with_each_query(settings: Settings) -> None:
    """A scan runs inside the loop, and may wait a scan interval for the queues to shrink."""
    from sqlalchemy import Engine, event  # Beat does without it.

    def on_query(*_: object) -> None:
        if threading.current_thread() is threading.main_thread():  # Others run on when it hangs.
            pulse(extra=settings.scan_interval)

    for name in ("before_cursor_execute", "handle_error"):
        event.listen(Engine, name, on_query)


def _exit_when_overdue(own: heartbeat.Heartbeat) -> None:
    while not own.is_overdue():
        time.sleep(INTERVAL)
    threading.Timer(1, os._exit, [1]).start()  # The log may be what it is stuck on.
    log.error("stuck for a lease, so exiting")
    with suppress(OSError, ValueError):
        faulthandler.dump_traceback()


@contextmanager
def connecting() -> Iterator[None]:
    """To wait for a broker that is away is not to be stuck, and each try has its time-out."""
    done = threading.Event()

    def keep_pulsing() -> None:
        pulse()
        while not done.wait(INTERVAL):
            pulse()

    thread = threading.Thread(target=keep_pulsing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class PoolProgress:
    def __init__(self) -> None:
        self._held: set[str] = set()
        self._moved_at = 0.0

    def still_for(self, held: set[str], running: set[str], now: float) -> float:
        """For how long tasks have waited for the pool while none has ended."""
        if held <= running or not self._held or self._held - held:
            self._moved_at = now
        self._held = held
        return now - self._moved_at


class PulseFromTheLoop(bootsteps.StartStopStep):
    requires = ("celery.worker.consumer.tasks:Tasks",)
    _timer: Any = None

    def __init__(self, consumer: Any, **options: Any) -> None:
        super().__init__(consumer, **options)
        consumer.ensure_connected = connecting()(consumer.ensure_connected)
        self._pool = PoolProgress()

    def start(self, consumer: Any) -> None:
        pulse()
        self._timer = consumer.timer.call_repeatedly(INTERVAL, self._pulse_unless_frozen)

    def stop(self, consumer: Any) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        pulse(extra=pulse.longest_silence)  # The loop has ended, and tasks have a lease to finish.

    shutdown = stop

    def _pulse_unless_frozen(self) -> None:
        if pulse.watches_the_pool:
            held = {request.id for request in state.reserved_requests}
            running = {request.id for request in state.active_requests}
            if self._pool.still_for(held, running, time.monotonic()) > pulse.longest_silence:
                return
        pulse()
