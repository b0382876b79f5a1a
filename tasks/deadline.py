"""A limit on a whole HTTP exchange. httpx limits each read, which a dribble never exceeds."""

import socket
import threading
from contextlib import suppress
from typing import Any, Self


class Deadline:
    """Cuts the connection that it watches once its time is up."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.has_passed = False
        self._sockets: list[socket.socket] = []
        self._timer = threading.Timer(seconds, self._cut)

    def __enter__(self) -> Self:
        self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        self._timer.join()
        for each in self._sockets:
            each.close()

    def watch(self, event: str, details: dict[str, Any]) -> None:
        """For httpx's `trace` extension."""
        if event.endswith("connect_tcp.complete"):
            # A duplicate, because starting TLS takes the original over.
            self._sockets.append(details["return_value"].get_extra_info("socket").dup())
            if self.has_passed:
                self._cut()

    def _cut(self) -> None:
        self.has_passed = True
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
