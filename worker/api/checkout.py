"""The route that signs a customer up through Stripe."""

from fastapi import Response

from tasks.commands import checkouts
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.checkout import CheckoutInput
from worker.views.checkout import CheckoutLink

router = guarded_router(WORKSPACE, "Entitlements")


@router.post("/checkout", response_model=Envelope[CheckoutLink])
def checkout(call: Call, body: CheckoutInput) -> Response:
    """Send the customer to `Url`, which lasts a day. It needs Stripe.

    Once they have saved a payment method, the plan is granted, or their live subscription in its
    model is upgraded. Without a trial it is billed at once.
    """
    cause = call.cause(body)
    store = checkouts.prepare(call.services, lambda work: body.order(work.now, cause))
    return call.change(body, lambda work: CheckoutLink(url=store(work)))
