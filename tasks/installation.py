"""Prepare a database, and drive a sandbox's clock."""

from datetime import datetime

from domain.calendar import checked_instant, utc_text
from domain.errors import Conflict
from domain.states import GatewayKind
from persistence import installation, migrate
from tasks.brake import notice_a_move
from tasks.services import Services
from tasks.work import Work


def migrate_database(services: Services, *, sandbox: bool) -> None:
    transactional = services.engine.execution_options(isolation_level="READ COMMITTED")
    with services.database_errors(), transactional.begin() as db:
        is_new = migrate.upgrade(db)
        if sandbox and is_new:
            installation.make_sandbox(db)
        elif sandbox and not installation.is_sandbox(db):
            message = "This database was not created with --sandbox. Use a new one."
            raise Conflict("not_a_sandbox", message)
    services.transact(notice_a_move)


def require_migrated(services: Services) -> None:
    with services.database_errors(), services.engine.connect() as db:
        migrate.require_current(db)


def require_harmless_billing(services: Services) -> None:
    """Made-up customers, or a clock that can leap a year, must not reach real money."""

    def is_for_trying(work: Work) -> bool:
        return installation.is_sandbox(work.db) or installation.is_demo(work.db)

    if services.settings.gateway is GatewayKind.STRIPE_LIVE and services.transact(is_for_trying):
        message = "This database is a sandbox or the demo. Give RENEWALS_STRIPE_KEY a test key."
        raise Conflict("not_for_real", message)


def set_clock(work: Work, instant: datetime) -> None:
    if not installation.is_sandbox(work.db):
        message = "The clock can be set only in a database that was created with --sandbox."
        raise Conflict("not_a_sandbox", message)
    if not installation.freeze(work.db, checked_instant(instant, "INSTANT")):
        message = f"The clock only moves forward, and stands at {utc_text(work.now)}."
        raise Conflict("clock_moves_forward", message)
