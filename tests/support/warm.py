"""Start a Python process as a fork of one that has done the imports, which take over a second.

It is a real process with its own environment, and is killed and waited for like any other. A test
of what happens during the imports, or of how Python is set up, needs `subprocess` instead.
"""

import ctypes
import gc
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
from multiprocessing.connection import Connection, wait
from pathlib import Path

from worker.processes.lanes import SHARED_MODULES

_PR_SET_PDEATHSIG = 1
_FORKS = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
_FORKS.set_forkserver_preload(
    [
        *SHARED_MODULES,
        *(
            "worker.cli.processes",
            "worker.cli.reconcile",
            "worker.cli.reports",
            "worker.processes.web",
        ),
        *("aiohttp", "flower.app", "tasks.gateways.stripe.charging", "uvicorn"),
    ]
)


class WarmProcess:
    """As much of `subprocess.Popen` as the tests need, always in a new session.

    `argv` is a Python script with its arguments, or starts with Python and `-m` or `-c`.
    """

    def __init__(self, argv, *, env, stdout=1, stderr=2, cwd="."):
        self.args, self._lock = [str(each) for each in argv], threading.Lock()
        # A Connection is how multiprocessing hands a file to another process.
        with Connection(os.dup(stdout)) as out, Connection(os.dup(stderr)) as err:
            given = (self.args, dict(env), Path(cwd).absolute(), out, err)
            self._process = _FORKS.Process(target=_run, args=given)
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with self._lock:
            return self._process.exitcode

    def wait(self, timeout=None):
        wait([self._process.sentinel], timeout)
        if (code := self.poll()) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return code

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def _run(argv, env, cwd, out, err):
    gc.freeze()  # Or each collection would write to, and so copy, every shared page.
    os.setsid()
    with Path(os.devnull).open() as nothing, out, err:
        for number, file in enumerate((nothing, out, err)):
            os.dup2(file.fileno(), number)
    if sys.platform == "linux":  # The fork server ends with the tests, and takes us with it.
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # One of them would keep it alive.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    sys.stdin = os.fdopen(0, closefd=False)
    sys.stdout = sys.__stdout__ = os.fdopen(1, "w", buffering=1, closefd=False)
    sys.stderr = sys.__stderr__ = os.fdopen(2, "w", buffering=1, closefd=False)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    tempfile.tempdir = None
    if argv[:2] == [sys.executable, "-m"]:
        sys.argv = argv[2:]
        runpy.run_module(argv[2], run_name="__main__")
    elif argv[:2] == [sys.executable, "-c"]:
        sys.argv = ["-c", *argv[3:]]
        exec(argv[2], {"__name__": "__main__"})
    else:
        sys.argv = argv
        runpy.run_path(argv[0], run_name="__main__")
