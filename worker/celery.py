"""The Celery app, its tasks and beat's schedule. `celery -A worker` finds it here."""

import os
from collections import Counter
from functools import partial
from uuid import UUID

import structlog
from celery import current_task, signals
from celery.exceptions import Ignore

from domain.model.outcomes import Outcome, Result
from persistence.connection.database import Unavailable
from tasks.delivering import events
from tasks.gateways.billing import gateway
from tasks.renewing.outcome_log import describe
from tasks.renewing.renew import renew
from tasks.renewing.scan import scan
from tasks.runtime import shutdown
from tasks.runtime.broker import Queue
from worker.broker.options import ReportWithoutPasswords
from worker.broker.publishing import DELIVER_EVENT, RENEW, RENEW_MANY, SCAN, celery_app
from worker.broker.stale_sockets import unregister_before_closing
from worker.config import CELERY_VARIABLES, load_settings
from worker.processes.background_events import deliver_in_background
from worker.processes.flower_guards import guard_flower, prepare_flower_variables
from worker.processes.logs import configure_logs
from worker.processes.pulse import PulseFromTheLoop
from worker.processes.schema_watch import SchemaWatch
from worker.processes.task_events import BundledEvents
from worker.wiring import services

log = structlog.get_logger()
settings = load_settings()

# Celery's command line reads the last five, and passes them on as the first.
for name in (*CELERY_VARIABLES, "BROKER_URL", "RESULT_BACKEND", "LOADER", "CONFIG_MODULE", "APP"):
    os.environ.pop(name, None)
prepare_flower_variables()

unregister_before_closing()
app = celery_app(settings, timeout=5)
app.set_current()
app.steps["consumer"].update((BundledEvents, ReportWithoutPasswords))
app.steps["consumer"].add(SchemaWatch)
app.steps["consumer"].add(PulseFromTheLoop)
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


class RenewalFailed(Exception):
    """The failure is recorded already. Raising it makes Flower show the task as failed."""


class DeliveryFailed(Exception):
    """Likewise, for an event or a mail."""


@app.task(name=SCAN, send_events=False)
def scan_task(until_tick: float | None = None) -> None:
    """Beat's tick has no argument. A scan between two ticks does."""
    try:
        if services().broker.depth(Queue.TICKS):  # A newer tick will do it.
            return
        scan(services(), settings.scan_interval if until_tick is None else until_tick)
        if until_tick is None:
            gateway(services().settings).hear_news(services())
    except Unavailable as error:
        log.warning("scan failed", error=str(error))


@app.task(name=RENEW, throws=(RenewalFailed,))
def renew_task(operation_id: str) -> str:
    for outcome in _renew([operation_id]):
        if outcome.result is Result.FAILED:
            raise RenewalFailed(describe(outcome))
        return describe(outcome)
    return Result.SKIPPED


@app.task(name=RENEW_MANY, throws=(RenewalFailed,))
def renew_many_task(operation_ids: list[str]) -> str:
    outcomes = _renew(operation_ids)
    counts = Counter(outcome.result for outcome in outcomes)
    summary = ", ".join(f"{count} {result}" for result, count in counts.items())
    failed = [each for each in outcomes if each.result is Result.FAILED]
    if failed:
        details = "; ".join(f"{each.operation_id} {describe(each)}" for each in failed[:10])
        raise RenewalFailed(f"{summary}: {details}")
    return summary


def _renew(operation_ids: list[str]) -> list[Outcome]:
    delivery = current_task.request.delivery_info or {}
    priced = delivery.get("routing_key") != Queue.RENEWALS
    return renew(services(), [UUID(each) for each in operation_ids], priced)


@app.task(name=DELIVER_EVENT, throws=(DeliveryFailed,))
def deliver_event_task(event_id: str) -> str:
    if set(app.amqp.queues.consume_from) != {Queue.EVENTS}:  # The pool has other work too.
        report = partial(_tell_flower, current_task.request.id, current_task.request.hostname)
        if deliver_in_background(services(), UUID(event_id), report):
            raise Ignore  # Flower would never replace a success with the real outcome.
        return "skipped"
    outcome = events.deliver(services(), UUID(event_id))
    if events.has_failed(outcome):
        raise DeliveryFailed(outcome)
    return outcome


def _tell_flower(task_id: str | None, worker: str | None, outcome: str) -> None:
    """How a task ended that went on in the background."""
    with app.events.default_dispatcher(worker) as flower:
        if events.has_failed(outcome):
            flower.send("task-failed", uuid=task_id, exception=repr(DeliveryFailed(outcome)))
        else:
            flower.send("task-succeeded", uuid=task_id, result=repr(outcome), runtime=0)


@signals.import_modules.connect
def _guard_flower(**_: object) -> None:
    guard_flower(settings)


@signals.setup_logging.connect
def _use_our_logs(**_: object) -> None:
    configure_logs(settings)


@signals.worker_ready.connect
@signals.beat_init.connect
def _say_ready(**_: object) -> None:
    log.info("ready")


@signals.worker_shutting_down.connect
def _claim_nothing_more(**_: object) -> None:
    shutdown.requested.set()
