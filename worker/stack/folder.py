"""The data folder of `renewals up`: its lock, its secrets, its env file and its children."""

import base64
import fcntl
import os
import re
import secrets
import shlex
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from tenacity import retry, retry_if_result, stop_after_delay, wait_fixed

from domain.errors import Conflict
from worker.stack.children import Child


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()
        self.env_file = self.path / "env"
        # The folder may be the user's own, with any permissions. This one is ours alone.
        self.private = self.path / "private"
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.private.mkdir(mode=0o700, exist_ok=True)
            self._keep_out_of_git()
            self._lock = (self.private / "lock").open("w")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Conflict(
                "already_running",
                f"`renewals up` is already running on {self.path}. "
                "Stop it, or set another RENEWALS_DATA_DIR.",
            ) from None
        except OSError as error:
            message = f"RENEWALS_DATA_DIR: cannot use {self.path}: {error.strerror}."
            raise Conflict("bad_data_dir", message) from None
        self.env_file.unlink(missing_ok=True)
        self._end_leftovers()

    def release(self) -> None:
        self._lock.close()

    @contextmanager
    def marking(self) -> Iterator[tuple[list[str], str]]:
        """Yields the marks that are here and a new one, which alone is left afterwards.

        A mark is a file with the time that it was made here. No copy can keep that time.
        """

        def mark(path: Path) -> str:
            return f"{path.name} {path.stat().st_ctime_ns}"

        old, new = list(self.private.glob("mark-*")), self.private / f"mark-{secrets.token_hex(8)}"
        self._write(new, "Tells this folder from a copy of it.\n")
        yield [mark(path) for path in old], mark(new)
        for path in old:
            path.unlink()

    def secret(self, name: str) -> str:
        """Made once, then kept."""
        if (kept := self.recall(name)) is None:
            kept = self.keep(name, secrets.token_hex(16))
        return kept

    def signing_secret(self, name: str) -> str:
        return "whsec_" + base64.b64encode(self.secret(name).encode()).decode()

    def recall(self, name: str) -> str | None:
        path = self.private / name
        return path.read_text() if path.exists() else None

    def keep(self, name: str, text: str) -> str:
        self._write(self.private / name, text)
        return text

    def write_env(self, values: dict[str, str]) -> None:
        lines = (f"{name}={_quoted(value)}\n" for name, value in values.items())
        self._write(self.env_file, "".join(lines))

    def note_children(self, children: Sequence[Child]) -> None:
        lines = []
        for child in children:
            if child.process:
                with suppress(psutil.Error):
                    born = psutil.Process(child.pid).create_time()
                    lines.append(f"{child.pid} {born} {child.orphan_signal.name} {child.name}\n")
        self.keep("children", "".join(lines))

    def _keep_out_of_git(self) -> None:
        """Names only what is ours, since the folder may hold the user's files too."""
        with suppress(FileExistsError), (self.path / ".gitignore").open("x") as file:
            file.write("# Written by `renewals up`: secrets and the database.\n")
            file.write("/.gitignore\n/env\n/private/\n")

    def _end_leftovers(self) -> None:
        """Where children outlive a killed parent, as on macOS, end them now."""
        leftovers = []
        for line in (self.recall("children") or "").splitlines():
            pid, born, signal_name, _ = line.split()
            with suppress(psutil.Error, ProcessLookupError):
                process = psutil.Process(int(pid))
                if abs(process.create_time() - float(born)) < 1:  # Not a reused id.
                    os.killpg(process.pid, signal.Signals[signal_name])
                    leftovers.append(process)
        for process in leftovers:
            _still_runs(process)

    def _write(self, path: Path, text: str) -> None:
        """Whole or not at all, and for our eyes only."""
        draft = self.private / "draft"
        draft.touch(mode=0o600)
        with draft.open("w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def _quoted(value: str) -> str:
    """So that a shell and dotenv, whose escapes differ, both read the same value."""
    if re.match(r"[\w+]+://", value):  # A URL has an escape that neither touches.
        value = value.replace("'", "%27").replace("\\", "%5C").replace("${", "%24{")
    if re.search(r"['\\]", value) and not re.search(r"[$`]", value):
        return '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
    return shlex.quote(value)


@retry(
    retry=retry_if_result(bool),
    wait=wait_fixed(0.05),
    stop=stop_after_delay(60),
    retry_error_callback=lambda _: True,
)
def _still_runs(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
