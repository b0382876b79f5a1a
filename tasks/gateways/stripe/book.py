"""The payments that Stripe has taken for us."""

from collections.abc import Iterator
from uuid import UUID

from domain.catalog.terms import Money
from domain.model.book import Payment
from persistence.connection.database import Unavailable
from tasks.gateways.stripe import failures
from tasks.gateways.stripe.account import Account
from tasks.gateways.stripe.amounts import from_minor_units
from tasks.gateways.stripe.documents import Intent
from tasks.gateways.stripe.pace import Pace
from tasks.outbound import calls


def payments(account: Account, pace: Pace) -> Iterator[Payment]:
    pages = account.intents(since=0)
    while True:
        try:
            page = calls.start(pace.run(anext(pages, None))).result()
        except failures.CALL_ERRORS as error:
            reason = failures.failure_of(error).message
            raise Unavailable(f"Stripe's payments could not be listed. {reason}") from None
        if page is None:
            return
        yield from filter(None, map(_payment, page))


def _payment(intent: Intent) -> Payment | None:
    period = intent.metadata.period
    if intent.status != "succeeded" or period is None or period[0] >= period[1]:
        return None
    try:
        entitlement_id = UUID(intent.metadata.entitlement_id or "")
    except ValueError:
        return None
    total = Money(from_minor_units(intent.amount, intent.currency), intent.currency.upper())
    return Payment(entitlement_id, *period, total, intent.id, is_upgrade=intent.metadata.is_upgrade)
