"""A real PostgreSQL and a real broker, as `renewals up` runs them."""

import secrets
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg
import redis

from tests.support.waiting import wait_for
from worker.stack import programs
from worker.stack.children import stop_all
from worker.stack.postgres import Postgres
from worker.stack.valkey import Valkey


@dataclass
class Servers:
    postgres: Postgres
    broker: Valkey
    folder: Path

    def sql(self, statement):
        with psycopg.connect(self.postgres.url(), autocommit=True) as db:
            db.execute(statement)

    @contextmanager
    def database(self, template="template0"):
        name = f"test_{secrets.token_hex(6)}"
        self.sql(f"CREATE DATABASE {name} TEMPLATE {template}")
        yield self.postgres.url(name)
        self.sql(f"DROP DATABASE {name} WITH (FORCE)")

    def cut_connections(self):
        ours = "application_name ~ '^renewal-worker'"
        self.sql(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {ours}")

    def redis(self):
        return redis.Redis.from_url(self.broker.url(), socket_timeout=5)


def postgres_tool(name):
    return programs.postgres_for_new_data().path.with_name(name)


@contextmanager
def running_servers(options=()):
    with tempfile.TemporaryDirectory(prefix="renewals-test-") as name:
        folder = Path(name)
        postgres = Postgres(folder, secrets.token_hex(8))
        broker = Valkey(folder, secrets.token_hex(8))
        postgres.child.argv += options
        children = [postgres.child, broker.child]
        try:
            for child in children:
                child.on_line = lambda *_: None
                child.start()
            wait_for(lambda: postgres.is_ready() and broker.is_ready(), "the servers")
            yield Servers(postgres, broker, folder)
        finally:
            stop_all(children)
            postgres.clean_up()
