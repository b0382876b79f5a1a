"""Celery and SQLAlchemy's ORM as their tutorials have it, with events on and no result store."""

import os
import sys
from datetime import UTC, datetime
from functools import cache
from uuid import UUID

import psycopg
from celery import Celery, signals
from sqlalchemy import create_engine, make_url, select
from sqlalchemy.orm import DeclarativeBase, Session

from benchmarks.peers.renewal_sql import DUE, next_end
from domain.model.records import new_id
from persistence.schema import tables

WORKERS = [[sys.executable, "-m", "celery", "-q", "-A", __name__, "worker", "--task-events"]]

app = Celery(set_as_current=False)
app.conf.update(
    broker_url=os.environ.get("RENEWALS_BROKER_URL"), task_ignore_result=True, task_acks_late=True
)
signals.worker_ready.connect(
    lambda **_: print("ready", file=sys.__stdout__, flush=True), weak=False
)


class Base(DeclarativeBase):
    metadata = tables.metadata


Entitlement, Operation, Plan, Balance, Period, Attempt, Entry = (
    type(name, (Base,), {"__table__": getattr(tables, name)})
    for name in ("entitlements", "operations", "plans", "balances", "periods", "attempts", "ledger")
)


@cache
def engine():
    return create_engine(
        make_url(os.environ["RENEWALS_DATABASE_URL"]).set(drivername="postgresql+psycopg")
    )


@app.task(name="renew")
def renew(operation_id):
    now = datetime.now(UTC)
    with Session(engine(), autoflush=False) as session, session.begin():
        done = session.get(Operation, UUID(operation_id), with_for_update=True)
        if done.status != "Pending":
            return
        owner = session.get(Entitlement, done.entitlement_id, with_for_update=True)
        limits = session.get(Plan, owner.plan_key).document["limits"]
        last = session.get(Period, (owner.id, owner.period_number))
        owner.ends_at = next_end(last.anchor, last.term, owner.time_zone, last.end_index)
        owner.period_number = done.period_number = owner.period_number + 1
        owner.operation_id = new_id()
        done.status, done.completed_at, done.run_at, done.attempt_count = "Completed", now, None, 1
        of_this = {"entitlement_id": owner.id, "operation_id": done.id}
        kept = (
            "entitlement_id",
            "policy_id",
            "plan_key",
            "kind",
            "period_number",
            "priced",
            "held",
        )
        sold_as = ("anchor", "term", "plan_key", "seats", "amount", "currency")
        session.add_all(
            [
                Attempt(operation_id=done.id, number=1, finished_at=now),
                Period(
                    **of_this,
                    **{name: getattr(last, name) for name in sold_as},
                    number=owner.period_number,
                    kind="Paid",
                    starts_at=last.ends_at,
                    end_index=last.end_index + 1,
                    ends_at=owner.ends_at,
                    skipped=0,
                    is_cut_short=False,
                    is_repriced=False,
                    refunded=0,
                ),
                Operation(
                    **{name: getattr(done, name) for name in kept},
                    **dict.fromkeys(("republished", "fence", "attempt_count"), 0),
                    id=owner.operation_id,
                    status="Pending",
                    due_at=owner.ends_at,
                    run_at=owner.ends_at,
                ),
            ]
        )
        for limit in session.scalars(select(Balance).filter_by(entitlement_id=owner.id)):
            quantity, carry_over = (
                int(limits[limit.key][name]) for name in ("quantity", "carry_over")
            )
            for kind, change in (("Expire", carry_over - limit.balance), ("Renew", quantity)):
                limit.balance += change
                limit.allowance_left += change
                session.add(
                    Entry(
                        **of_this,
                        id=new_id(),
                        plan_key=owner.plan_key,
                        operation=kind,
                        entitlement_status="Active",
                        effective_state="Active",
                        period_number=owner.period_number,
                        limit_key=limit.key,
                        quantity=change,
                        balance_after=limit.balance,
                        reason_code="renewed",
                        source_type="System",
                        actor_id="system",
                        correlation_id=operation_id,
                        occurred_at=now,
                    )
                )


def prepare(url):
    """It needs no tables of its own."""


def enqueue(url):
    with psycopg.connect(url) as db:
        for (operation,) in db.execute(DUE).fetchall():
            renew.delay(str(operation))
