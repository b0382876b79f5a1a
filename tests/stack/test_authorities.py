"""A private certificate authority, under the strict checks of Python 3.13 and later."""

import ssl
import subprocess
from pathlib import Path

import pytest

from tasks.delivering.mail import mail_problems
from tasks.outbound import calls
from tasks.runtime.settings import Settings
from tests.support.brokers import needs_redis, redis_server
from tests.support.mail import running_mailbox
from worker.broker import checks

FIX = "-addext keyUsage=critical,keyCertSign,cRLSign"


@pytest.fixture(autouse=True)
def _strict(monkeypatch):
    create = ssl.create_default_context

    def strict(*arguments, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    monkeypatch.setenv("SSL_CERT_FILE", str(Path("ca.pem").absolute()))
    monkeypatch.setattr(calls, "_session", calls.cache(calls._session.__wrapped__))


def certified(options=""):
    """A server's context, with a certificate from a new authority."""
    Path("extensions").write_text("subjectAltName=DNS:localhost\nauthorityKeyIdentifier=keyid\n")
    new = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -x509 {new} -subj /CN=authority -keyout ca.key -out ca.pem {options}",
        f"req {new} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.pem -CAkey ca.key -set_serial 1 -extfile extensions "
        "-out server.pem",
    ):
        subprocess.run(["openssl", *command.split()], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("server.pem", "server.key")
    return context


def problems_of(mailbox):
    url = f"smtps://localhost:{mailbox.port}"
    return " ".join(mail_problems(Settings(smtp_url=url, mail_from="shop@example.com")))


def test_mail_names_a_fix_that_works():
    with running_mailbox(ssl_context=certified()) as mailbox:
        assert FIX in problems_of(mailbox)
    with running_mailbox(ssl_context=certified(FIX)) as mailbox:
        assert problems_of(mailbox) == ""


def test_a_failed_renewal_names_the_fix(world):
    entitlement = world.grant()
    with running_mailbox(ssl_context=certified()) as server:  # Any will do for a handshake.
        world.configure(billing_url=f"https://localhost:{server.port}/")
        world.run("2026-02-05")
    message = world.operation(entitlement).failure_message
    assert FIX in message and "authorityKeyIdentifier=keyid" in message


@needs_redis
def test_the_brokers_check_names_the_fix(tmp_path):
    certified()
    files = (f"tls-cert-file {tmp_path}/server.pem", f"tls-key-file {tmp_path}/server.key")
    with redis_server("port 0", "tls-port {port}", "tls-auth-clients no", *files) as server:
        url = f"rediss://localhost:{server.port}/0?ssl_ca_certs=ca.pem"
        (problem,) = checks.problems(Settings(broker_url=url))
    assert FIX in problem
