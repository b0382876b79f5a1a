"""The brokers that people have, each a real server."""

import signal
from contextlib import ExitStack, closing, contextmanager
from uuid import uuid4

import httpx
import pytest

from persistence.connection.database import Unavailable
from tasks.runtime.broker import Queue
from tasks.runtime.settings import Settings
from tests.support.brokers import certificate_for_localhost, needs_redis, redis_server, watched_pair
from tests.support.processes import RENEWALS, answers, running
from tests.support.waiting import wait_for
from worker.broker.checks import problems
from worker.broker.publishing import CeleryBroker
from worker.stack.ports import free_port

pytestmark = [needs_redis, pytest.mark.servers]


def problems_of(url):
    return list(problems(Settings(broker_url=url)))


def publish(url):
    with closing(CeleryBroker(Settings(broker_url=url))) as broker:
        broker.publish(Queue.RENEWALS, [[uuid4()]])


def elsewhere():
    nowhere = f"redis://127.0.0.1:{free_port()}/0"
    urls = ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND")
    return {
        **{f"CELERY_{name}": nowhere for name in urls},
        "BROKER_URL": nowhere,
        "CELERY_CONFIG_MODULE": "no_such_module",
        "CELERY_LOADER": "no_such_module:Loader",
    }


@contextmanager
def processes_on(world, url, warm=False):
    """Beat, workers and a read-only Flower, among another application's Celery variables."""
    world.configure(broker_url=url, scan_interval=0.2, lease=2, concurrency=1, flower_password="pw")
    env, port = world.environment() | elsewhere() | {"FLOWER_READ_ONLY": "true"}, free_port()
    commands = ("beat", "worker --queue ticks", "worker --queue renewals", f"flower --port {port}")
    address = f"http://127.0.0.1:{port}"
    with ExitStack() as stack:
        started = [
            stack.enter_context(running(RENEWALS, *c.split(), env=env, warm=warm)) for c in commands
        ]
        wait_for(lambda: answers(f"{address}/healthcheck"), "Flower")
        with httpx.Client(base_url=address, auth=("admin", "pw"), trust_env=False) as flower:
            yield flower
        assert not any("hunter2" in each.output for each in started)


def renews_in_sight_of(flower, world, owner):
    def seen():
        return set(flower.get("/api/tasks", params={"taskname": "renewals.renew"}).json())

    def workers():
        found = flower.get("/api/workers", params={"refresh": 1}, timeout=30).json()
        return sum("stats" in each for each in found.values())

    wait_for(lambda: workers() == 2, "Flower to reach both workers")
    before = seen()
    entitlement = world.grant(plan="free", owner=owner)
    wait_for(lambda: world.periods(entitlement), "a renewal")
    wait_for(lambda: seen() - before, "Flower to show it")


def test_everything_goes_on_after_a_sentinel_failover(world):
    with watched_pair("hunter2;m", "hunter2;s") as (master, replica, sentinel):
        hosts = f"127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}"  # The first is down.
        url = f"redis+sentinel://:hunter2;m@{hosts}/mymaster/1?sentinel_password=hunter2;s"
        assert problems_of(url) == []
        assert "sentinel_password" in problems_of(url.partition("?")[0])[0]
        assert "is a Sentinel" in problems_of(f"redis://:hunter2;s@127.0.0.1:{sentinel.port}")[0]
        assert "replica" in problems_of(f"redis://:hunter2;m@127.0.0.1:{replica.port}")[0]
        first, second = (f"sentinel://:hunter2;m@{host}" for host in hosts.split(","))
        celerys = f"{first};{second}/1?master_name=mymaster&sentinel_password=hunter2;s"
        world.at("2026-02-06")
        with (
            processes_on(world, url, warm=True) as flower,
            closing(CeleryBroker(Settings(broker_url=celerys))) as publisher,
        ):
            publisher.publish(Queue.EVENTS, [[uuid4()]])
            renews_in_sight_of(flower, world, "before")
            assert "hunter2" not in flower.get("/api/workers").text
            master.process.stop(signal.SIGKILL)
            sentinel.process.says("+switch-master")
            renews_in_sight_of(flower, world, "after")
            publisher.publish(Queue.EVENTS, [[uuid4()]])
            assert publisher.depth(Queue.EVENTS) == 2


