"""The Celery app with its tasks. `celery -A worker` finds it here."""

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
from worker.broker.app import DELIVER_EVENT, RENEW, RENEW_MANY, SCAN
from worker.broker.options import ReportWithoutPasswords
from worker.broker.stale_sockets import unregister_before_closing
from worker.config import load_settings
from worker.processes.background_events import deliver_in_background
from worker.processes.celery_app import process_app
from worker.processes.flower_guards import guard_flower
from worker.processes.pulse import PulseFromTheLoop
from worker.processes.schema_watch import SchemaWatch
from worker.processes.task_events import BundledEvents
from worker.wiring import services

log = structlog.get_logger()
settings = load_settings()


unregister_before_closing()
app = process_app(settings)
app.steps["consumer"].update((BundledEvents, ReportWithoutPasswords))
app.steps["consumer"].add(SchemaWatch)
app.steps["consumer"].add(PulseFromTheLoop)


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


@signals.worker_shutting_down.connect
def _claim_nothing_more(**_: object) -> None:
    shutdown.requested.set()
