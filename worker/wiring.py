"""Build the services that the use cases are given."""

import os
import threading
from functools import cache

from persistence.connection.database import open_engine
from tasks.runtime.services import Services
from tasks.runtime.settings import Settings
from worker.broker.publishing import CeleryBroker
from worker.config import load_settings, required

_LOCK = threading.Lock()


def connect(settings: Settings) -> Services:
    engine = open_engine(required(settings.database_url, "RENEWALS_DATABASE_URL"))
    return Services(settings, engine, CeleryBroker(settings))


def services() -> Services:
    """One set for each process, so that no connection is ever shared across a fork."""
    with _LOCK:
        return _services_of(os.getpid())


@cache
def _services_of(_pid: int) -> Services:
    return connect(load_settings())
