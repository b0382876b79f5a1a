from contextlib import contextmanager
from itertools import count

import pytest
from mollie.api.client import Client

from examples.mollie_endpoint.app import create_app
from examples.mollie_endpoint.book import Book
from examples.mollie_endpoint.shop import Shop
from tests.mollie.fake import API_KEY, Mollie
from tests.support.billing import running_billing


class Crash(Exception):
    """The example catches none of this kind, so it ends a call as a kill would."""


class Endpoint:
    """The example, on Mollie's SDK. It can crash before or after anything that it does outside."""

    def __init__(self, mollie, renewals):
        sdk = Client(mollie.url, retry=0)
        sdk.set_api_key(API_KEY)
        self.shop = Shop(
            sdk, renewals, Book("mollie.db"), "https://pay.example", lambda: mollie.now
        )
        self.app = create_app(self.shop)
        self.app.logger.disabled = True
        self.web = self.app.test_client()
        self.at_each_step = lambda: None
        for part, name in (
            (sdk, "perform_http_call"),
            (self.shop.book, "run"),
            (renewals._http, "send"),
        ):
            setattr(part, name, self._stepped(getattr(part, name)))

    def _stepped(self, act):
        def stepped(*args, **kwargs):
            self.at_each_step()
            result = act(*args, **kwargs)
            self.at_each_step()
            return result

        return stepped

    @contextmanager
    def interrupted(self, step, by=None):
        """Yields a list, which stays empty if the block has fewer steps."""
        steps, reached = count(), []

        def at_each_step():
            if next(steps) == step:
                reached.append(step)
                if by is None:
                    raise Crash
                by()

        self.at_each_step = at_each_step
        yield reached
        self.at_each_step = lambda: None

    def webhook(self, payment):
        return self.web.post("/webhook", data={"id": payment["id"]}).status_code

    def poll(self):
        return self.app.test_cli_runner().invoke(args="poll")


@pytest.fixture
def mollie(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with running_billing(Mollie) as started:
        yield started
