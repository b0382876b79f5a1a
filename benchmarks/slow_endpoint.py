"""Billing that pays after a delay. It costs little, since a real one has its own machine."""

import asyncio
import re
import threading
import time
from contextlib import contextmanager

import uvloop

_PAID = b'HTTP/1.1 200 OK\r\nContent-Length: 19\r\n\r\n{"Outcome": "paid"}'


@contextmanager
def slow_endpoint(delay):
    """Yields its URL, and a list that gets the arrival time of each call."""
    arrivals, loop = [], uvloop.new_event_loop()

    async def answer(reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(re.search(rb"(?i)content-length: (\d+)", head)[1]))
        arrivals.append(time.monotonic())
        await asyncio.sleep(delay)
        writer.write(_PAID)
        writer.close()

    server = loop.run_until_complete(asyncio.start_server(answer, "127.0.0.1", 0))
    threading.Thread(target=loop.run_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/", arrivals
    loop.call_soon_threadsafe(loop.stop)
