"""The payments that Stripe has taken for us."""

from collections.abc import Iterator

from domain.model.book import Payment
from domain.model.states import BillKind
from persistence.connection.database import Unavailable
from tasks.gateways.stripe import account, failures, pace
from tasks.gateways.stripe.documents import Intent
from tasks.outbound import calls
from tasks.runtime.services import Services


def payments(services: Services) -> Iterator[Payment]:
    pages, paced = account.of(services.settings).intents(since=0), pace.for_reading(services)()
    while True:
        try:
            page = calls.start(paced.run(anext(pages, None))).result()
        except failures.CALL_ERRORS as error:
            reason = failures.failure_of(error).message
            raise Unavailable(f"Stripe's payments could not be listed. {reason}") from None
        if page is None:
            return
        yield from filter(None, map(_payment, page))


def _payment(intent: Intent) -> Payment | None:
    about, period = intent.metadata, intent.metadata.period
    if intent.status != "succeeded" or not (about.entitlement and period):
        return None
    if period[0] >= period[1] and about.bill_kind is not BillKind.PACK:
        return None
    return Payment(
        about.entitlement,
        *period,
        intent.total,
        intent.id,
        kind=about.bill_kind,
        statement_id=about.statement_id,
    )
