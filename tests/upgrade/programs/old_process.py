"""What the programs in this folder share. Each runs on the code of an earlier release.

A program stores a customer in each state and prints what the API says. Then it stays connected, as
a forgotten worker would, and on a line of input tries every change and prints how each ended.
"""

import gc
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from uuid import UUID

import redis
import structlog
from fastapi.testclient import TestClient

import domain
import persistence
import tasks
import worker
from tests.support.waiting import wait_for
from tests.support.world import World, renew
from worker.api.answers import WORKSPACE
from worker.api.app import create_api

try:
    from domain.states import Role
    from tasks.access import create_token
except ModuleNotFoundError:  # The third release moved them.
    from domain.model.states import Role
    from tasks.operating.tokens import create_token

STATEMENTS = "http://test/public/v1/billing/statements"


class Customers:
    """Each is named for the state that it is left in. The name tells billing how to answer."""

    def __init__(self, world):
        self.world, self.ids, self.keyed = world, {}, []
        self.also_read, self.also_change = [], {}  # Routes that not every release has.
        _, self.token = world.do(create_token, "olga", Role.OPERATOR)
        self.api = TestClient(
            create_api(world.services),
            f"http://test{WORKSPACE}",
            headers={"Authorization": f"Bearer {self.token}"},
            raise_server_exceptions=False,
        )

    def post(self, path, **body):
        body["IdempotencyKey"] = f"key-{len(self.keyed)}"
        response = self.api.post(path, json=body)
        assert response.status_code == 200, response.text
        self.keyed.append({"path": path, "body": body, "answer": response.text})
        return response.json()["Data"]

    def grant(self, *names, plan="pro", **fields):
        for name in names:
            owner = {"EntityInstanceId": name, "DisplayName": "Café Müller"}
            self.ids[name] = self.post("/entitlements", PlanId=plan, Owner=owner, **fields)["Id"]

    def entitlement(self, name):
        return f"/entitlements/{self.ids[name]}"

    def operation_id(self, name):
        query = "SELECT operation_id FROM entitlements WHERE owner_id = :name"
        return str(self.world.sql(query, name=name)[0][0])

    def operation(self, name):
        return f"/renewal-operations/{self.operation_id(name)}"

    def renew(self, name):
        """What a worker does with this customer's message, and with no other."""
        return self.attempt(self.operation_id(name))

    def attempt(self, operation_id):
        return renew(self.world.services, [UUID(operation_id)])


def leave_a_call_in_flight(world, customers):
    """Billing takes the money, and answers only after the migration."""
    customers.grant("in_flight", StartsAtUtc="2026-02-02T12:00:00Z")
    world.configure(lease=600)
    call = ThreadPoolExecutor().submit(customers.renew, "in_flight")
    query = "SELECT FROM operations WHERE id = :id AND status = 'Processing'"
    wait_for(lambda: world.sql(query, id=customers.operation_id("in_flight")))
    return call


def read_everything(customers):
    answers = {}

    def read(path):
        response = customers.api.get(path)
        assert response.status_code == 200, response.text
        answers[path] = response.json()
        return answers[path]

    for listing in ("/entitlements", "/renewal-operations"):
        for item in read(f"{listing}?PageSize=1000")["Data"]["Items"]:
            read(f"{listing}/{item['Id']}")
    newest, *_ = read("/ledger?PageSize=1000")["Data"]["Items"]
    read(f"/ledger/{newest['Id']}")  # It has the fields of a row of the list.
    for statement in read(f"{STATEMENTS}?limit=1000")["data"]:
        read(f"{STATEMENTS}/{statement['id']}")
    read(f"{STATEMENTS}?unanswered=true")
    assert read("/events?PageSize=1000")["Data"]["Items"]
    for path in customers.also_read:
        read(path)
    return answers


