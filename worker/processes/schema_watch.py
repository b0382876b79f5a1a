"""A worker takes messages only while the database has the schema of its own release."""

import threading
import time
from contextlib import suppress
from typing import Any

import structlog
from celery import bootsteps

from domain.errors import Conflict
from persistence.connection.database import Unavailable
from tasks.operating.installation import require_migrated
from tasks.operating.switches import switch_on
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.wiring import services

log = structlog.get_logger()

_CHECK_SECONDS = 2.0
_OBEY_SECONDS = 0.5


class SchemaWatch(bootsteps.StartStopStep):
    """A thread asks the database, which may hang. The consumer's own loop acts on the answer."""

    requires = ("celery.worker.consumer.tasks:Tasks",)
    _timer: Any = None
    _thread: threading.Thread | None = None
    _fault: str | None = None
    _has_switched_on = False

    def start(self, consumer: Any) -> None:
        """Celery calls it again, with fresh queues, each time that it reconnects."""
        if self._thread is None:
            self._check(services())
            self._thread = threading.Thread(target=self._watch, args=[services()], daemon=True)
            self._thread.start()
        self._set_aside: list[Any] = []
        self._obey(consumer.task_consumer)
        self._timer = consumer.timer.call_repeatedly(
            _OBEY_SECONDS, self._obey, (consumer.task_consumer,)
        )

    def stop(self, consumer: Any) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    shutdown = stop

    def _obey(self, tasks: Any) -> None:
        fault = self._fault
        if fault and not self._set_aside:
            self._set_aside = list(tasks.queues)
            for queue in self._set_aside:
                tasks.cancel_by_queue(queue)
            log.error("stopped consuming until the schema is right", error=fault)
        elif not fault and self._set_aside:
            for queue in self._set_aside:
                tasks.add_queue(queue)
            tasks.consume()
            self._set_aside = []
            log.warning("consuming again: the schema is right")

    def _watch(self, services: Services) -> None:
        while True:
            time.sleep(_CHECK_SECONDS)
            try:
                self._check(services)
            except Exception:
                log.exception("the schema could not be checked")

    def _check(self, services: Services) -> None:
        def switch_on_once(work: Work) -> None:
            if not self._has_switched_on:
                switch_on(work, services.settings)

        try:
            services.transact(switch_on_once)  # Every transaction checks the schema.
        except Unavailable:
            with suppress(Unavailable):  # A database that is away says nothing of its schema.
                try:
                    require_migrated(services)
                except Conflict as wrong:
                    self._fault = str(wrong)
        else:
            self._fault, self._has_switched_on = None, True
