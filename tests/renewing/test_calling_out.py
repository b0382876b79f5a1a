"""Proxies, certificates, and calls that never left."""

import pytest

from tasks.outbound import network
from tasks.reports.health import check_health
from tests.support import billing as it
from worker.doctor import cannot_call_out
from worker.stack.ports import free_port

PROXY = "http://127.0.0.1:9"


@pytest.fixture
def environment(monkeypatch):
    def use(**variables):
        for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
            monkeypatch.delenv(name, raising=False)
            monkeypatch.delenv(name.upper(), raising=False)
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        network._proxy_for.cache_clear()

    yield use
    network._proxy_for.cache_clear()


@pytest.mark.parametrize(
    ("exceptions", "host", "is_proxied"),
    [
        ("localhost,fd00::/8", "billing.invalid", True),
        ("localhost,fd00::/8", "[fd00::1]", False),
        ("192.0.2.0/24", "192.0.2.7", False),
        (" .invalid , x", "billing.invalid", False),
        ("ing.invalid", "billing.invalid", True),
        ("billing.invalid:8443", "billing.invalid", True),
        ("billing.invalid:443", "billing.invalid", False),
        ("*", "billing.invalid", False),
        ("", "localhost", False),
    ],
)
def test_no_proxy_takes_names_ports_and_networks(environment, exceptions, host, is_proxied):
    environment(HTTPS_PROXY=PROXY, NO_PROXY=exceptions)
    assert network.proxy_for(f"https://{host}/charge") == (PROXY if is_proxied else None)


@pytest.mark.parametrize(
    "variables",
    [{"HTTP_PROXY": PROXY}, {"ALL_PROXY": "socks5://127.0.0.1:9"}, {"NO_PROXY": "a,fd00::/8"}],
)
def test_loopback_billing_is_called_whatever_the_proxy(world, environment, variables):
    environment(**variables)
    world.grant()
    world.run("2026-02-05")
    assert len(world.billing.charges) == 1


def test_a_call_goes_through_the_proxy(world, environment):
    environment(HTTP_PROXY=world.billing.url.removesuffix("/charge"))
    world.configure(billing_url="http://billing.invalid/charge")
    world.grant()
    world.run("2026-02-05")
    assert [call.path for call in world.billing.calls] == ["http://billing.invalid/charge"]


def test_a_proxy_that_we_cannot_use_is_named_and_leaves_no_unknown_outcome(world, environment):
    environment(ALL_PROXY="socks5://user:hunter2@127.0.0.1:9")
    world.configure(billing_url="https://billing.invalid/charge")
    entitlement = world.grant()
    world.run("2026-02-05")
    (at_start,) = cannot_call_out(world.services.settings)
    for message in (at_start, world.operation(entitlement).failure_message):
        assert "ALL_PROXY" in message and "hunter2" not in message
    assert check_health(world.services).unknown_statements == 0


def test_a_missing_certificate_file_is_named(world, environment):
    environment(SSL_CERT_FILE="missing.pem")
    (problem,) = cannot_call_out(world.services.settings)
    assert "SSL_CERT_FILE names missing.pem" in problem


@pytest.mark.parametrize("was_sent_before", [False, True])
def test_a_refused_connection_leaves_the_outcome_as_known_as_it_was(world, was_sent_before):
    entitlement, url = world.grant(), world.billing.url
    if was_sent_before:
        world.billing.will(it.charges_then(it.is_down))
        world.run("2026-02-05")
    world.configure(billing_url=f"http://127.0.0.1:{free_port()}/")
    world.run("2026-02-06")
    assert world.operation(entitlement).failure_code == "billing_unreachable"
    assert check_health(world.services).unknown_statements == was_sent_before
    world.configure(billing_url=url)
    world.run("2026-02-07")
    assert [key[-2:] for key in world.billing.charges] == ["-1"]
