"""The access check and a consume, beside the least that a FastAPI route can do."""

import asyncio
import json
import os
import random
import re
import sys
import time
from collections import defaultdict
from statistics import median
from urllib.parse import urlsplit

import httpx
import uvloop
from fastapi import FastAPI
from psycopg_pool import ConnectionPool

from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.support.processes import ROOT, answers, running, serving_api
from tests.support.waiting import wait_for
from worker.api.answers import WORKSPACE
from worker.stack.cores import usable_cores
from worker.stack.ports import free_port

CLIENTS, SECONDS = 8, 3


def bare_app():
    app, pool = FastAPI(), ConnectionPool(os.environ["URL"], kwargs={"autocommit": True}, open=True)

    @app.get("/{id}")
    def read(id: str):
        with pool.connection() as db:
            row = db.execute("SELECT status, ends_at FROM entitlements WHERE id = %s", [id])
            return dict(zip(("Status", "EndsAtUtc"), row.fetchone(), strict=True))

    return app


def compare_with_a_bare_route(world, rounds):
    some = world.sql("SELECT id, owner_id FROM entitlements ORDER BY random() LIMIT 20000")
    token, port = world.do(create_token, "bench", Role.OPERATOR)[1], free_port()
    use = {"LimitKey": "exports", "Quantity": 1}

    def request(line, document=None):
        head = f"HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {token}"
        body = json.dumps(document) if document else ""
        return f"{line} {head}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()

    bare = [request(f"GET /{id}") for id, _ in some]
    loads = {
        "GET /access": [
            request(f"GET {WORKSPACE}/access?OwnerId={owner}&LimitKey=exports") for _, owner in some
        ],
        "A consume": [
            request(f"POST {WORKSPACE}/entitlements/{id}/quantity/consume", use) for id, _ in some
        ],
        "A consume by owner": [
            request(f"POST {WORKSPACE}/consume", use | {"OwnerId": owner}) for _, owner in some
        ],
    }
    server = ("-m", "uvicorn", "--factory", f"{__name__}:bare_app", "--no-access-log")
    env = {"URL": world.environment()["RENEWALS_DATABASE_URL"]}
    with (
        running(sys.executable, *server, "--port", str(port), env=env, cwd=ROOT),
        serving_api(world) as one_process,
        serving_api(world, processes=usable_cores()) as every_core,
    ):
        bare_url = f"http://127.0.0.1:{port}"
        wait_for(lambda: answers(f"{bare_url}/openapi.json"), "the bare route")
        bare_rates, alone, together = [], defaultdict(list), defaultdict(list)
        for _ in range(rounds):
            bare_rates.append(uvloop.run(_rate(bare_url, bare)))
            for url, rates in ((one_process, alone), (every_core, together)):
                for name, requests in loads.items():
                    rates[name].append(uvloop.run(_rate(url, requests)))
    print(f"One process each\nA bare route: {median(bare_rates):,.0f} a second")
    for name, rates in alone.items():
        shares = [ours / theirs for ours, theirs in zip(rates, bare_rates, strict=True)]
        share = f"{min(shares):.0%} to {max(shares):.0%} of a bare one"
        print(f"{name}: {median(rates):,.0f} a second, {share}")
    print(f"{usable_cores()} processes, on the cores that also run PostgreSQL and the clients")
    for name, rates in together.items():
        print(f"{name}: {median(rates):,.0f} a second")


def access(stage, options):
    with stage.filled(options.quick_renewals) as world:
        compare_with_a_bare_route(world, options.rounds)


def one_owner(stage, options):
    """A consume by an owner who has many subscriptions."""
    most = min(1000, options.renewals)
    with stage.filled(most) as world, serving_api(world) as url:
        token = world.do(create_token, "bench", Role.APPLICATION)[1]
        use = {"OwnerId": "many", "LimitKey": "exports", "Quantity": 1}
        headers = {"Authorization": f"Bearer {token}"}
        with httpx.Client(base_url=url, headers=headers, trust_env=False) as api:
            for count in (1, most // 10, most):
                some = "SELECT id FROM entitlements ORDER BY id LIMIT :count"
                world.sql(
                    f"UPDATE entitlements SET owner_id = 'many' WHERE id IN ({some})", count=count
                )
                replies = [api.post(f"{WORKSPACE}/consume", json=use) for _ in range(30)]
                seconds = median(
                    each.raise_for_status().elapsed for each in replies
                ).total_seconds()
                print(f"An owner with {count:,}: {seconds * 1000:.0f} ms")


async def _rate(url, requests):
    deadline = time.monotonic() + SECONDS

    async def client():
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
        answered = 0
        while time.monotonic() < deadline:
            writer.write(random.choice(requests))
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            assert head.startswith(b"HTTP/1.1 200") and b'"Allowed":false' not in body, body
            answered += 1
        writer.close()
        return answered

    return sum(await asyncio.gather(*(client() for _ in range(CLIENTS)))) / SECONDS
