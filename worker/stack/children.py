"""Start child processes, restart those that die or are stuck, and leave none behind."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import structlog

from worker.stack import heartbeat
from worker.stack.forking import CAN_FORK, Fork

log = structlog.get_logger()

RENEWALS = [sys.executable, "-P", "-m", "worker"]  # -P: a ./worker or ./tasks there is not ours.
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_LONGEST_RESTART_WAIT = 5.0


@dataclass
class Child:
    name: str
    argv: Sequence[str | Path]
    env: dict[str, str] = field(default_factory=dict)
    cwd: Path | None = None
    uid: int | None = None
    open_files: Sequence[int] = ()  # It inherits these.
    stop_signal: signal.Signals = signal.SIGTERM
    orphan_signal: signal.Signals = signal.SIGKILL  # What it gets if we are killed.
    patience: float = 10
    on_line: Callable[[str, str], None] | None = None  # Without it, output passes through.
    forks: bool = False  # For `RENEWALS` and its arguments.
    has_heartbeat: bool = False
    process: subprocess.Popen[str] | Fork | None = None
    ending: str = "died"  # Why it was last restarted.
    _heartbeat: heartbeat.Heartbeat | None = None
    _started_at: float = 0
    _restart_wait: float = 0

    @property
    def pid(self) -> int:
        assert self.process is not None
        return self.process.pid

    @property
    def has_died(self) -> bool:
        return self.process is not None and self.process.poll() is not None

    def start(self) -> None:
        """Call it from a thread that lives on: Linux signals the child when that thread ends."""
        piped = self.on_line is not None
        self._started_at = time.monotonic()
        self._heartbeat = heartbeat.create(self.name) if self.has_heartbeat else None
        env = self.env | (
            {heartbeat.VARIABLE: str(self._heartbeat.path)} if self._heartbeat else {}
        )
        if self.forks and CAN_FORK:
            arguments = [str(each) for each in self.argv[len(RENEWALS) :]]
            self.process = Fork(self.name, arguments, env, self._die_with_parent, piped=piped)
        else:
            self.process = self._execute(env, piped)
        if piped:
            threading.Thread(target=self._read, args=[self.process.stdout], daemon=True).start()

    def _execute(self, env: dict[str, str], piped: bool) -> "subprocess.Popen[str]":
        return subprocess.Popen(
            self.argv,
            env={**os.environ, **env},
            cwd=self.cwd,
            user=self.uid,
            group=self.uid,
            extra_groups=None if self.uid is None else [],
            pass_fds=self.open_files,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if piped else None,
            stderr=subprocess.STDOUT if piped else None,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,  # Ctrl-C reaches only us, and we stop them in order.
            preexec_fn=self._die_with_parent,
        )

    def restart_if_dead(self) -> bool:
        age = time.monotonic() - self._started_at
        is_stuck = self._heartbeat is not None and self._heartbeat.is_overdue()
        if not (self.has_died or is_stuck) or age < self._restart_wait:
            return False
        self.ending = "died" if self.has_died else "was stuck"
        self.kill()
        crash_loop = age < 2 * _LONGEST_RESTART_WAIT
        self._restart_wait = min(self._restart_wait + 1, _LONGEST_RESTART_WAIT) if crash_loop else 0
        self.start()
        return True

    def kill(self) -> None:
        """With whatever it has started."""
        if self.process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None
        if self._heartbeat is not None:
            self._heartbeat.remove()
            self._heartbeat = None

    def _die_with_parent(self) -> None:
        if _prctl:
            _prctl(_PR_SET_PDEATHSIG, int(self.orphan_signal))

    def _read(self, output: IO[str]) -> None:
        assert self.on_line is not None
        with output:
            for line in output:
                self.on_line(self.name, line.rstrip("\n"))


def stop_all(children: Sequence[Child], hurry: Callable[[], bool] = lambda: False) -> None:
    """Ask them all to stop, give each its patience, then kill what is left."""
    asked_at = time.monotonic()
    running = [(child, child.process) for child in children if child.process]
    for child, process in running:
        process.send_signal(child.stop_signal)
    for child, process in running:
        while (
            process.poll() is None and time.monotonic() < asked_at + child.patience and not hurry()
        ):
            time.sleep(0.02)
        child.kill()


class StopSignals:
    """Counts requests to stop, so that a second Ctrl-C can mean "now"."""

    def __init__(self) -> None:
        self.count = 0
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._count)

    def _count(self, *_: object) -> None:
        self.count += 1

    def repeated(self) -> bool:
        return self.count > 1


def supervise(
    children: Sequence[Child], stop: StopSignals, restarted: Callable[[Child], None]
) -> None:
    while not stop.count:
        for child in children:
            if child.restart_if_dead():
                restarted(child)
        time.sleep(0.1)


def run_until_stopped(children: Sequence[Child]) -> None:
    def restarted(child: Child) -> None:
        log.warning(f"restarted after it {child.ending}", child=child.name)

    stop = StopSignals()
    try:
        for child in children:
            child.start()
        supervise(children, stop, restarted)
    finally:
        stop_all(children, stop.repeated)
