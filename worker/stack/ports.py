"""Loopback ports."""

import socket

from domain.errors import Conflict

LOOPBACK = "127.0.0.1"


def free_port(wanted: int = 0, option: str = "--port", host: str = LOOPBACK) -> int:
    """`wanted` if nothing listens on it; for 0, any free port."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, wanted), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        message = (
            f"Port {wanted} is busy ({reason}). Pick another with {option}; 0 takes a free one."
        )
        raise Conflict("port_busy", message) from None
