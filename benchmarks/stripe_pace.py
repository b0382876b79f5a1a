"""Renewals at the default pace, against a fake Stripe that enforces a live account's limits."""

from benchmarks.stage import is_drained, ours, verify
from tasks.operating import brake
from tests.support.billing import running_billing
from tests.support.stripe import KEY, refuses
from tests.support.stripe_limits import (
    ACCOUNT,
    ENDPOINT_LIMIT,
    LimitedRequest,
    LimitedStripe,
    busiest_second,
)
from tests.support.waiting import wait_for

RENEWALS = 600


class _LiveRequest(LimitedRequest):
    def do_POST(self):
        self.headers.replace_header("Authorization", f"Bearer {KEY}")
        super().do_POST()

    do_GET = do_POST


class _LiveStripe(LimitedStripe):
    def __init__(self):
        super().__init__()
        self.RequestHandlerClass = _LiveRequest

    def create(self, form):
        status, intent = super().create(form)
        self.intents[intent["id"]]["livemode"] = True
        return status, intent | {"livemode": True}


def stripe_pace(stage, options):
    count = min(RENEWALS, options.renewals)
    with stage.filled(count, "pro") as world, running_billing(_LiveStripe) as stripe:
        for call in ("customer", "create", "list", "confirm"):
            stripe.on(call, refuses(429, "rate_limit"))
        world.do(brake.pause, "olga", "Until both workers are ready")
        # Only a live key gets the live pace, and a sandbox refuses one. Real time makes all due.
        world.sql("UPDATE installation SET sandbox = false, frozen_at = NULL")
        world.configure(billing_url=None, stripe_key="sk_live_madeup", stripe_url=stripe.url)
        with ours(world), ours(world):
            world.do(brake.resume)
            wait_for(lambda: len(stripe.charges) == count, timeout=120)
            wait_for(lambda: is_drained(world))
        # Workers read events from their start, long before the first renewal.
        began = stripe.arrivals["GET", 2, "customers"][0]
        everything = [each for each in stripe.arrivals.pop(ACCOUNT) if each >= began]
        seconds = everything[-1] - everything[0]
        rate, busiest = count / seconds, max(map(busiest_second, stripe.arrivals.values()))
        print(f"{rate:.1f} renewals a second, {rate / ENDPOINT_LIMIT:.0%} of Stripe's ceiling")
        print(f"Requests: {len(everything) / count:.2f} each, {len(everything) / seconds:.1f}/s")
        print(f"Busiest second: {busiest_second(everything)} in all, {busiest} at one endpoint")
        print(f"Answered 429: one of each request on purpose, and {stripe.too_many} over a limit")
        verify(world)
