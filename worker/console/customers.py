"""The pages that show customers. Each entitlement is one row."""

from uuid import UUID

from fastapi import Response

from domain.renewal import timeline
from persistence import catalog
from persistence.lists import entitlements, ledger, operations
from persistence.lists.entitlements import EntitlementFilter
from persistence.lists.ledger import LedgerFilter
from persistence.lists.operations import OperationFilter
from persistence.outbox import mail
from persistence.reports import money
from tasks.runtime.work import Work
from worker.console import possible
from worker.console.confirming import plan_names
from worker.console.history import lines
from worker.console.mail import MOST_LISTED, listed
from worker.console.visit import Visit, page_router
from worker.inputs.entitlements import EntitlementQuery
from worker.inputs.fields import Paging, known_id
from worker.views.outlook import outlook, standing
from worker.views.picks import picks_in_words

router = page_router()

_RECENT_RENEWALS = 6
_IS_USE = {"changes": False, "use": True}


@router.get("/entitlements")
def customer_list(visit: Visit) -> Response:
    query = visit.parsed(EntitlementQuery)
    wanted = EntitlementFilter(**query.filters(), pause_is_suspension=True)
    skipped = (query.page - 1) * query.page_size

    def read(work: Work) -> Response:
        found, total = entitlements.page(work.db, wanted, skipped, query.page_size)
        names = plan_names(work)
        for each in found:
            timeline.advance(each, work.now)
        rows = [(each, standing(each, work.now), outlook(each, names, work.now)) for each in found]
        return visit.page("entitlements.html", query=query, rows=rows, total=total, names=names)

    return visit.services.transact(read)


@router.get("/entitlements/new")
def grant_form(visit: Visit) -> Response:
    return grant_page(visit)


@router.get("/entitlements/{id}")
def customer(visit: Visit, id: str) -> Response:
    return customer_page(visit, known_id(id, "subscription"))


def grant_page(visit: Visit, status: int = 200, error: str = "") -> Response:
    offers, picks = visit.services.transact(lambda work: (catalog.offers(work.db), _picks(work)))
    plans = [(key, offer.plan.name) for key, offer in offers.items() if not offer.plan.closed]
    return visit.page("grant.html", status, error=error, plans=plans, picks=picks)


def _picks(work: Work) -> dict[str, object]:
    """What a form offers beside the plans. It leaves out what the catalog does not have."""
    plans = [offer.plan for offer in catalog.offers(work.db).values()]
    currencies = {
        currency
        for plan in plans
        if plan.price and plan.prices
        for currency in (plan.price.currency, *plan.prices)
    }
    return {
        "currencies": [(currency, currency) for currency in sorted(currencies)],
        "addons": sorted({key for plan in plans for key in plan.addons}),
        "packs": [
            (key, it.name) for key, it in catalog.stored_packs(work.db).items() if not it.closed
        ],
        "discounts": [
            (key, it.name) for key, it in catalog.stored_discounts(work.db).items() if not it.closed
        ],
    }


def customer_page(
    visit: Visit, entitlement_id: UUID, status: int = 200, error: str = ""
) -> Response:
    query, id = visit.parsed(Paging), str(entitlement_id)
    history = LedgerFilter(entitlement_id=id, is_use=_IS_USE.get(visit.fields.get("Show", "")))

    def read(work: Work) -> Response:
        subscription, names = entitlements.get(work.db, entitlement_id, work.now), plan_names(work)
        skipped = (query.page - 1) * query.page_size
        entries, total = ledger.page(work.db, history, skipped, query.page_size)
        renewals, _ = operations.page(
            work.db, OperationFilter(entitlement_id=id), 0, _RECENT_RENEWALS
        )
        return visit.page(
            "entitlement.html",
            status,
            error=error,
            subscription=subscription,
            state=standing(subscription, work.now),
            outlook=outlook(subscription, names, work.now),
            plan=catalog.plan_names(work.db)[subscription.entitlement.plan_key],
            names=names,
            possible=possible.for_customer(subscription, work.now),
            plans=possible.plans_for(subscription, catalog.offers(work.db)),
            picks=_picks(work),
            picked=picks_in_words(subscription.entitlement),
            uses=possible.uses_left(entries),
            periods=entitlements.periods_of(work.db, entitlement_id),
            renewals=renewals,
            bills=money.bills_of(work.db, [row.id for row in renewals]),
            mails=listed(work, mail.of_entitlement(work.db, entitlement_id, MOST_LISTED)),
            entries=entries,
            lines=lines(work, entries),
            query=query,
            total=total,
        )

    return visit.services.transact(read)
