import pytest
from fastapi.testclient import TestClient

from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.support.billing import declines
from tests.support.web import web_of
from worker.api.answers import WORKSPACE


class Client(TestClient):
    def data(self, method, path, body=None, warns=(), **params):
        """The Data of an answer that has to be a success."""
        response = self.request(method, path, json=body, params=params)
        assert response.status_code == 200, response.text
        envelope = response.json()
        assert (envelope["Errors"], envelope["Success"]) == ([], True)
        assert [warning["Code"] for warning in envelope["Warnings"]] == list(warns)
        return envelope["Data"]


def refusal(response):
    """The status, code and field of an answer that has to be a refusal."""
    envelope = response.json()
    assert (envelope["Data"], envelope["Success"]) == (None, False)
    error = envelope["Errors"][0]
    assert error["Type"] == [400, 404, 409].index(response.status_code)
    return response.status_code, error["Code"], error["Field"]


@pytest.fixture
def api(world):
    """An operator's client, with paths relative to the workspace routes."""
    _, token = world.do(
        create_token, "olga", Role.OPERATOR, name="Olga Berg", email="o@example.com"
    )
    headers = {"Authorization": f"Bearer {token}"}
    with Client(web_of(world), f"http://test{WORKSPACE}", headers=headers) as client:
        yield client


@pytest.fixture
def failed(world):
    """An operation that was declined for good on 5 February."""
    entitlement = world.grant(owner_name="Café Müller", external_reference="sub-1")
    world.billing.will(declines("card_expired", retryable=False))
    world.run("2026-02-05")
    return world.operation(entitlement)
