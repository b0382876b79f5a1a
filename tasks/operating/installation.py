"""Prepare a database, and drive a sandbox's clock."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime

from sqlalchemy import Connection

from domain.calendar import checked_instant, utc_text
from domain.errors import Conflict
from domain.model.states import GatewayKind
from persistence.connection.database import Unavailable
from persistence.operating import installation
from persistence.schema import checks, migrate
from tasks.operating.brake import notice_a_move
from tasks.operating.expectations import restate
from tasks.operating.switches import switch_on
from tasks.runtime.services import Services
from tasks.runtime.work import Work


def migrate_database(services: Services, *, sandbox: bool) -> None:
    with _without_tables(services) as db:
        is_new = migrate.upgrade(db)
        if sandbox and is_new:
            installation.make_sandbox(db)
        elif sandbox and not installation.is_sandbox(db):
            message = "This database was not created with --sandbox. Use a new one."
            raise Conflict("not_a_sandbox", message)
        db.commit()
    services.transact(notice_a_move)
    services.transact(lambda work: switch_on(work, services.settings))
    restate(services)


def require_migrated(services: Services) -> None:
    """Also raises Unavailable if the database takes no writes."""
    with _without_tables(services) as db:
        migrate.require_current(db)


def database_problems(services: Services) -> list[str]:
    with _without_tables(services) as db:
        return list(checks.problems(db))


def too_few_connections(services: Services, planned_processes: int) -> list[str]:
    with _without_tables(services) as db:
        return list(checks.too_few_connections(db, planned_processes))


def clock_skew(services: Services) -> float:
    """The seconds by which this machine's clock is ahead of the database's."""
    with _without_tables(services) as db:
        return time.time() - installation.real_time(db).timestamp()


@contextmanager
def _without_tables(services: Services) -> Iterator[Connection]:
    with services.database_errors(), services.engine.connect() as db:
        installation.start_without_tables(db)
        yield db


def require_harmless_billing(services: Services) -> None:
    """Made-up customers, or a clock that can leap a year, must not reach real money."""

    def is_for_trying(work: Work) -> bool:
        return installation.is_sandbox(work.db) or installation.is_demo(work.db)

    if services.settings.gateway is GatewayKind.STRIPE_LIVE and services.transact(is_for_trying):
        message = "This database is a sandbox or the demo. Give RENEWALS_STRIPE_KEY a test key."
        raise Conflict("not_for_real", message)


def move_clock(services: Services, instant: datetime) -> None:
    """No scan can foresee what this brings due, so it asks for one."""
    services.transact(lambda work: set_clock(work, instant))
    if services.settings.broker_url:
        with suppress(Unavailable):  # Beat's next tick will do.
            services.broker.request_scan()


def set_clock(work: Work, instant: datetime) -> None:
    if not installation.is_sandbox(work.db):
        message = "The clock can be set only in a database that was created with --sandbox."
        raise Conflict("not_a_sandbox", message)
    if not installation.freeze(work.db, checked_instant(instant, "INSTANT")):
        message = f"The clock only moves forward, and stands at {utc_text(work.now)}."
        raise Conflict("clock_moves_forward", message)
