"""What the API and the console answer alike."""

from collections.abc import Iterable

from starlette.responses import Response, StreamingResponse

from domain.errors import Conflict, Invalid, NotFound, Refusal

_STATUSES: dict[type[Refusal], int] = {Invalid: 400, NotFound: 404, Conflict: 409}


def status_of(refusal: Refusal) -> int:
    return next(status for kind, status in _STATUSES.items() if isinstance(refusal, kind))


def csv_download(name: str, chunks: Iterable[str | bytes]) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return StreamingResponse(chunks, media_type="text/csv", headers=headers)
