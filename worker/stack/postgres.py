"""A PostgreSQL of our own, for loopback connections that know its password.

We run the wheel's binaries ourselves, because its wrapper adds a system user and opens up
every parent folder when it is root.
"""

import os
import pwd
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg

from domain.errors import Conflict
from worker.stack import programs
from worker.stack.children import Child
from worker.stack.ports import LOOPBACK, free_port

# PostgreSQL refuses to be root. This id is in a range that no distribution hands out, so
# nothing else runs as it, which cannot be said of "nobody".
_UNPRIVILEGED = 60713
_MADE_BY = "made-by"  # Among the data, so that it is in every copy.


class Postgres:
    def __init__(self, folder: Path, password: str) -> None:
        self.data = folder.absolute() / "postgres"
        self._password = password
        self._as_root = os.geteuid() == 0
        self._user = _UNPRIVILEGED if self._as_root else None
        self.program = self._choose()
        self._way_in: int | None = None
        self._scratch_note = folder / "postgres.scratch"
        self.clean_up()
        self._scratch = Path(tempfile.mkdtemp(prefix="renewals-postgres-", dir="/tmp"))
        self._scratch_note.write_text(str(self._scratch))
        self._scratch.chmod(0o711)
        self._binaries = self._reachable(self.program.path.parent)
        self.port = free_port()
        if not self.data.exists():
            self._create()
        self._disown_lock_file()
        self.child = self._server()

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://renewals:{self._password}@{LOOPBACK}:{self.port}/{database}"

    def is_ready(self) -> bool:
        try:
            psycopg.connect(self.url(), connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True

    def clean_up(self) -> None:
        """Remove the scratch folder of this run, or of one that was killed."""
        if self._way_in is not None:
            os.close(self._way_in)
            self._way_in = None
        if self._scratch_note.exists():
            scratch = Path(self._scratch_note.read_text())
            if scratch.name.startswith("renewals-postgres-"):
                shutil.rmtree(scratch, ignore_errors=True)
            self._scratch_note.unlink()

    def _choose(self) -> programs.Program:
        if not self.data.exists():
            return programs.postgres_for_new_data(self._user)
        note = self.data / _MADE_BY  # Earlier releases wrote none, and knew only the wheel.
        try:
            major = int((self.data / "PG_VERSION").read_text())
            origin = note.read_text() if note.exists() else programs.BUNDLED
        except (OSError, ValueError) as error:
            message = f"RENEWALS_DATA_DIR: cannot read the database in {self.data}: {error}."
            raise Conflict("bad_data_dir", message) from None
        return programs.postgres_that_made(major, origin, self._user)

    def _server(self) -> Child:
        data = str(self.data)
        if self._as_root and sys.platform == "linux":
            # Opened while still root. /proc leads there without passing the folders above it.
            self._way_in = os.open(self.data, os.O_RDONLY)
            data = f"/proc/self/fd/{self._way_in}"
        settings = {
            "listen_addresses": LOOPBACK,
            "port": self.port,
            "unix_socket_directories": "",
            "shared_buffers": "256MB",
            "max_wal_size": "4GB",
            "random_page_cost": 1.1,
            "log_checkpoints": "off",
            "log_parameter_max_length": 0,
        }
        return Child(
            "postgres",
            [self._binaries / "postgres", "-D", data, *(f"--{k}={v}" for k, v in settings.items())],
            env={"LC_ALL": "C"},
            cwd=Path("/"),  # Before version 16, it must be able to come back here.
            uid=self._user,
            open_files=() if self._way_in is None else (self._way_in,),
            stop_signal=signal.SIGINT,
            orphan_signal=signal.SIGINT,
            patience=60,
        )

    def _reachable(self, binaries: Path) -> Path:
        """For root, a copy of the wheel, whose folder the unprivileged user may not get into."""
        if not (self._as_root and self.program.is_bundled):
            return binaries
        package = binaries.parents[1]
        for source in (package, package.with_suffix(".libs")):
            if source.exists():
                skip = shutil.ignore_patterns("include", "__pycache__")
                shutil.copytree(source, self._scratch / source.name, ignore=skip)
        for path in self._scratch.rglob("*"):
            path.chmod(0o755)
        return self._scratch / binaries.relative_to(package.parent)

    def _create(self) -> None:
        """Built elsewhere and moved in, so that a half-made cluster is never found."""
        # initdb, unlike the server, needs a user with a name.
        user = pwd.getpwnam("daemon").pw_uid if self._as_root else None
        staging = self._scratch / "new"
        staging.mkdir(mode=0o700)
        (staging / "password").write_text(self._password)
        if user is not None:
            _give_away(staging, user)
        options = ["--username=renewals", "--pwfile=password", "--auth=scram-sha-256"]
        options += ["--encoding=UTF8", "--locale=C", "--pgdata=data", "--no-sync"]
        if self.program.major >= 17:  # Either way, a search ignores case beyond ASCII too.
            options += ["--locale-provider=builtin", "--builtin-locale=C.UTF-8"]
        else:
            options += [f"--lc-ctype={'en_US' if sys.platform == 'darwin' else 'C'}.UTF-8"]
        done = subprocess.run(
            [self._binaries / "initdb", *options],
            cwd=staging,
            env={"LC_ALL": "C"},
            user=user,
            capture_output=True,
            text=True,
            start_new_session=True,
        )
        if done.returncode:
            raise Conflict(
                "initdb_failed", f"PostgreSQL could not be set up: {done.stderr.strip()}"
            )
        arriving = self.data.with_suffix(".new")
        shutil.rmtree(arriving, ignore_errors=True)
        shutil.move(staging / "data", arriving)
        shutil.rmtree(staging)
        (arriving / _MADE_BY).write_text(self.program.origin)
        if self._as_root:
            _give_away(arriving, _UNPRIVILEGED)
        os.sync()
        arriving.rename(self.data)

    def _disown_lock_file(self) -> None:
        """After a kill -9, the old id may be a zombie's or, after a reboot, anyone's.

        PostgreSQL ignores its parent's id here, and still checks that no old process is attached.
        """
        lock = self.data / "postmaster.pid"
        if lock.exists():
            lock.write_text(f"{os.getpid()}\n" + lock.read_text().partition("\n")[2])


def _give_away(folder: Path, uid: int) -> None:
    for path in (folder, *folder.rglob("*")):
        os.chown(path, uid, uid, follow_symlinks=False)
