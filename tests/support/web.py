"""The API, the console and the customer's page, in this process."""

from functools import cache

from starlette.datastructures import State

from worker.web import create_web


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
