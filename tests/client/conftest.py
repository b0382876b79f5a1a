import json
from contextlib import closing

import httpx
import pytest
from fastapi.testclient import TestClient

from domain.model.states import Role
from renewals_client import Renewals
from tasks.operating.tokens import create_token
from tests.support.web import web_of
from tests.support.world import CATALOG

TEAM = """
[plans.team]
name = "Team"
model = "cloud"
policy = "standard"
term = "P1M"
price = { amount = "99.00", currency = "EUR" }
"""


class Wire(httpx.MockTransport):
    """To the real API, in this process. It can lose answers, and work while the client polls."""

    def __init__(self, world, web):
        super().__init__(self.forward)
        self.world, self.web = world, web
        self.requests, self.answers_to_lose, self.workers_run = [], 0, True

    def forward(self, request):
        self.requests.append(request)
        if self.workers_run and "/renewal-operations/" in request.url.path:
            self.world.run()
        answer = self.web.request(
            request.method, str(request.url), content=request.content, headers=dict(request.headers)
        )
        if self.answers_to_lose:
            self.answers_to_lose -= 1
            raise httpx.ReadError("The answer was lost.")
        return httpx.Response(answer.status_code, json=json.loads(answer.content))


@pytest.fixture
def wire(world):
    world.apply(CATALOG + TEAM)
    world.at("2026-04-01")
    world.configure(public_url="https://billing.example.com")
    with TestClient(web_of(world)) as web:
        yield Wire(world, web)


@pytest.fixture
def token(world):
    return world.do(create_token, "shop", Role.APPLICATION)[1]


@pytest.fixture
def client(wire, token):
    with closing(Renewals("http://test", token, timeout=60, transport=wire)) as client:
        yield client
