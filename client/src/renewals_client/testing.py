"""The pytest fixture `renewals`: the real worker, with a clean sandbox for each test."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest

from renewals_client import Event, Renewals, RenewalsError
from renewals_client._exchange import WORKSPACE, Exchange
from renewals_client._local_worker import DidNotStart, LocalWorker, running
from renewals_client._stand_ins import Charge, Mail, StandIns

__all__ = ["START", "Charge", "Mail", "Sandbox"]

START = datetime(2030, 1, 1, tzinfo=UTC)  # Fixed, so that a month is as long in every run.
_TIMEOUT = 30  # A test would rather wait for a busy machine than take it for an outage.


class Sandbox(Renewals):
    """A client that also plays billing, and moves the clock."""

    def __init__(self, worker: LocalWorker, stand_ins: StandIns) -> None:
        super().__init__(
            worker.url,
            worker.application_token,
            events_secret=stand_ins.secret,
            billing_secret=stand_ins.secret,
            timeout=_TIMEOUT,
            transport=httpx.HTTPTransport(),  # With its own, httpx takes no proxy from outside.
        )
        self.operator = Renewals(
            worker.url, worker.operator_token, timeout=_TIMEOUT, transport=httpx.HTTPTransport()
        )
        self._stand_ins = stand_ins
        self._handed_over = 0
        self.now = START

    def decline(self, owner: str, code: str = "card_declined", *, retryable: bool = True) -> None:
        """Decline this owner's bills from now on."""
        self._stand_ins.declines[owner] = (code, retryable)

    def pay(self, owner: str) -> None:
        """Pay this owner's bills from now on, as is the default."""
        self._stand_ins.declines.pop(owner, None)

    def advance(self, days: float = 0, *, hours: float = 0, minutes: float = 0) -> None:
        """Returns when all that fell due on the way is done."""
        self._put_clock("clock", self.now + timedelta(days=days, hours=hours, minutes=minutes))

    def reset(self, at: datetime = START) -> None:
        """Forget every customer, and start again at this instant."""
        self._put_clock("reset", at)
        self._stand_ins.forget()
        self._handed_over = 0

    @property
    def charges(self) -> list[Charge]:
        """Every try at a payment, oldest first."""
        self.advance()
        return [charge for charge, _ in self._stand_ins.charges.values()]

    @property
    def events(self) -> list[Event]:
        """Oldest first."""
        self.advance()
        events = (self.verify_event(*each) for each in self._stand_ins.deliveries)
        return sorted(events, key=_order)

    @property
    def mail(self) -> list[Mail]:
        self.advance()
        return list(self._stand_ins.mail)

    def deliver_events(self, receive: Callable[[bytes, dict[str, str]], object]) -> None:
        """Call `receive(body, headers)` with each signed event that is new, oldest first."""
        self.advance()
        new = self._stand_ins.deliveries[self._handed_over :]
        self._handed_over += len(new)
        for body, headers in sorted(new, key=lambda each: _order(self.verify_event(*each))):
            receive(body, headers)

    def _put_clock(self, route: str, at: datetime) -> None:
        # No time limit: years can take long, and the worker answers by itself if it stalls.
        response = self.operator._http.post(
            f"{WORKSPACE}/sandbox/{route}", json={"AtUtc": at.isoformat()}, timeout=None
        )
        answer = Exchange(self._http, _TIMEOUT)._data(response)
        self.now = datetime.fromisoformat(answer["AtUtc"])


def _order(event: Event) -> tuple[datetime, str, int]:
    return event.timestamp, event.subscription_id, event.sequence


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("renewals_catalog", "The catalog's TOML file.", default="catalog.toml")
    parser.addini("renewals_command", "The worker's command, or its path.", default="renewals")


@pytest.fixture(scope="session")
def _renewals_worker(pytestconfig: pytest.Config) -> Iterator[tuple[LocalWorker, StandIns]]:
    folder = pytestconfig.inipath.parent if pytestconfig.inipath else pytestconfig.rootpath
    catalog = folder / pytestconfig.getini("renewals_catalog")
    if not catalog.is_file():
        message = f"There is no catalog at {catalog}. Set the pytest option renewals_catalog."
        pytest.fail(message, pytrace=False)
    name = pytestconfig.getini("renewals_command")
    command = shutil.which(folder / Path(name).expanduser() if "/" in name else name)
    if command is None:
        message = (
            f"There is no command {name}. Install renewal-worker in an environment of its own, "
            "and put it on PATH or set the pytest option renewals_command."
        )
        pytest.fail(message, pytrace=False)
    stand_ins = StandIns()
    with ExitStack() as exits:
        settings = exits.enter_context(stand_ins.serving())
        try:
            worker = exits.enter_context(running(str(Path(command).absolute()), catalog, settings))
        except DidNotStart as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        yield worker, stand_ins


@pytest.fixture
def renewals(
    _renewals_worker: tuple[LocalWorker, StandIns], monkeypatch: pytest.MonkeyPatch
) -> Iterator[Sandbox]:
    """An empty sandbox with your catalog. `Renewals.from_env()` leads to it too."""
    worker, stand_ins = _renewals_worker
    monkeypatch.setenv("RENEWALS_URL", worker.url)
    monkeypatch.setenv("RENEWALS_TOKEN", worker.application_token)
    monkeypatch.setenv("RENEWALS_EVENTS_SECRET", stand_ins.secret)
    monkeypatch.setenv("RENEWALS_BILLING_SECRET", stand_ins.secret)
    with Sandbox(worker, stand_ins) as sandbox, sandbox.operator:
        sandbox.reset()
        yield sandbox
        with suppress(RenewalsError):  # So that nothing still under way reaches the next test.
            sandbox.advance()
