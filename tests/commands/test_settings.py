import json
import logging

import pytest
import structlog

from domain.errors import Invalid
from tasks.settings import Settings
from tests.support.processes import ROOT, renewals
from worker.broker import celery_app
from worker.config import read_settings
from worker.logs import configure_logs
from worker.stack.ports import free_port


@pytest.mark.parametrize(
    ("name", "value", "fix"),
    [
        ("SCAN_INTERVAL", "5s", "valid number"),
        ("LEASE", "nan", "less than or equal"),
        ("BATCH_SIZE", "0", "greater than or equal to 1"),
        ("DATABASE_URL", "mysql://u:hunter2@host/db", "like postgresql://"),
        ("BROKER_URL", "redis://:hunter2/x@host", "%-encoded"),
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
            ran = renewals("worker", env=broker | {"RENEWALS_DATABASE_URL": url})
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
