"""Can billing and the event receiver be called from here? Finding out charges nobody."""

import asyncio
from collections.abc import Iterator

from pydantic import SecretStr

from tasks.outbound import calls
from tasks.outbound.calls import NoReply
from tasks.outbound.network import CannotCallOut, proxy_for, trusted_certificates

PATIENCE = 5


def cannot_call_out(*urls: SecretStr | None) -> Iterator[str]:
    """What the environment gets wrong. It opens no connection."""
    try:
        for url in filter(None, urls):
            trusted_certificates()
            proxy_for(url.get_secret_value())
    except CannotCallOut as error:
        yield f"No call can leave: {error}."


def unanswered(url: SecretStr, name: str) -> Iterator[str]:
    """An unsigned HEAD with no bill in it. Any answer at all shows that the address is right."""

    async def knock() -> None:
        async with asyncio.timeout(PATIENCE):
            await calls.request("HEAD", url.get_secret_value(), {}, None, 0)

    fix = f"Check {name}, that it runs, and the proxy and certificate variables."
    try:
        calls.start(knock()).result()
    except TimeoutError:
        yield f"It gave no answer within {PATIENCE} s. {fix}"
    except NoReply as error:
        yield f"It cannot be reached ({error}). {fix}"
