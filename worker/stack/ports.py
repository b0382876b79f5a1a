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


def shared_listeners(host: str, port: int) -> list[socket.socket]:
    """One for each address of `host`. Linux deals connections out among all who listen so."""
    found = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    listeners: list[socket.socket] = []
    failures: list[OSError] = []
    for family, *_, address in dict.fromkeys(found):
        try:
            listener = socket.create_server(address, family=family, reuse_port=True)
        except OSError as error:  # Such as ::1 for localhost, on a machine without IPv6.
            failures.append(error)
            continue
        # Asyncio sets it only on sockets of its own making. Without it, answers wait 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listeners.append(listener)
    if not listeners:
        raise failures[0]
    return listeners
