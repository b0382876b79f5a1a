"""Send Flower its task events in bundles. One by one, they cost as much as the task's delivery."""

from typing import Any

from celery import bootsteps

_LONGEST_DELAY = 0.2


class BundledEvents(bootsteps.StartStopStep):
    """Celery buffers them already, but flushes on every turn of its loop."""

    requires = ("celery.worker.consumer.events:Events",)
    _timer: Any = None

    def start(self, consumer: Any) -> None:
        if dispatcher := consumer.event_dispatcher:
            dispatcher.on_send_buffered = None
            self._timer = consumer.timer.call_repeatedly(_LONGEST_DELAY, dispatcher.flush)

    def stop(self, consumer: Any) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if consumer.event_dispatcher:
            consumer.event_dispatcher.flush()
