"""A billing endpoint that checks signatures, and gives a few customers trouble."""

import json
from collections import Counter
from collections.abc import Container
from contextlib import AbstractContextManager
from typing import Any

from standardwebhooks import Webhook, WebhookVerificationError

from worker.demo import customers
from worker.demo.server import QuietHandler, on_loopback


def _answer(statement: dict[str, Any], key: str, times_asked: int) -> tuple[int, dict[str, Any]]:
    """No money moves, so no book of charges is needed."""
    name, first_key = statement["Owner"]["DisplayName"], key.endswith("-1")
    if name == customers.BEHIND_AN_OUTAGE and times_asked <= 2:
        return 503, {}
    if name == customers.SHORT_OF_FUNDS and first_key:
        return _declined("insufficient_funds", "The account is short of funds.", retryable=True)
    if name == customers.CARD_EXPIRED and first_key:
        return _declined("card_expired", "The card has expired.", retryable=False)
    if name == customers.ACCOUNT_CLOSED:
        return _declined("account_closed", "The account is closed.", retryable=False)
    if name == customers.NEEDS_A_NEW_CARD:
        return _declined("card_lost", "The card was reported lost.", retryable=False)
    return _paid(key)


def _paid(key: str) -> tuple[int, dict[str, Any]]:
    return 200, {"Outcome": "paid", "ExternalReference": f"inv-{key[:8]}"}


def _declined(code: str, message: str, *, retryable: bool) -> tuple[int, dict[str, Any]]:
    reason = {"FailureCode": code, "FailureMessage": message, "Retryable": retryable}
    return 200, {"Outcome": "declined", **reason}


def serving(secret: str, new_cards: Container[str]) -> AbstractContextManager[str]:
    """`new_cards` holds the id of each owner who has been to the payment page."""
    asked: Counter[str] = Counter()

    class Handler(QuietHandler):
        def do_POST(self) -> None:
            try:
                statement = Webhook(secret).verify(self.read_body(), dict(self.headers))
            except WebhookVerificationError:
                self.send_error(401)
                return
            key = self.headers["Idempotency-Key"]
            asked[key] += 1
            has_new_card = statement["Owner"]["EntityInstanceId"] in new_cards
            status, answer = _paid(key) if has_new_card else _answer(statement, key, asked[key])
            self.answer(status, "application/json", json.dumps(answer))

    return on_loopback(Handler, "/charge")
