"""Procrastinate with async tasks and prepared statements: a process for each core."""

import os
import sys
from contextlib import asynccontextmanager

import psycopg
import uvloop
from procrastinate import App, PsycopgConnector

from benchmarks.peers import billing
from benchmarks.peers.renewal_sql import DUE, READ, SETTLE, WRITE, next_end

WORKERS = [[sys.executable, "-m", __name__]] * os.cpu_count()


def _app(url):
    app = App(connector=PsycopgConnector(conninfo=url, min_size=10, max_size=10))

    @asynccontextmanager
    async def transaction():
        async with app.connector.pool.connection() as db, psycopg.AsyncRawCursor(db) as cursor:
            yield cursor

    @app.task(name="renew")
    async def renew(operation):
        async with transaction() as cursor:
            await cursor.execute(READ, [operation], prepare=True)
            if (row := await cursor.fetchone()) is None:
                return
            if not billing.IS_PRICED:
                await cursor.execute(WRITE, [operation, next_end(*row[:4])], prepare=True)
                return
            bill = billing.bill_for(operation, row)
            await cursor.execute(billing.STORE, bill, prepare=True)
        await billing.charge(bill)
        async with transaction() as cursor:
            await cursor.execute(SETTLE, [operation, bill[-1]], prepare=True)

    return app


def prepare(url):
    with _app(url).open() as app:
        app.schema_manager.apply_schema()


def enqueue(url):
    with psycopg.connect(url) as db, _app(url).open() as app:
        jobs = [{"operation": str(row[0])} for row in db.execute(DUE)]
        for start in range(0, len(jobs), 1000):
            app.tasks["renew"].batch_defer(*jobs[start : start + 1000])


async def work(url):
    async with _app(url).open_async() as app:
        print("ready", flush=True)
        await app.run_worker_async(concurrency=8, delete_jobs="always")


if __name__ == "__main__":
    uvloop.run(work(os.environ["RENEWALS_DATABASE_URL"]))
