import pytest
from fastapi.testclient import TestClient

from domain.model.states import Role
from tests.console.test_access import sign_in
from tests.support.web import web_of


@pytest.fixture
def browser(world):
    with TestClient(web_of(world)) as client:
        yield client


@pytest.fixture
def form(world, browser):
    return sign_in(world, browser, Role.OPERATOR)[1]
