"""Run a `renewals` command in a fork of this process, which shares the memory of what is imported.

Only on Linux. macOS's own libraries do not survive a fork.
"""

import gc
import os
import runpy
import signal
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import IO, NoReturn

CAN_FORK = sys.platform == "linux"


def preload(modules: Iterable[str]) -> None:
    if CAN_FORK:
        for name in modules:
            import_module(name)


class Fork:
    """As much of `subprocess.Popen` as a supervisor needs."""

    def __init__(
        self,
        name: str,
        arguments: Sequence[str],
        env: Mapping[str, str],
        prepare: Callable[[], None],
        *,
        piped: bool,
    ) -> None:
        self._exit_code: int | None = None
        self.stdout: IO[str] | None = None
        reading, writing = os.pipe() if piped else (None, None)
        gc.freeze()  # Or each collection would write to, and so copy, every shared page.
        self.pid = os.fork()
        if self.pid == 0:
            try:
                _leave_the_parent(name, writing)
                prepare()
                os.environ.update(env)
                _run(arguments)
            finally:
                os._exit(1)
        if reading is not None and writing is not None:
            os.close(writing)
            self.stdout = os.fdopen(reading, encoding="utf-8", errors="replace")

    def poll(self) -> int | None:
        return self._reap(os.WNOHANG)

    def wait(self) -> int | None:
        return self._reap(0)

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self.pid, number)

    def _reap(self, options: int) -> int | None:
        if self._exit_code is None:
            pid, status = os.waitpid(self.pid, options)
            if pid:
                self._exit_code = os.waitstatus_to_exitcode(status)
        return self._exit_code


def _leave_the_parent(name: str, output: int | None) -> None:
    os.setsid()
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(stop) != signal.SIG_IGN:
            signal.signal(stop, signal.SIG_DFL)
    Path("/proc/self/comm").write_text(name)  # The command line stays the parent's.
    if output is not None:
        os.dup2(output, 1)
        os.dup2(output, 2)
    # Replaced, not closed: the parent's objects still hold these numbers, and may close them.
    nothing = os.open(os.devnull, os.O_RDWR)
    for number in {int(each.name) for each in Path("/proc/self/fd").iterdir()} - {1, 2, nothing}:
        os.dup2(nothing, number)
    # Another thread of the parent may have been in the middle of writing to the old ones.
    sys.stdout = sys.__stdout__ = _stream(1)  # type: ignore[misc, assignment]
    sys.stderr = sys.__stderr__ = _stream(2)  # type: ignore[misc, assignment]


def _stream(number: int) -> IO[str]:
    return os.fdopen(number, "w", 1, "utf-8", "backslashreplace", closefd=False)


def _run(arguments: Sequence[str]) -> NoReturn:
    code = 1
    try:
        sys.argv[1:] = arguments
        runpy.run_module("worker")
    except SystemExit as ending:
        code = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except BaseException:
        traceback.print_exc()
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(code)
