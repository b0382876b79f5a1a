"""Threads that need the same kind of transaction at the same time share one."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future

from tasks.renewing.commit import Committed, commit
from tasks.renewing.steps import Begin, Step
from tasks.runtime.services import Services

# After that a thread goes ahead by itself, so that a slow transaction holds up only its group.
_LONGEST_WAIT = 0.2
_GATHERING_SECONDS = 0.005  # Only while other threads are at work: a larger group repays it.

_Requests = dict[Future[Committed], Sequence[Step]]


class _Queue:
    """While one transaction runs, requests gather. The next thread takes them all along."""

    def __init__(self) -> None:
        self.running, self._guard = threading.Lock(), threading.Lock()
        self._last_group = 1
        self._waiting: _Requests = {}

    def join(self, ours: Future[Committed], steps: Sequence[Step]) -> bool:
        """Whether other threads are at work."""
        with self._guard:
            self._waiting[ours] = steps
        return self.running.locked() or self._last_group > 1

    def take_along_with(self, ours: Future[Committed], *, gather: bool) -> _Requests:
        """Nothing, if another thread has taken ours. No two in a group name one operation."""
        if gather and ours in self._waiting:
            time.sleep(_GATHERING_SECONDS)
        with self._guard:
            if ours not in self._waiting:
                return {}
            group = {ours: self._waiting.pop(ours)}
            named = {step.operation_id for step in group[ours]}
            for other, steps in list(self._waiting.items()):
                if named.isdisjoint(ids := [step.operation_id for step in steps]):
                    group[other] = self._waiting.pop(other)
                    named.update(ids)
            self._last_group = len(group)
            return group


_BEGINNING, _SETTLING = _Queue(), _Queue()


def commit_with_other_threads(services: Services, steps: Sequence[Step]) -> Committed:
    """It waits for no locked row, since that would hold up the whole group."""
    queue = _BEGINNING if isinstance(steps[0], Begin) else _SETTLING
    ours: Future[Committed] = Future()
    is_busy = queue.join(ours, steps)
    is_our_turn = queue.running.acquire(timeout=_LONGEST_WAIT)
    group: _Requests = {ours: steps}
    try:
        group = queue.take_along_with(ours, gather=is_busy)
        results = commit(services, [step for each in group.values() for step in each], wait=False)
    except BaseException as error:  # Each thread raises it for itself.
        for future in group:
            future.set_exception(error)
    else:
        for future, asked in group.items():
            ids = {step.operation_id for step in asked}
            future.set_result([result for result in results if result.operation_id in ids])
    finally:
        if is_our_turn:
            queue.running.release()
    return ours.result()
