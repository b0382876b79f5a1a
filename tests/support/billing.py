"""A billing system with its own book of charges. It shares no code with the product."""

import base64
import hmac
import json
import socket
import threading
import time
from collections import deque
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

KEY = b"a key for tests, and for nothing else"
SECRET = "whsec_" + base64.b64encode(KEY).decode()
TOLERANCE = 300  # Seconds that a signature's time may be off, as receivers usually allow.


class Call(BaseHTTPRequestHandler):
    """One request. A behaviour is a function that takes it and answers it."""

    def do_POST(self):
        self.body = self.rfile.read(int(self.headers["Content-Length"]))
        signed = f"{self.headers['webhook-id']}.{self.headers['webhook-timestamp']}.".encode()
        signature = base64.b64encode(hmac.digest(KEY, signed + self.body, "sha256")).decode()
        self.skew = int(self.headers["webhook-timestamp"]) - time.time()
        with suppress(ConnectionError):
            if self.headers["webhook-signature"] != f"v1,{signature}" or abs(self.skew) > TOLERANCE:
                return self.answer(401, b"")
            self.key, self.document = self.headers["Idempotency-Key"], json.loads(self.body)
            self.server.take(self)
        return None

    def decide(self, outcome):
        """As with a real provider, the first decision for a key stands."""
        with self.server.lock:
            decided = self.server.decisions.setdefault(self.key, outcome)
            if decided["Outcome"] == "paid":
                self.server.charges[self.key] = self.document
        return decided

    def charge(self):
        return self.decide({"Outcome": "paid", "ExternalReference": f"inv-{self.key}"})

    def answer(self, status, body, **headers):
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


class Billing(ThreadingHTTPServer):
    request_queue_size = 512
    block_on_close = False

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Call)
        self.url = f"http://127.0.0.1:{self.server_port}/charge"
        self.settings = {"billing_url": self.url, "billing_secret": SECRET}
        self.lock = threading.Lock()
        self.closing = threading.Event()
        self.calls, self.decisions, self.charges = [], {}, {}
        self.usually = pays
        self._script = deque()

    def will(self, *behaviours):
        """One for each of the next calls."""
        self._script.extend(behaviours)

    def take(self, call):
        with self.lock:
            self.calls.append(call)
            behaviour = self._script.popleft() if self._script else self.usually
        behaviour(call)

    def serve_until_closing(self):
        """`serve_forever` would poll, which costs either CPU or a wait at the end of each test."""
        while not self.closing.is_set():
            self.handle_request()

    def handle_error(self, *_):
        """A killed worker leaves half a request."""


@contextmanager
def running_billing(kind=Billing):
    with kind() as billing:
        serving = threading.Thread(target=billing.serve_until_closing, daemon=True)
        serving.start()
        try:
            yield billing
        finally:
            billing.closing.set()
            socket.create_connection(billing.server_address).close()  # To wake it.
            serving.join()


def pays(call):
    call.answer(200, call.charge())


def declines(code="insufficient_funds", retryable=True, message="No funds."):
    reason = {"FailureCode": code, "FailureMessage": message, "Retryable": retryable}
    return lambda call: call.answer(200, call.decide({"Outcome": "declined", **reason}))


def answers(status, body=b"", **headers):
    return lambda call: call.answer(status, body, **headers)


def charges_then(behaviour):
    return lambda call: (call.charge(), behaviour(call))


def first(action, then=pays):
    """Runs `action` while the call is in flight."""
    return lambda call: (action(), then(call))


def hangs(call):
    call.connection.recv(1)  # Returns when the caller gives up.


def hangs_up(call):
    call.connection.close()


def streams(chunk, pause):
    def behaviour(call):
        call.send_response(200)
        call.end_headers()
        while not call.server.closing.wait(pause):
            call.wfile.write(chunk)

    return behaviour


def dribbles_its_headers(call):
    call.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
    while not call.server.closing.wait(0.05):
        call.wfile.write(b"a")


is_pending = answers(200, {"Outcome": "pending"})
is_down = answers(500)
shows_a_web_page = answers(200, b"<html>Back soon</html>")
dribbles = streams(b" ", 0.05)
never_ends = streams(b" " * 8192, 0)
