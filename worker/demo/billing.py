"""A billing endpoint that checks signatures, and gives a few customers trouble."""

import json
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from standardwebhooks import Webhook, WebhookVerificationError

from worker.demo import customers
from worker.stack.ports import LOOPBACK


def _answer(statement: dict[str, Any], key: str, times_asked: int) -> tuple[int, dict[str, Any]]:
    """A key always gets the same answer, so no book of charges is needed."""
    name, first_key = statement["Owner"]["DisplayName"], key.endswith("-1")
    if name == customers.BEHIND_AN_OUTAGE and times_asked <= 2:
        return 503, {}
    if name == customers.SHORT_OF_FUNDS and first_key:
        return _declined("insufficient_funds", "The account is short of funds.", retryable=True)
    if name == customers.CARD_EXPIRED and first_key:
        return _declined("card_expired", "The card has expired.", retryable=False)
    if name == customers.ACCOUNT_CLOSED:
        return _declined("account_closed", "The account is closed.", retryable=False)
    return 200, {"Outcome": "paid", "ExternalReference": f"inv-{key[:8]}"}


def _declined(code: str, message: str, *, retryable: bool) -> tuple[int, dict[str, Any]]:
    reason = {"FailureCode": code, "FailureMessage": message, "Retryable": retryable}
    return 200, {"Outcome": "declined", **reason}


@contextmanager
def serving(secret: str) -> Iterator[str]:
    asked: Counter[str] = Counter()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            try:
                statement = Webhook(secret).verify(body, dict(self.headers))
            except WebhookVerificationError:
                self.send_error(401)
                return
            key = self.headers["Idempotency-Key"]
            asked[key] += 1
            status, answer = _answer(statement, key, asked[key])
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        def log_message(self, format: str, *args: Any) -> None:
            """The outcome lines say it better."""

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

    with Server((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}/charge"
        finally:
            server.shutdown()
