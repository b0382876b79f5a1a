"""A limit on a whole HTTP exchange. httpx limits each read, which a dribble never exceeds."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import httpx

_CHECK_EVERY = 0.05


class Watchdog:
    """Cuts connections whose time is up. One thread for all costs less than a timer each."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._deadlines: dict[socket.socket, float] = {}
        threading.Thread(target=self._patrol, daemon=True).start()

    @contextmanager
    def limit(self, seconds: float) -> Iterator[dict[str, Any]]:
        """Yields the `extensions` of a request. Raises TimeoutError if that took too long."""
        deadline, watched = time.monotonic() + seconds, []

        def trace(event: str, details: dict[str, Any]) -> None:
            if event.endswith("connect_tcp.complete"):
                # A duplicate, because starting TLS takes the original over.
                watched.append(details["return_value"].get_extra_info("socket").dup())
                with self._lock:
                    self._deadlines[watched[-1]] = deadline
                self._cut_overdue()

        try:
            yield {"trace": trace}
        except httpx.HTTPError:
            if time.monotonic() < deadline:
                raise
        finally:
            with self._lock:
                for each in watched:
                    del self._deadlines[each]
                    each.close()
        # Also without an error: a body that ends with its connection looks whole when it is cut.
        if time.monotonic() >= deadline:
            raise TimeoutError

    def _patrol(self) -> None:
        while True:
            time.sleep(_CHECK_EVERY)
            self._cut_overdue()

    def _cut_overdue(self) -> None:
        now = time.monotonic()
        with self._lock:
            for connection, deadline in self._deadlines.items():
                if deadline <= now:
                    with suppress(OSError):
                        connection.shutdown(socket.SHUT_RDWR)
