"""Serve the API: in this process, or in several that listen on one port."""

import faulthandler
import fcntl
import os
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog
import uvicorn

from tasks.runtime.services import Services
from worker.processes.lanes import api_processes
from worker.processes.pulse import answer_to_the_supervisor, pulse
from worker.stack.children import RENEWALS, Child, run_until_stopped
from worker.stack.forking import preload
from worker.stack.ports import shared_listeners

log = structlog.get_logger()

_LONGEST_STANDSTILL = 60  # Seconds.


def serve(services: Services, host: str, port: int, processes: int | None) -> None:
    """Without a number of `processes`, there is one for each core."""
    count = processes or api_processes()
    if count > 1 and sys.platform != "linux":
        if processes:
            log.warning("serving in one process: only Linux spreads a port over several")
    elif count > 1 and (folder := _new_folder()):
        services.engine.dispose()
        with folder:
            _supervise(count, host, port, folder.name)
        return
    answer_to_the_supervisor(services.settings)
    with suppress(KeyboardInterrupt):  # Uvicorn raises it again, once it has stopped.
        _Pulsing(_config(services, host, port)).run()


def serve_beside_others(services: Services, host: str, port: int, counts_folder: Path) -> None:
    """What each of several processes runs."""
    _EndsWhenStuck(_config(services, host, port, counts_folder)).run(shared_listeners(host, port))


def _new_folder() -> TemporaryDirectory[str] | None:
    """For the counts of requests, so that any process can answer /metrics for all of them."""
    try:
        return TemporaryDirectory(prefix="renewals-api-", ignore_cleanup_errors=True)
    except OSError:
        log.warning("serving in one process: for more, set TMPDIR to a writable folder")
        return None


def _supervise(count: int, host: str, port: int, folder: str) -> None:
    # systemd cleans old files out of /tmp, but not out of a folder that is locked.
    fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_SH)
    os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder  # It is read when the library is imported.
    preload(["worker.processes.web"])
    argv = [*RENEWALS, "api", f"--host={host}", f"--port={port}", f"--counts-folder={folder}"]
    run_until_stopped([Child(f"api-{number + 1}", argv, forks=True) for number in range(count)])


def _config(
    services: Services, host: str, port: int, counts_folder: Path | None = None
) -> uvicorn.Config:
    from worker.processes.web import create_web  # Not before `_supervise` has named the folder.

    return uvicorn.Config(
        create_web(services, counts_folder),
        host=host,
        port=port,
        workers=1,  # Whatever WEB_CONCURRENCY says.
        log_config=None,
        access_log=False,  # A URL may hold a token.
        server_header=False,
        timeout_graceful_shutdown=5,
    )


class _Pulsing(uvicorn.Server):
    """From the loop that answers requests, so that `renewals up` replaces it when that stops."""

    async def on_tick(self, counter: int) -> bool:
        pulse()
        return await super().on_tick(counter)


class _EndsWhenStuck(uvicorn.Server):
    """And is then restarted. A probe of /livez may never meet it, since the others answer too."""

    async def on_tick(self, counter: int) -> bool:
        if counter % 10 == 0:  # Once a second.
            faulthandler.dump_traceback_later(_LONGEST_STANDSTILL, exit=True)
        return await super().on_tick(counter)
