"""`renewals beat`. It is apart from the workers, whose imports would double its memory."""

import structlog
import typer

from worker.broker import checks
from worker.config import load_settings, setting_warnings
from worker.processes.celery_app import process_app
from worker.processes.logs import configure_logs
from worker.processes.pulse import watched

app = typer.Typer()
log = structlog.get_logger()


@app.command()
def beat() -> None:
    """Run Celery beat, which starts a scan every RENEWALS_SCAN_INTERVAL seconds."""
    settings = load_settings()
    configure_logs(settings)
    for problem in (*setting_warnings(settings), *checks.problems(settings)):
        log.warning(problem)  # Beat needs no database.
    with watched(settings, queue=None):
        process_app(settings).start(["--quiet", "beat"])
