"""Commands that run until they are stopped. Each imports only what its process needs."""

import os
from pathlib import Path
from typing import Annotated

import structlog
import typer

from persistence.connection.database import Unavailable
from tasks.operating.brake import in_words, notice_a_move
from tasks.operating.installation import require_harmless_billing, require_migrated
from tasks.operating.switches import switch_on
from tasks.runtime.broker import Queue
from worker.cli.shared import connected
from worker.config import api_port, load_settings, required
from worker.doctor import log_quick_problems
from worker.processes.lanes import SHARED_MODULES, celery_arguments, worker_children
from worker.processes.logs import configure_logs
from worker.processes.pulse import watched
from worker.stack import heartbeat
from worker.stack.children import run_until_stopped
from worker.stack.forking import preload
from worker.stack.ports import LOOPBACK, free_port

app = typer.Typer()
log = structlog.get_logger()

Port = Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")]
Host = Annotated[str, typer.Option(help="The address to listen on.")]


@app.command()
def up(
    demo: Annotated[
        bool, typer.Option("--demo", help="With made-up customers and billing.")
    ] = False,
    sandbox: Annotated[bool, typer.Option("--sandbox", help="Allow `renewals clock set`.")] = False,
    port: Port = 8000,
    flower_port: Port = 5555,
) -> None:
    """Run everything on loopback: database, broker, beat, workers, API, console and Flower."""
    from worker.cli.up import up

    up(demo=demo, sandbox=sandbox, port=port, flower_port=flower_port)


@app.command()
def worker(
    queue: Annotated[Queue | None, typer.Option(help="Work on this queue only.")] = None,
) -> None:
    """Run a Celery worker for each queue, and restart any that dies or is stuck."""
    services = connected()
    required(services.settings.broker_url, "RENEWALS_BROKER_URL")
    is_alone = heartbeat.VARIABLE not in os.environ  # Or its supervisor has made these checks.
    if is_alone:
        require_migrated(services)
    require_harmless_billing(services)
    if (held := services.transact(notice_a_move)) and queue in (None, Queue.BILLING):
        log.warning(in_words(held))
    if is_alone:
        log_quick_problems(services)
    services.engine.dispose()
    if queue is not None:
        with watched(services.settings, queue):
            _celery(*celery_arguments(services.settings, queue))
        return

    preload([*SHARED_MODULES, "worker.celery"])  # Lanes differ in no setting that it reads.
    run_until_stopped(worker_children(services.settings))


@app.command()
def api(
    host: Host = LOOPBACK,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="0 picks a free one.", show_default="PORT, or 8000"),
    ] = None,
    processes: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=64,
            help="Each holds up to 5 database connections.",
            show_default="one for each core, at most 4",
        ),
    ] = None,
    counts_folder: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Serve the HTTP API, the console and the health checks."""
    from worker.processes.serving import serve, serve_beside_others

    services = connected()
    if counts_folder and port:  # This is one of several, and their parent has made the checks.
        serve_beside_others(services, host, port, counts_folder)
        return
    try:
        require_migrated(services)
        services.transact(lambda work: switch_on(work, services.settings))
        log_quick_problems(services)
    except Unavailable as error:  # Start anyway: monitors need their 503.
        log.warning("database is away", error=str(error))
    port = free_port(api_port() if port is None else port, host=host)
    log.info("listening", url=f"http://{host}:{port}")
    serve(services, host, port, processes)


@app.command()
def flower(host: Host = LOOPBACK, port: Port = 5555) -> None:
    """Serve Flower, for the user admin with the password RENEWALS_FLOWER_PASSWORD."""
    settings = load_settings()
    configure_logs(settings)
    required(settings.broker_url, "RENEWALS_BROKER_URL")
    port = free_port(port, host=host)
    os.environ.pop("FLOWER_BASIC_AUTH", None)  # This command has one login, which is ours.
    _celery("--quiet", "flower", f"--address={host}", f"--port={port}")


def _celery(*arguments: str) -> None:
    from worker.celery import app

    app.start(list(arguments))
