import base64
import json
import logging
import subprocess
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import pytest
import structlog
from dotenv import dotenv_values
from pydantic import SecretStr
from standardwebhooks import Webhook

from domain.errors import Invalid
from tasks.outbound import calls
from tasks.outbound.signed_post import post
from tasks.runtime.settings import Settings
from tests.support.processes import ROOT, warm_renewals
from worker.broker.app import celery_app
from worker.config import read_settings, setting_warnings
from worker.processes.logs import configure_logs
from worker.stack.folder import DataFolder
from worker.stack.ports import free_port

NEW, OLD = ("whsec_" + base64.b64encode(each * 24).decode() for each in (b"n", b"o"))


@pytest.mark.parametrize(
    ("name", "value", "fix"),
    [
        ("SCAN_INTERVAL", "5s", "valid number"),
        ("LEASE", "nan", "less than or equal"),
        ("BATCH_SIZE", "0", "greater than or equal to 1"),
        ("DATABASE_URL", "mysql://u:hunter2@host/db", "like postgresql://"),
        ("BROKER_URL", "redis://:hunter2/x@host", "%-encoded"),
        ("BROKER_URL", "redis://user:12?hunter2=x@host", "unknown"),
        ("BROKER_URL", "redis://:hunter2@host?colour=red", "colour is unknown"),
        ("BROKER_URL", "redis://:hunter2@host?socket_timeout=soon", "seconds"),
        ("BROKER_URL", "redis://:hunter2@host/first", "a number"),
        ("BROKER_URL", "sentinel://:hunter2@h1;sentinel://h2", "master_name"),
        ("DATABASE_URL", "postgres://u:hunter2/x@host/db", "%-encoded"),
        ("BILLING_SECRET", "whsec_aHVudGVyMg== hunter2", "whsec_"),
        ("BILLING_SECRET", "hunter2", "whsec_"),
        ("BILLING_URL", "https://u:hunter2@host/", "set RENEWALS_BILLING_SECRET too"),
        ("FLOWER_PASSWORD", "hunter2,b", "commas"),
    ],
)
def test_a_bad_setting_is_named_with_its_fix_but_not_its_value(monkeypatch, name, value, fix):
    monkeypatch.setenv(f"RENEWALS_{name}", value)
    with pytest.raises(Invalid, match=f"RENEWALS_{name}.*{fix}") as refused:
        read_settings()
    assert "hunter2" not in refused.value.message


def test_a_missing_unreachable_or_unmigrated_database_says_so_in_one_line(servers):
    broker = {"RENEWALS_BROKER_URL": servers.broker.url()}
    with servers.database() as empty:
        for url, cause in (
            ("", "RENEWALS_DATABASE_URL is not set"),
            (f"postgres://u:hunter2@127.0.0.1:{free_port()}/db", "The database is unreachable"),
            (empty, "Run `renewals migrate`"),
        ):
            ran = warm_renewals("worker", env=broker | {"RENEWALS_DATABASE_URL": url})
            (line,) = ran.stderr.splitlines()
            assert (ran.returncode, cause in line, "hunter2" in line) == (1, True, False)


def test_a_tls_broker_has_its_certificate_checked():
    app = celery_app(Settings(broker_url="rediss://:pw@broker.invalid:6380/0"), timeout=1)
    assert app.connection_for_write().ssl["ssl_cert_reqs"].name == "CERT_REQUIRED"


def test_a_log_line_is_one_json_object_without_secrets(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    configure_logs(Settings(billing_secret="whsec_aHVudGVyMg=="))
    structlog.get_logger().warning("a\nb", detail="whsec_aHVudGVyMg== ?access_token=hunter2")
    logging.getLogger("kombu").error("lost redis://:hunter2@host")
    structlog.reset_defaults()
    ours, theirs = map(json.loads, capsys.readouterr().err.splitlines())
    assert (ours["event"], ours["detail"]) == ("a\nb", "*** ?access_token=***")
    assert theirs["event"] == "lost redis://***@host"


def test_every_setting_is_documented():
    page = (ROOT / "docs/settings.md").read_text()
    assert [
        name for name in Settings.model_fields if f"`RENEWALS_{name.upper()}`" not in page
    ] == []


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://u:pw@h1:5432,h2:5432/db?target_session_attrs=read-write",
        "postgresql://[::1]:5432,[::1]:5433/db",
        "postgresql://u@%2Frun%2Fpostgresql:5433/db",
        "postgresql:///db?host=/run/postgresql",
    ],
)
def test_a_database_url_may_name_several_hosts_or_a_socket(url):
    assert Settings(database_url=url).database_url.get_secret_value() == url


def test_what_is_ignored_or_weak_gets_a_warning_without_its_value(monkeypatch):
    for name in ("API_URL", "API_TOKEN", "API_SERVICE_HOST", "URL", "TOKEN"):
        monkeypatch.setenv(f"RENEWALS_{name}", "hunter2")
    monkeypatch.setenv("RENEWALS_BILLING_SECRET", NEW)
    Path(".env").write_text(f"RENEWALS_BILLING_SECRET={NEW}\n# RENEWALS_LEASE=5\nOTHER=1\n")
    assert setting_warnings(read_settings()) == []

    monkeypatch.setenv("RENEWALS_BILING_URL", "hunter2")
    monkeypatch.setenv("CELERY_BROKER_URL", "hunter2")
    monkeypatch.setenv("RENEWALS_EVENTS_SECRET", f"{NEW} whsec_aHVudGVyMg==")
    Path(".env").write_text("export RENEWALS_STRIPE_KEY=hunter2\n")
    misspelt, unread, ignored, short = warnings = setting_warnings(read_settings())
    assert "did you mean RENEWALS_BILLING_URL?" in misspelt
    assert ".env is not read, so RENEWALS_STRIPE_KEY" in unread
    assert ignored.startswith("CELERY_BROKER_URL is ignored")
    assert short.startswith("RENEWALS_EVENTS_SECRET holds a secret under 24 bytes")
    assert "hunter2" not in str(warnings)


def test_during_a_rotation_a_receiver_with_either_secret_accepts_the_call():
    received = {}

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.update(self.headers)
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(204)
            self.end_headers()

    secret = Settings(billing_secret=f"{NEW} {OLD}").events_signing_secret
    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        Thread(target=server.handle_request, daemon=True).start()
        url = SecretStr(f"http://127.0.0.1:{server.server_port}/")
        calls.start(post(url, secret, "id-1", '{"a": 1}', timeout=30)).result()
    assert [Webhook(each).verify('{"a": 1}', received) for each in (NEW, OLD)] == [{"a": 1}] * 2


def test_each_part_of_a_secret_setting_is_kept_out_of_logs(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    configure_logs(Settings(events_secret=f"{NEW} {OLD}", broker_url="redis://:hunter2;x@host"))
    structlog.get_logger().warning(f"{OLD}, {NEW}, hunter2;x")
    structlog.reset_defaults()
    assert json.loads(capsys.readouterr().err)["event"] == "***, ***, ***"


@pytest.mark.parametrize(
    "value", [f"{NEW} {OLD}", "sentinel://:a$b@h1;sentinel://h2?x=1&y=2", 'it\'s \\\\ "so" #1']
)
def test_a_shell_and_dotenv_read_the_same_from_the_env_file(tmp_path, value):
    folder = DataFolder(tmp_path / "data")
    folder.write_env({"VALUE": value})
    folder.release()
    shell = ["sh", "-ec", '. "$0"; printf %s "$VALUE"', folder.env_file]
    assert subprocess.check_output(shell, text=True) == value
    assert dotenv_values(folder.env_file) == {"VALUE": value}
