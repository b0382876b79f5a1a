"""A Celery app that reaches our broker, and the names of our tasks."""

from typing import Any

import kombu
from celery import Celery

from tasks.runtime.broker import Queue
from tasks.runtime.broker_url import parse_broker_url
from tasks.runtime.settings import Settings
from worker.broker.options import connection_settings
from worker.broker.shared_queues import ConsiderateConnection
from worker.config import required

SCAN = "renewals.scan"
RENEW = "renewals.renew"
RENEW_MANY = "renewals.renew_many"
DELIVER_EVENT = "renewals.deliver_event"
OWN_TASKS = (SCAN, RENEW, RENEW_MANY, DELIVER_EVENT)

_OWN_URL = "secret_broker_url"  # Celery hides a setting with such a name from Flower.


class _App(Celery):
    """Connects where the settings say. Celery would put CELERY_BROKER_URL and its kin first."""

    def connection_for_read(self, url: str | None = None, **kwargs: Any) -> Any:
        return super().connection_for_read(url or self.conf[_OWN_URL], **kwargs)

    def connection_for_write(self, url: str | None = None, **kwargs: Any) -> Any:
        return super().connection_for_write(url or self.conf[_OWN_URL], **kwargs)


def celery_app(settings: Settings, timeout: float, **transport: object) -> Celery:
    address = parse_broker_url(required(settings.broker_url, "RENEWALS_BROKER_URL"))
    # The scan finds lost messages within a lease, so Redis need not track them.
    transport = {"ack_emulation": False, "priority_steps": [0], **transport}
    # A consumer gives up a silent link after twice this, which has to be well within a lease.
    transport["health_check_interval"] = max(1, int(settings.lease / 4))
    transport |= {"global_keyprefix": settings.broker_prefix, "own_tasks": OWN_TASKS}
    connection = connection_settings(address, timeout, transport)
    config = {
        **connection,
        _OWN_URL: connection["broker_url"],
        "timezone": "UTC",
        "task_ignore_result": True,
        "result_expires": None,  # Or beat sends a daily clean-up task, which is not one of ours.
        "task_default_queue": Queue.RENEWALS.value,
        "task_queues": [kombu.Queue(each.value, routing_key=each.value) for each in Queue],
        "task_publish_retry": False,
    }
    # With a loader and a source named, CELERY_LOADER and CELERY_CONFIG_MODULE are not read.
    app = _App("renewals", loader="app", config_source=config, set_as_current=False)
    app.amqp.Connection = ConsiderateConnection
    return app


def without_passwords(error: Exception, settings: Settings) -> str:
    text = str(error)
    address = parse_broker_url(required(settings.broker_url, "RENEWALS_BROKER_URL"))
    for password in sorted(address.passwords, key=len, reverse=True):
        text = text.replace(password, "***")
    return text
