"""Read a request's body, up to its limit."""

from fastapi import Request
from starlette.exceptions import HTTPException

_LARGEST_BODY = 1024 * 1024


async def bounded_body(request: Request) -> bytes:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _LARGEST_BODY:
            raise HTTPException(413, "The body is larger than 1 MiB.")
    return body
