"""The app of a worker or of beat, with beat's schedule. Beat needs none of the tasks."""

import os

import structlog
from celery import Celery, signals

from tasks.runtime.broker import Queue
from tasks.runtime.settings import Settings
from worker.broker.app import SCAN, celery_app
from worker.config import CELERY_VARIABLES
from worker.processes.flower_guards import prepare_flower_variables
from worker.processes.logs import configure_logs

log = structlog.get_logger()


def process_app(settings: Settings) -> Celery:
    # Celery's command line reads the last five, and passes them on as the first.
    for name in (
        *CELERY_VARIABLES,
        "BROKER_URL",
        "RESULT_BACKEND",
        "LOADER",
        "CONFIG_MODULE",
        "APP",
    ):
        os.environ.pop(name, None)
    prepare_flower_variables()
    app = celery_app(settings, timeout=5)
    app.set_current()
    app.conf.update(
        worker_send_task_events=True,
        worker_prefetch_multiplier=4,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        beat_scheduler="worker.processes.beat:SteadyScheduler",
        beat_schedule={
            "scan": {
                "task": SCAN,
                "schedule": settings.scan_interval,
                # No expiry: a worker whose clock is ahead of beat's would discard every tick.
                "options": {"queue": Queue.TICKS.value},
            }
        },
    )
    signals.setup_logging.connect(lambda **_: configure_logs(settings), weak=False)
    return app


@signals.worker_ready.connect
@signals.beat_init.connect
def _say_ready(**_: object) -> None:
    log.info("ready")
