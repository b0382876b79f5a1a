"""The product in one process: real database, broker and billing calls, stepped by hand."""

import base64
import json
import tomllib
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from uuid import UUID

from sqlalchemy import text

from domain.catalog.plans import Catalog
from domain.commands.grant import Grant
from domain.model.states import SourceType, UserType
from domain.model.subscription import Cause
from persistence.lists import entitlements, operations
from persistence.operating import users
from persistence.schema import invariants
from tasks.commands import entitlements as granting
from tasks.commands import requeue
from tasks.commands.catalog import apply_catalog
from tasks.delivering import events
from tasks.operating.installation import migrate_database, set_clock
from tasks.operating.switches import switch_on
from tasks.renewing.renew import renew
from tasks.renewing.scan import scan
from tasks.runtime.broker import Queue
from tasks.runtime.settings import Settings
from worker.wiring import connect

OPERATOR = Cause("olga", SourceType.MANUAL, "a-test")

CATALOG = """
[policies.standard]
[policies.each]
catch_up = "all"
[policies.once]
auto_renew = false
[models.cloud]
name = "Cloud storage"
[plans]
free = { name = "Free", model = "cloud", policy = "standard", term = "P1M" }
yearly = { name = "Yearly", model = "cloud", policy = "standard", term = "P1Y" }
trial = { name = "Trial", model = "cloud", policy = "once", term = "P14D" }
[plans.each]
name = "Each"
model = "cloud"
policy = "each"
term = "P1M"
price = { amount = "5.00", currency = "USD" }
[plans.pro]
name = "Pro"
model = "cloud"
policy = "standard"
term = "P1M"
price = { amount = "29.00", currency = "EUR" }
limits.exports = { quantity = 100, carry_over = 50 }
"""


def utc(when):
    return when if isinstance(when, datetime) else datetime.fromisoformat(when).replace(tzinfo=UTC)


class World:
    def __init__(self, servers, database_url, billing, **settings):
        urls = {"database_url": database_url, "broker_url": servers.broker.url()}
        self.services = connect(Settings(**urls | billing.settings | settings))
        self.redis, self.billing = servers.redis(), billing
        self.redis.flushall()
        self.breaks_the_rules = False
        self.prepare()

    def prepare(self):
        migrate_database(self.services, sandbox=True)
        self.sql("UPDATE installation SET frozen_at = coalesce(frozen_at, '2020-01-01Z')")
        self.apply(CATALOG)
        self.do(lambda work: users.put_user(work.db, "olga", UserType.PERSON))

    def close(self):
        self.redis.close()
        self.services.broker.close()
        self.services.engine.dispose()

    def configure(self, **settings):
        merged = Settings(**dict(self.services.settings) | settings)
        self.services = replace(self.services, settings=merged)
        if {"events_url", "event_types", "smtp_url"} & settings.keys():
            self.do(switch_on, merged)  # As a worker does when it starts.

    def environment(self):
        """The same settings, for another process."""
        values = {name: value for name, value in self.services.settings if value is not None}
        values["event_types"] = ",".join(values["event_types"])
        return {
            f"RENEWALS_{name.upper()}": getattr(value, "get_secret_value", value.__str__)()
            for name, value in values.items()
        }

    def do(self, use_case, *args, **kwargs):
        return self.services.transact(lambda work: use_case(work, *args, **kwargs))

    def sql(self, statement, **parameters):
        with self.services.engine.begin() as db:
            result = db.execute(text(statement), parameters)
            return result.all() if result.returns_rows else None

    def apply(self, catalog):
        return self.do(apply_catalog, Catalog.model_validate(tomllib.loads(catalog)))

    def at(self, when):
        self.do(set_clock, utc(when))

    def grant(self, plan="pro", starts="2026-01-05", owner="cus-1", **fields):
        return self.do(
            granting.grant, Grant(plan, owner, starts_at=utc(starts), **fields), OPERATOR
        )

    def change(self, entitlement, rule):
        return self.do(granting.change, entitlement, rule, OPERATOR)

    def retry(self, entitlement, starts=None):
        self.do(requeue.retry, self.operation(entitlement).id, OPERATOR, starts and utc(starts))

    def cancel(self, entitlement):
        self.do(requeue.cancel, self.operation(entitlement).id, OPERATOR)

    def take(self, queue):
        """Remove every message from a queue. Returns the ids that each carried."""
        messages = []
        while raw := self.redis.rpop(queue):
            (ids,), *_ = json.loads(base64.b64decode(json.loads(raw)["body"]))
            messages.append([UUID(each) for each in ([ids] if isinstance(ids, str) else ids)])
        return messages

    def work(self):
        """Do what the workers would, until the queues are empty."""
        outcomes = []
        while messages := self.take(Queue.RENEWALS) + self.take(Queue.BILLING):
            outcomes += [each for ids in messages for each in renew(self.services, ids)]
        for (event_id,) in self.take(Queue.EVENTS):
            events.deliver(self.services, event_id)
        return outcomes

    def run(self, at=None):
        """Scan and work until a scan finds nothing."""
        if at:
            self.at(at)
        outcomes = self.work()
        while scan(self.services):
            outcomes += self.work()
        return outcomes

    @contextmanager
    def forgetting(self):
        """Afterwards the subscriptions are as they were before, as after a restore."""
        tables = (
            "entitlements operations statements charges balances lots periods lapses attempts "
            "ledger"
        )
        for table in tables.split():
            self.sql(f"CREATE TABLE saved_{table} AS TABLE {table}")
        yield
        steps = (
            f"DELETE FROM {table}; INSERT INTO {table} OVERRIDING SYSTEM VALUE TABLE saved_{table};"
            f" DROP TABLE saved_{table};"
            for table in tables.split()
        )
        self.sql(f"SET LOCAL session_replication_role = replica; {' '.join(steps)}")

    def let_leases_run_out(self):
        for column in ("lease_until", "queued_until"):
            self.sql(f"UPDATE operations SET {column} = now() WHERE {column} IS NOT NULL")

    def subscription(self, entitlement):
        return self.do(lambda work: entitlements.get(work.db, entitlement, every_lot=True))

    def operation(self, entitlement):
        """The newest."""
        return self.subscription(entitlement).operation

    def status(self, entitlement):
        return self.subscription(entitlement).entitlement.status

    def attempts(self, operation):
        found = self.do(lambda work: operations.attempts_of(work.db, operation))
        return [attempt.failure_code for attempt in found]

    def periods(self, entitlement):
        """The renewed ones, as days."""
        found = self.do(lambda work: entitlements.periods_of(work.db, entitlement))
        return [(f"{each.starts_at:%F}", f"{each.ends_at:%F}") for each in found[1:]]

    def ledger(self, entitlement):
        query = "SELECT * FROM ledger WHERE entitlement_id = :id ORDER BY sequence"
        return self.sql(query, id=entitlement)

    def violations(self):
        return self.do(lambda work: list(invariants.violations(work.db)))