def every_change(world, customers):
    """By name, as functions that return how the change ended."""
    os.environ.update(world.environment())
    from worker import celery  # It reads the settings when it is imported.

    def task(run, *arguments):
        return lambda: run(*arguments)

    def call(path, **body):
        return lambda: customers.api.post(path, json=body).status_code

    entitlement, operation = customers.entitlement, customers.operation
    due = customers.operation_id("resumed")
    failed = customers.operation_id("dunning")
    ((event,),) = world.sql("SELECT id FROM events LIMIT 1")
    ((statement,),) = world.sql("SELECT id FROM statements WHERE operation_id = :id", id=failed)
    ((consume,),) = world.sql(
        "SELECT id FROM ledger WHERE operation = 'Consume' AND entitlement_id = :id",
        id=customers.ids["late_consume"],
    )
    quantity = f"{entitlement('late_consume')}/quantity"
    bulk = "/renewal-operations/retry"
    return {
        "task scan": task(celery.scan_task),
        "task renew": task(celery.renew_task, due),
        "task renew many": task(celery.renew_many_task, [due]),
        "task deliver": task(celery.deliver_event_task, str(event)),
        "catalog": lambda: world.apply("[policies.standard]\ngrace = 'P1D'"),
        "api grant": call("/entitlements", PlanId="pro", Owner={"EntityInstanceId": "new"}),
        "api renew": call(f"{entitlement('pending_cancelled')}/renew"),
        "api suspend": call(f"{entitlement('renewed')}/suspend"),
        "api resume": call(f"{entitlement('suspended')}/resume"),
        "api revoke": call(f"{entitlement('renewed')}/revoke", IdempotencyKey="late-1"),
        "api consume": call(f"{quantity}/consume", LimitKey="exports", Quantity=1),
        "api adjust": call(f"{quantity}/adjust", LimitKey="exports", Quantity=1),
        "api reverse": call(f"{quantity}/reverse", ConsumeLedgerEntryId=str(consume)),
        "api retry": call(f"{operation('dunning')}/retry"),
        "api cancel": call(f"{operation('dunning')}/cancel"),
        "api resolve": call(f"{operation('unanswered')}/resolve", Paid=True),
        "api bulk retry": call(bulk, Ids=[failed], IdempotencyKey="late-2"),
        "api bulk retry of none": call(bulk, Ids=[], IdempotencyKey="late-3"),
        "api statement retry": call(f"{STATEMENTS}/{statement}/retry"),
        "api resend": call(f"/events/{event}/resend"),
        "api resend all": call("/events/resend"),
        **{name: call(path, **body) for name, (path, body) in customers.also_change.items()},
    }


def ending_of(change):
    try:
        return change()
    except Exception as error:
        return type(error).__name__


def run(store_every_state, revision):
    gc.set_threshold(50_000)  # As `renewals` does.
    for package in (domain, persistence, tasks, worker):
        assert Path(package.__file__).is_relative_to(Path.cwd()), package.__file__
    to_the_test, sys.stdout = sys.stdout, sys.stderr
    plain = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    structlog.configure([plain], logger_factory=structlog.PrintLoggerFactory(sys.stderr))
    given = SimpleNamespace(**json.loads(sys.argv[1]))
    servers = SimpleNamespace(
        broker=SimpleNamespace(url=lambda: given.broker),
        redis=lambda: redis.Redis.from_url(given.broker),
    )
    world = World(servers, given.database, SimpleNamespace(**given.billing))
    assert world.sql("SELECT * FROM alembic_version") == [(revision,)]
    customers = Customers(world)
    store_every_state(world, customers)
    changes = every_change(world, customers)
    changes["task in flight"] = leave_a_call_in_flight(world, customers).result
    stored = {
        "token": customers.token,
        "ids": customers.ids,
        "keyed": customers.keyed,
        "answers": read_everything(customers),
    }
    print(json.dumps(stored), file=to_the_test, flush=True)
    input()
    endings = {name: ending_of(change) for name, change in changes.items()}
    print(json.dumps(endings, default=repr), file=to_the_test, flush=True)
