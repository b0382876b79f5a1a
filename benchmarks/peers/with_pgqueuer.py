"""PgQueuer on asyncpg and uvloop: a process for each core, jobs enqueued in bulk."""

import os
import sys

import asyncpg
import uvloop
from pgqueuer import AsyncpgDriver, Queries, QueueManager

from benchmarks.peers import billing
from benchmarks.peers.renewal_sql import DUE, READ, SETTLE, WRITE, next_end

WORKERS = [[sys.executable, "-m", __name__]] * os.cpu_count()


def prepare(url):
    async def install():
        db = await asyncpg.connect(url)
        await Queries(AsyncpgDriver(db)).install()
        await db.close()

    uvloop.run(install())


def enqueue(url):
    async def in_bulk():
        db = await asyncpg.connect(url)
        ids = [str(row[0]).encode() for row in await db.fetch(DUE)]
        for start in range(0, len(ids), 1000):
            some = ids[start : start + 1000]
            await Queries(AsyncpgDriver(db)).enqueue(["renew"] * len(some), some, [0] * len(some))
        await db.close()

    uvloop.run(in_bulk())


async def work(url):
    async def as_it_is(_):
        """Saves the statement that would reset each connection."""

    pool = await asyncpg.create_pool(url, min_size=8, max_size=8, reset=as_it_is)
    manager = QueueManager(Queries(AsyncpgDriver(await asyncpg.connect(url))))

    async def renew_free(operation):
        async with pool.acquire() as db, db.transaction():
            if row := await db.fetchrow(READ, operation):
                await db.execute(WRITE, operation, next_end(*row[:4]))

    async def renew_priced(operation):
        # Each statement is atomic and STORE claims, so no transaction is needed around them.
        async with pool.acquire() as db:
            bill = billing.bill_for(operation, await db.fetchrow(READ, operation))
            await db.execute(billing.STORE, *bill)
        await billing.charge(bill)
        await pool.execute(SETTLE, operation, bill[-1])

    @manager.entrypoint("renew")
    async def renew(job):
        await (renew_priced if billing.IS_PRICED else renew_free)(job.payload.decode())

    print("ready", flush=True)
    await manager.run(batch_size=100, max_concurrent_tasks=400)


if __name__ == "__main__":
    uvloop.run(work(os.environ["RENEWALS_DATABASE_URL"]))
