"""Routes for tests: move a sandbox's clock, and empty it."""

from datetime import datetime

from fastapi import Response

from tasks.renewing import sandbox
from worker.api.answers import WORKSPACE, Envelope, as_json
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.fields import Input, Instant
from worker.views.base import View

router = guarded_router(f"{WORKSPACE}/sandbox", "Sandbox")


class ClockMove(Input):
    at_utc: Instant


class SandboxReset(Input):
    at_utc: Instant | None = None


class SandboxClock(View):
    at_utc: datetime | None


@router.post("/clock", response_model=Envelope[SandboxClock])
def move_sandbox_clock(call: Call, body: ClockMove) -> Response:
    """Each renewal, retry and expiry on the way happens at its own date.

    It answers once all are done, and their events and mail have been sent.
    """
    now = sandbox.pass_time(call.services, body.at_utc)
    return as_json(call.enveloped(SandboxClock(at_utc=now)))


@router.post("/reset", response_model=Envelope[SandboxClock])
def reset_sandbox(call: Call, body: SandboxReset = SandboxReset()) -> Response:
    """Deletes every subscription with its history. The catalog and the tokens stay.

    The clock stands at `AtUtc`, which may be earlier than before. Without it, it runs in real time.
    """
    call.services.transact(lambda work: sandbox.reset(work, body.at_utc))
    return as_json(call.enveloped(SandboxClock(at_utc=body.at_utc)))
