"""`renewals worker` or `renewals beat`, and the lanes that it has started."""

import os
import signal
from collections import Counter
from contextlib import suppress

import psutil

from tests.chaos.worker import LAUNCHER, READY, WORKED
from tests.support.processes import ROOT, is_gone
from tests.support.warm import WarmProcess
from worker.stack.children import Child


class WarmChild(Child):
    """Without the imports, so it says nothing about how long a restart takes."""

    def _execute(self, env, piped):
        reading, writing = os.pipe()
        process = WarmProcess(
            self.argv, env=os.environ | env, stdout=writing, stderr=writing, cwd=self.cwd
        )
        os.close(writing)
        process.stdout = os.fdopen(reading, encoding="utf-8", errors="replace")
        return process


class Service:
    def __init__(self, name, command, env, log, kind, size=1):
        self.name, self.worked = name, Counter()
        self.child = kind(name, [*LAUNCHER, command], env, ROOT, on_line=self._hear)
        self._log, self._size, self._started = log, size, []

    def lanes(self, *names):
        """The processes that are ready and alive. Beat's one lane is called beat."""
        named = [process for name, process in self._started if name in names or not names]
        return [each for each in named if each.is_running() and not is_gone(each)]

    def is_ready(self):
        return not self.child.has_died and len(self.lanes()) == self._size

    def starts(self):
        return dict(Counter(name for name, _ in self._started))

    def signal(self, number):
        """As if to its whole machine. Each lane has a process group of its own."""
        groups = [self.child.pid] if self.child.process else []
        groups += [lane.pid for lane in self.lanes()]
        # The supervisor stops first and wakes last.
        for group in reversed(groups) if number == signal.SIGCONT else groups:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, number)

    def _hear(self, _, line):
        said, _, detail = line.partition(": ")
        if said == WORKED:
            self.worked[detail] += 1
        elif said == READY:
            lane, pid = detail.split()
            with suppress(psutil.NoSuchProcess):
                self._started.append((lane, psutil.Process(int(pid))))
        else:
            self._log.append(f"{self.name} {line}")
