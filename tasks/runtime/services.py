"""What every use case is given: the settings, transactions and the broker."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar
from uuid import UUID

import structlog
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import SQLAlchemyError
from tenacity import Retrying, retry_if_exception, stop_after_delay, wait_random_exponential

from persistence.connection.database import (
    READ_ONLY,
    Unavailable,
    first_line,
    is_forbidden,
    is_lock_timeout,
    is_read_only,
    is_short_fault,
    is_timed_out,
    is_unmigrated,
)
from persistence.subscriptions import schedule
from tasks.runtime.broker import Broker, Queue, renewal_queue
from tasks.runtime.settings import Settings
from tasks.runtime.work import Work

T = TypeVar("T")
log = structlog.get_logger()


class Locked(Unavailable):
    """Another transaction has held a row for too long."""


class TimedOut(Unavailable):
    """The database is there, but its time limit ended the work. Less at once may fit."""


@dataclass(frozen=True)
class Services:
    settings: Settings
    engine: Engine
    broker: Broker

    def transact(self, step: Callable[[Work], T], *, patience: float = 1) -> T:
        """Run `step` and commit, repeating it through short faults for `patience` seconds."""
        result, work = self._patiently(partial(self._once, step), patience)
        for priced in {operation.priced for operation in work.to_publish}:
            due = [[operation.id] for operation in work.to_publish if operation.priced == priced]
            with suppress(Unavailable):  # It is committed, and the scan will find it.
                self.publish(renewal_queue(priced=priced), due)
        return result

    def rehearse(self, step: Callable[[Work], T]) -> T:
        """Run `step` and roll back, so that nothing is stored or published."""

        def once() -> T:
            with self.engine.connect() as db:
                result = step(Work(db, self.settings))
                db.rollback()
                return result

        return self._patiently(once, patience=1)

    def look(self, query: Callable[[Connection], T]) -> T:
        """For one statement that only reads. A transaction around it would cost as much again."""

        def once() -> T:
            with self.engine.connect() as db:
                return query(db)

        return self._patiently(once, patience=1)

    def publish(self, queue: Queue, messages: Sequence[Sequence[UUID]]) -> None:
        """Publish marked operations. On failure, free them for the very next scan."""
        try:
            self.broker.publish(queue, messages)
        except Unavailable as error:
            log.warning("publishing failed", queue=queue, error=str(error))
            ids = [each for message in messages for each in message]
            self.transact(lambda work: schedule.unmark(work.db, ids))
            raise

    @contextmanager
    def database_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if is_unmigrated(error):
                raise Unavailable(
                    "The database is not migrated. Run `renewals migrate`."
                ) from error
            if is_lock_timeout(error):
                raise Locked("Another transaction holds the row. Try again.") from error
            if is_timed_out(error):
                raise TimedOut(
                    f"The database cut the work short ({first_line(error)}). "
                    "Raise the role's statement_timeout or transaction_timeout."
                ) from error
            if is_read_only(error):
                raise Unavailable(READ_ONLY) from error
            if is_forbidden(error):
                raise Unavailable(
                    f"The database's role lacks a privilege ({first_line(error)}). "
                    "`renewals doctor` says what to grant."
                ) from error
            if is_short_fault(error):
                raise Unavailable(
                    f"The database is unreachable ({first_line(error)}). "
                    "Check that it runs, and RENEWALS_DATABASE_URL."
                ) from error
            raise

    def _patiently(self, attempt: Callable[[], T], patience: float) -> T:
        with self.database_errors():
            started = time.monotonic()
            try:
                return attempt()  # Apart, since setting up the retries is a good part of its cost.
            except Exception as error:
                left = patience - (time.monotonic() - started)
                if not is_short_fault(error) or left <= 0:
                    raise
            return Retrying(
                retry=retry_if_exception(is_short_fault),
                wait=wait_random_exponential(multiplier=0.02, max=1),
                stop=stop_after_delay(left),
                reraise=True,
            )(attempt)

    def _once(self, step: Callable[[Work], T]) -> tuple[T, Work]:
        with self.engine.connect() as db:
            work = Work(db, self.settings)
            result = step(work)
            work.refuse_changes_after_saving()
            try:
                db.commit()
            except SQLAlchemyError as error:
                if not is_short_fault(error):
                    raise
                # Never repeated: the commit may have gone through.
                raise Unavailable("The database went away during a commit.") from error
        return result, work