def test_everything_works_on_a_unix_socket_as_the_documented_acl_user(world):
    user = "user renewals on >hunter2;x allkeys allchannels +@all -@dangerous +info"
    with redis_server("unixsocket {folder}/redis.sock", user) as server:
        url = f"unix://renewals:hunter2;x@{server.folder}/redis.sock?db=2"
        assert problems_of(url) == []
        world.at("2026-02-06")
        with processes_on(world, url) as flower:
            renews_in_sight_of(flower, world, "someone")
            assert flower.post(f"/api/task/revoke/{uuid4()}").status_code == 403
            assert "hunter2" not in flower.get("/api/workers").text
        assert list(server.ask("INFO", "keyspace")) == ["db2"]


def test_a_publisher_follows_its_own_url_and_parameters(monkeypatch):
    for name, value in elsewhere().items():
        monkeypatch.setenv(name, value)
    with redis_server("requirepass hunter2;x") as server:
        publish(f"redis://:hunter2;x@127.0.0.1:{server.port}?db=2&socket_timeout=5")
        assert list(server.ask("INFO", "keyspace", password="hunter2;x")) == ["db2"]
        (problem,) = problems_of(f"redis://:hunter2;y@127.0.0.1:{server.port}")
        assert "refused the login" in problem


def test_tls_checks_the_certificate_and_the_name_however_it_is_spelt(tmp_path):
    certificate, key = certificate_for_localhost(tmp_path)
    files = (f"tls-cert-file {certificate}", f"tls-key-file {key}", "tls-auth-clients no")
    with redis_server("port 0", "tls-port {port}", *files) as server:
        named, unnamed = f"localhost:{server.port}/0", f"127.0.0.1:{server.port}/0"
        for url in (
            f"REDISS://{named}",
            f"rediss://{named}?ssl_cert_reqs=",
            f"rediss://{named}?ssl_cert_reqs=optional",
            f"rediss://{unnamed}?ssl_cert_reqs=&ssl_ca_certs={certificate}",
        ):
            with pytest.raises(Unavailable, match="CERTIFICATE_VERIFY_FAILED"):
                publish(url)
            assert "ssl_ca_certs" in problems_of(url)[0]
        assert problems_of(f"REDISS://{named}?ssl_ca_certs={certificate}") == []
        assert problems_of(f"rediss://{unnamed}?ssl_cert_reqs=none") == []


@pytest.mark.parametrize(
    ("lines", "path", "cause"),
    [
        (["cluster-enabled yes", "cluster-port {spare}"], "0", "Redis Cluster"),
        (["cluster-enabled yes", "cluster-port {spare}"], "1", "Redis Cluster"),
        (["cluster-enabled yes", "cluster-port {spare}", 'rename-command INFO ""'], "0", "Cluster"),
        (["user default on nopass allkeys resetchannels +@all"], "0", "may not use channels"),
        (["user default on nopass ~other allchannels +@all"], "0", "lacks a permission"),
        (["maxmemory 100mb", "maxmemory-policy allkeys-lru"], "0", "noeviction"),
    ],
)
def test_a_broker_that_cannot_serve_is_named_with_its_fix(lines, path, cause):
    with redis_server(*(line.replace("{spare}", str(free_port())) for line in lines)) as server:
        (problem,) = problems_of(f"redis://127.0.0.1:{server.port}/{path}")
    assert cause in problem


def test_an_unreachable_broker_is_one_problem_without_its_password():
    (problem,) = problems_of(f"redis://:hunter2@127.0.0.1:{free_port()}")
    assert "unreachable" in problem
    assert "hunter2" not in problem
