"""Take a broker socket out of the event loop before it is closed. Kombu 5.7 does it afterwards.

By then epoll cannot be told, and it keeps the entry while a pool child holds a copy of the socket.
The entry stays readable, a new socket gets its number, and redis-py reads that with no time-out.
"""

import os
from typing import Any

from kombu.transport import redis

_Channel: Any = redis.Channel  # Sentinel's channel inherits from it.
_kombus_parameters = _Channel._connparams


def unregister_before_closing() -> None:
    _Channel._connparams = _parameters


def _parameters(channel: Any, asynchronous: bool = False) -> Any:
    parameters = _kombus_parameters(channel, asynchronous)
    if asynchronous:
        connection_class = parameters["connection_class"]  # Kombu makes one for each pool.
        close = connection_class.disconnect

        def disconnect(connection: Any, *args: Any, **kwargs: Any) -> None:
            # A pool child shares the epoll, and must leave its parent's entries alone.
            if channel._registered and connection.pid == os.getpid():
                channel._on_connection_disconnect(connection)
            close(connection, *args, **kwargs)

        connection_class.disconnect = disconnect
    return parameters
