"""A connection that closes itself when its server goes silent or stops taking writes."""

import os
import select
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

import psycopg
from psycopg.abc import PQGen

from persistence.connection import pipeline
from persistence.connection.revision import APPLICATION_NAME

T = TypeVar("T")

# TCP's own timeouts never fire while a proxy acknowledges packets for a server that is gone.
SILENCE_SECONDS = 10.0

# A pooler hides which process serves us, so there any long transaction of our role counts.
_IS_AT_WORK = """
    SELECT FROM pg_stat_activity
     WHERE pid = coalesce(%(pid)s, pid) AND pid <> pg_backend_pid()
       AND usename = session_user AND datname = current_database()
       AND wait_event_type IS DISTINCT FROM 'Client'
       AND (state = 'disabled' OR xact_start < now() - make_interval(secs => %(seconds)s))
"""


class Link(psycopg.Connection[Any]):
    """Every exchange passes through `wait`, whether or not SQLAlchemy began it."""

    _parameters: Mapping[str, Any] | None = None
    _server_process: int | None = None
    _statement_names: dict[bytes, bytes] | None = None

    @classmethod
    def open(cls, parameters: Mapping[str, Any]) -> Self:
        # `run` prepares its own statements. Psycopg would drop them all at each rollback.
        link = cls.connect(**parameters, prepare_threshold=None)
        serving = link.execute("SELECT pg_backend_pid()").fetchone()
        # A pooler announces a made-up process id, and may lose prepared statements.
        if serving == (link.info.backend_pid,):
            link._server_process, link._statement_names = link.info.backend_pid, {}
            if parameters["application_name"] == APPLICATION_NAME:  # So that `doctor` can count us.
                link.execute(f"SET application_name = '{APPLICATION_NAME} pid {os.getpid()}'")
        link.commit()
        link._parameters = parameters
        return link

    @property
    def is_pooled(self) -> bool:
        return self._server_process is None

    def run(self, statements: Sequence[str], parameters: Mapping[str, object]) -> pipeline.Rows:
        """In one round trip. Returns the last statement's rows."""
        try:
            return self.wait(pipeline.exchange(self, self._statement_names, statements, parameters))
        except BaseException:
            if self.closed or self.pgconn.pipeline_status:  # It broke off halfway.
                self.close()
            raise

    def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        try:
            return super().wait(self._watching(gen), *args, **kwargs)
        except (_Silent, psycopg.errors.ReadOnlySqlTransaction):
            self.close()
            raise

    def _watching(self, exchange: PQGen[T]) -> PQGen[T]:
        """Psycopg resumes an exchange several times a second, even if nothing has arrived."""
        try:
            wanted, heard_at = next(exchange), time.monotonic()
            while True:
                ready = yield wanted
                if ready:
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > SILENCE_SECONDS:
                    if not (self._server_is_at_work() or self._has_answer()):
                        raise _Silent(f"no answer for {SILENCE_SECONDS:g} s")
                    heard_at = time.monotonic()
                wanted = exchange.send(ready)
        except StopIteration as finished:
            result: T = finished.value
            return result

    def _server_is_at_work(self) -> bool:
        """A migration or an audit may rightly take an hour, so ask on a second connection."""
        if self._parameters is None:  # This is the second connection.
            return False
        ours = {"pid": self._server_process, "seconds": SILENCE_SECONDS / 2}
        try:
            with Link.connect(**self._parameters, autocommit=True) as second:
                return second.execute(_IS_AT_WORK, ours).rowcount > 0
        except psycopg.Error as error:
            # A full server is not a silent one. Libpq gives no code for a failed connection.
            return "too many" in str(error) or "connection slots" in str(error)

    def _has_answer(self) -> bool:
        arrivals = select.poll()
        arrivals.register(self.fileno(), select.POLLIN)
        return bool(arrivals.poll(0))


class _Silent(psycopg.OperationalError):
    pass
