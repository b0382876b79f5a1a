"""Give today's customers a plan's old price as their own, before the catalog changes it."""

from functools import partial
from uuid import UUID

from domain.catalog.changes import Change, other_prices_to_keep, prices_to_keep
from domain.catalog.terms import Money
from domain.commands.change import keep_price
from domain.errors import Conflict
from domain.model.states import EntitlementStatus
from domain.model.stored import Offer
from domain.model.subscription import Cause
from persistence import catalog as stored
from tasks.runtime.services import Services
from tasks.runtime.work import Work

OldPrice = tuple[str, Money, bool]  # Of this plan, and whether it is in its usual currency.
CHUNK = 250  # They are held for about a tenth of a second.


def old_prices(found: list[Change]) -> list[OldPrice]:
    usual = [(key, price, True) for key, price in prices_to_keep(found).items()]
    return [*usual, *((key, price, False) for key, price in other_prices_to_keep(found))]


def paying(work: Work, prices: list[OldPrice]) -> list[UUID]:
    return sorted({each for old in prices for each in stored.customers_paying(work.db, *old)})


def keep(work: Work, ids: list[UUID], prices: list[OldPrice], cause: Cause) -> None:
    for subscription in work.subscriptions.lock(ids):
        # It may have run out since the last scan.
        if subscription.entitlement.status is not EntitlementStatus.EXPIRED:
            for old in prices:
                keep_price(subscription, cause, subscription.present(work.now), *old)
    work.save(enqueue=False)


def keep_for_all_but_a_few(
    services: Services, offers: dict[str, Offer], prices: list[OldPrice], cause: Cause
) -> None:
    """In short transactions. The catalog still has these prices, so stopping changes no bill."""

    def keep_chunk(ids: list[UUID], work: Work) -> None:
        stored.lock_catalog(work.db)
        if stored.offers(work.db) != offers:
            raise changed_meanwhile()
        keep(work, ids, prices, cause)

    done: set[UUID] = set()
    while True:  # Others may sign up on the way.
        ids = [
            each for each in services.transact(partial(paying, prices=prices)) if each not in done
        ]
        if len(ids) <= CHUNK:
            return
        for start in range(0, len(ids), CHUNK):
            services.transact(partial(keep_chunk, ids[start : start + CHUNK]))
        done.update(ids)


def changed_meanwhile() -> Conflict:
    return Conflict(
        "catalog_changed",
        "Somebody else has changed the catalog meanwhile, so this one was not applied. "
        "Some customers may have the old price as their own already. Apply it again.",
    )
