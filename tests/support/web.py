"""The API, the console and the customer's page, in this process."""

import threading
from contextlib import contextmanager
from functools import cache

import uvicorn
from starlette.datastructures import State

from tests.support.waiting import wait_for
from worker.processes.web import create_web
from worker.stack.ports import LOOPBACK


@cache
def _built_once():
    """Building the routes takes a second, which is longer than most tests of them."""
    web = create_web(None)
    return web, {name: web.state[name] for name in web.state}


def web_of(world):
    """With the world's present settings, and no memory of earlier requests. One at a time."""
    web, as_built = _built_once()
    web.state = State(as_built | {"services": world.services})
    web.state.request_histogram.clear()
    return web


@contextmanager
def serving_web(world):
    """On a port, for a browser or another program. Yields its address."""
    config = uvicorn.Config(
        web_of(world), LOOPBACK, 0, log_config=None, access_log=False, timeout_graceful_shutdown=5
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        wait_for(lambda: server.started, "the web server")
        yield f"http://{LOOPBACK}:{server.servers[0].sockets[0].getsockname()[1]}"
    finally:
        server.should_exit = True
        thread.join()
