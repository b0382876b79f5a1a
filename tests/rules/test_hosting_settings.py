"""What hosting platforms put in the environment."""

import pytest
from structlog.testing import capture_logs

from domain.errors import Invalid
from tasks.runtime.settings import Settings
from worker.broker import checks
from worker.config import api_port, required


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("RENEWALS_DATABASE_URL", "DATABASE_URL"), ("RENEWALS_BROKER_URL", "REDIS_URL")],
)
def test_a_missing_url_names_the_platforms_variable_but_not_its_value(monkeypatch, ours, theirs):
    monkeypatch.setenv(theirs, "")
    with pytest.raises(Invalid, match="renewals up"):
        required(None, ours)
    monkeypatch.setenv(theirs, "scheme://user:hidden@host")
    with pytest.raises(Invalid, match=f'set {ours}="[$]{theirs}"') as refused:
        required(None, ours)
    assert "hidden" not in str(refused.value)


@pytest.mark.parametrize(
    ("given", "port", "warnings"),
    [("", 8000, 0), ("5000", 5000, 0), ("65536", 8000, 1), ("tcp://host:80", 8000, 1)],
)
def test_the_api_takes_its_port_from_the_platform(monkeypatch, given, port, warnings):
    monkeypatch.setenv("PORT", given)
    with capture_logs() as logged:
        assert api_port() == port
    assert len(logged) == warnings


def test_the_broker_check_names_redis_url_too(monkeypatch):
    monkeypatch.setenv("REDIS_URL", "redis://host")
    assert '"$REDIS_URL"' in " ".join(checks.problems(Settings()))
