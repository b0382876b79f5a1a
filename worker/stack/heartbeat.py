"""A heartbeat is an empty temporary file, whose modification time says when the next is due.

That time is on the monotonic clock, and setting it needs no room on the disk. Whoever answers for
the process holds a lock on the file, so a file without a lock is a leftover.
"""

import fcntl
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

VARIABLE = "_RENEWALS_HEARTBEAT"  # How a supervisor names the file to its child.
_PREFIX = "renewals-heartbeat-"
_TIME_TO_START = 120.0  # On a busy machine, the imports alone can outlast a short lease.
_TIME_TO_WAKE = 3.0


class Heartbeat:
    """The watcher's side."""

    def __init__(self, name: str) -> None:
        for path, due in _files():
            if due is None:
                with suppress(OSError):
                    path.unlink()
        self._file, draft = tempfile.mkstemp(prefix=f"{name}.", dir=_folder())
        fcntl.flock(self._file, fcntl.LOCK_EX)
        os.utime(self._file, (0, 0))
        # Renamed only now, or another process could take it for a leftover.
        self.path = Path(draft).rename(Path(draft).with_name(_PREFIX + Path(draft).name))
        self._started_at = self._looked_at = self._awake_since = time.monotonic()

    def is_overdue(self) -> bool:
        """Ask at least once a second."""
        now = time.monotonic()
        if now - self._looked_at > _TIME_TO_WAKE:  # We were paused too, as with a whole machine.
            self._awake_since = now
        self._looked_at = now
        due = os.fstat(self._file).st_mtime or self._started_at + _TIME_TO_START
        return now > max(due, self._awake_since + _TIME_TO_WAKE)

    def remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()
        os.close(self._file)


def create(name: str) -> Heartbeat | None:
    """None if the temporary folder is not writable, which is no reason to stop renewing."""
    with suppress(OSError):
        return Heartbeat(name)
    return None


def promise_next(path: Path, within: float) -> None:
    due = time.monotonic() + within
    with suppress(OSError):  # If the file was deleted, we are replaced and get a new one.
        os.utime(path, (due, due))


def states() -> list[tuple[str, str]]:
    """The name of each watched process here, with "ok", "starting" or "silent"."""
    now = time.monotonic()
    return [
        (
            path.name.removeprefix(_PREFIX).partition(".")[0],
            "ok" if due >= now else "silent" if due else "starting",
        )
        for path, due in _files()
        if due is not None
    ]


def _folder() -> Path:
    # Not `gettempdir`, which would look elsewhere once this folder is full.
    return Path(os.environ.get("TMPDIR") or "/tmp")


def _files() -> Iterator[tuple[Path, float | None]]:
    """Each of this user's, with when it is due, or None for a leftover."""
    for path in sorted(_folder().glob(f"{_PREFIX}*")):
        with suppress(OSError):
            if path.lstat().st_uid == os.getuid() or os.getuid() == 0:
                yield path, _due(path)


def _due(path: Path) -> float | None:
    file = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return os.fstat(file).st_mtime
    finally:
        os.close(file)
    return None
