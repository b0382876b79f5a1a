"""One database for each earlier release, filled by it and then migrated. A test gets a copy."""

from contextlib import closing

import pytest
from fastapi.testclient import TestClient

from tasks.operating import brake
from tests.support.web import web_of
from tests.support.world import World
from tests.upgrade.releases import FIRST, SECOND, THIRD, upgrade_from
from worker.api.answers import WORKSPACE


@pytest.fixture(scope="session")
def first(servers, tmp_path_factory):
    with upgrade_from(FIRST, servers, tmp_path_factory.mktemp("first")) as upgraded:
        yield upgraded


@pytest.fixture(scope="session")
def second(servers, tmp_path_factory):
    with upgrade_from(SECOND, servers, tmp_path_factory.mktemp("second")) as upgraded:
        yield upgraded


@pytest.fixture(scope="session")
def third(servers, tmp_path_factory):
    with upgrade_from(THIRD, servers, tmp_path_factory.mktemp("third")) as upgraded:
        yield upgraded


@pytest.fixture
def world(servers, upgraded, billing):
    """Each test file says which release `upgraded` is from."""
    with servers.database(upgraded.database) as url, closing(World(servers, url, billing)) as world:
        world.do(brake.resume)  # This copy starts braked.
        world.let_leases_run_out()  # Messages that were on the broker are not in the copy.
        yield world
        assert world.violations() == []


@pytest.fixture
def api(world, upgraded):
    headers = {"Authorization": f"Bearer {upgraded.token}"}
    with TestClient(web_of(world), f"http://test{WORKSPACE}", headers=headers) as api:
        yield api


@pytest.fixture
def do(api, upgraded):
    def post(verb, owner, status=200, **body):
        response = api.post(f"/entitlements/{upgraded.ids[owner]}/{verb}", json=body)
        assert response.status_code == status, response.text
        return response.json()["Data"]

    return post


@pytest.fixture
def show(api, upgraded):
    return lambda owner: api.get(f"/entitlements/{upgraded.ids[owner]}").json()["Data"]
