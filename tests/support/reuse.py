"""One database for test after test. A new one costs more than most tests do."""

from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace

import psycopg

from persistence.billing import brake
from tests.support.world import World

_TABLES = "SELECT array_agg(tablename::text) FROM pg_tables WHERE schemaname = 'public'"
# It differs once a test has changed anything but rows: the schema, a setting or the statistics.
_SHAPE = """
    SELECT sum(hashtext(line)) FROM (
        SELECT concat(xmin, reltuples) FROM pg_class
        UNION ALL SELECT xmin::text FROM pg_attribute
        UNION ALL SELECT xmin::text FROM pg_constraint
        UNION ALL SELECT xmin::text FROM pg_trigger
        UNION ALL SELECT xmin::text FROM pg_proc WHERE pronamespace = 'public'::regnamespace
        UNION ALL SELECT xmin::text FROM pg_db_role_setting
    ) AS catalog (line)
"""
# TRUNCATE makes every file anew, which takes thirty times as long as DELETE. But deleted rows keep
# their room, and from 10 pages on the planner would notice.
_HAS_GROWN = """
    SELECT max(pg_relation_size(oid)) > 8 * 8192 FROM pg_class
     WHERE relnamespace = 'public'::regnamespace
"""
_RESTART_SEQUENCES = "SELECT setval(seqrelid, seqstart, false) FROM pg_sequence"
_CONNECTIONS = """
    SELECT count(*) FROM pg_stat_activity
     WHERE datname = current_database() AND backend_type = 'client backend'
"""


class _PreparedWorld(World):
    def prepare(self):
        """The rows are there."""


class ReusedDatabase(ExitStack):
    """Each world starts with the rows of a new one, and keeps the last one's connections.

    A test that leaves anything but rows behind costs the next test a new database.
    """

    def __init__(self, servers, template):
        super().__init__()
        self._servers, self._template, self._is_clean = servers, template, False

    @contextmanager
    def world(self, billing):
        if not self._is_clean:
            self._start_anew(billing)
        self._is_clean = False
        world = _PreparedWorld(self._servers, self._url, billing)
        world.services = replace(world.services, engine=self._engine)
        try:
            yield world
        finally:
            world.redis.close()
            world.services.broker.close()
        if self._only_rows_have_changed():
            self._put_the_rows_back()
            self._is_clean = True

    def _start_anew(self, billing):
        self.close()
        self._url = self.enter_context(self._servers.database(self._template))
        self._first = self.enter_context(closing(World(self._servers, self._url, billing)))
        self._engine = self._first.services.engine
        self._tables, self._inserts = self._scalar(_TABLES), []
        for table in self._tables:
            if rows := self._scalar(f"SELECT quote_literal(array_agg(t)) FROM {table} AS t"):
                self._inserts.append(f"INSERT INTO {table} SELECT * FROM unnest({rows}::{table}[])")
        self._shape = self._scalar(_SHAPE)

    def _only_rows_have_changed(self):
        pool = self._engine.pool
        with suppress(psycopg.OperationalError):  # The test has cut the connections.
            is_alone = not pool.checkedout() and self._scalar(_CONNECTIONS) == pool.checkedin()
            return is_alone and self._scalar(_SHAPE) == self._shape
        return False

    def _put_the_rows_back(self):
        with ExitStack() as pooled:
            for _ in range(self._engine.pool.checkedin()):
                pooled.enter_context(self._engine.connect()).exec_driver_sql("RESET ALL")
        steps = ["SET LOCAL session_replication_role = replica"]  # The ledger is append-only.
        if self._scalar(_HAS_GROWN):
            steps.append(f"TRUNCATE {', '.join(self._tables)}")
        else:
            steps += [f"DELETE FROM {table}" for table in self._tables]
        self._execute("; ".join([*steps, _RESTART_SEQUENCES, *self._inserts]))
        self._first.do(lambda work: brake.settle(work.db))  # Or it takes itself for a restore.
        self._shape = self._scalar(_SHAPE)

    def _scalar(self, query):
        return self._execute(query).fetchone()[0]

    def _execute(self, statements):
        """On a connection of the world's, so that a test can close all of them."""
        with self._engine.connect() as db:
            return db.connection.driver_connection.execute(statements, prepare=False)
