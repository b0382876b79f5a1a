"""Billing that pays after a delay. It costs little, since a real one has its own machine."""

import asyncio
import re
import ssl
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import uvloop

_PAID = b'HTTP/1.1 200 OK\r\nContent-Length: 19\r\n\r\n{"Outcome": "paid"}'
_LENGTH = re.compile(rb"(?i)content-length: (\d+)")


class _Connection(asyncio.Protocol):
    def __init__(self, delay, arrivals):
        self._delay, self._arrivals, self._received = delay, arrivals, b""

    def connection_made(self, transport):
        self._transport = transport

    def data_received(self, data):
        self._received += data
        head, is_whole, body = self._received.partition(b"\r\n\r\n")
        if is_whole and len(body) >= int(_LENGTH.search(head)[1]):
            self._received = b""
            self._arrivals.append(time.monotonic())
            asyncio.get_running_loop().call_later(self._delay, self._transport.write, _PAID)


@contextmanager
def slow_endpoint(delay, certificate=None):
    """Yields its URL, and a list that gets the arrival time of each call."""
    arrivals, loop, tls = [], uvloop.new_event_loop(), None
    if certificate:
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        tls.load_cert_chain(certificate, certificate.with_suffix(".key"))
    serving = loop.create_server(
        lambda: _Connection(delay, arrivals), "127.0.0.1", 0, ssl=tls, backlog=1024
    )
    port = loop.run_until_complete(serving).sockets[0].getsockname()[1]
    threading.Thread(target=loop.run_forever, daemon=True).start()
    yield f"http{'s' if tls else ''}://127.0.0.1:{port}/", arrivals
    loop.call_soon_threadsafe(loop.stop)


@contextmanager
def self_signed():
    with tempfile.TemporaryDirectory() as folder:
        certificate = Path(folder, "loopback.pem")
        subprocess.run(
            [
                *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1"),
                *("-subj", "/CN=loopback", "-addext", "subjectAltName=IP:127.0.0.1"),
                *("-out", certificate, "-keyout", certificate.with_suffix(".key")),
            ],
            check=True,
            capture_output=True,
        )
        yield certificate
