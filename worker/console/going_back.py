"""Back from a confirmation to its form, as it was filled in. A post keeps that out of addresses."""

from fastapi import Response

from worker.console.customers import customer_page
from worker.console.pages import operation_page
from worker.console.visit import Visit, page_router
from worker.inputs.fields import known_id

router = page_router()


@router.post("/entitlements/{id}/{name}/back")
def to_the_customer(visit: Visit, id: str) -> Response:
    visit.require_operator()
    return customer_page(visit, known_id(id, "subscription"))


@router.post("/operations/{id}/{name}/back")
def to_the_operation(visit: Visit, id: str) -> Response:
    visit.require_operator()
    return operation_page(visit, known_id(id, "renewal operation"))
