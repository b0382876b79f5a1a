"""Apply a catalog. Each table in it replaces the stored one; the other tables stay as they are."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from uuid import UUID

from pydantic import ValidationError

from domain.catalog.changes import (
    Audience,
    Change,
    changes,
    part_reached,
)
from domain.catalog.plans import Catalog
from domain.model.stored import Offer
from domain.model.subscription import Cause
from persistence import catalog as stored
from persistence.subscriptions import schedule
from tasks.commands import keeping_prices
from tasks.runtime.services import Services
from tasks.runtime.siblings import owners_with_two
from tasks.runtime.work import Work

Report = list[tuple[Change, Audience]]
_CHUNK = 1000


def apply_catalog(work: Work, catalog: Catalog, keep_prices: Cause | None = None) -> list[str]:
    """Returns a line for each change.

    With `keep_prices`, which the ledger records, today's customers go on paying what they pay now.
    """
    found = _locked_changes(work, catalog)
    _apply(work, catalog, found, keep_prices)
    return [change.headline for change in found]


def preview_catalog(work: Work, catalog: Catalog, *, keep_prices: bool = False) -> Report:
    found = _locked_changes(work, catalog)
    kept = {key for key, _, _ in keeping_prices.old_prices(found)} if keep_prices else set()
    report = []
    for change in found:
        keeps = change.section == "plan" and change.key in kept
        count = partial(stored.audience, work.db, change.plan_keys, work.now, keep_price=keeps)
        parts = sorted(filter(None, set(map(part_reached, change.differences))))
        audience = replace(count(), parts={part: count(part=part) for part in parts})
        if keeps:
            of_prices = (each for part, each in audience.parts.items() if part[0] != "addons")
            audience = replace(audience, keeping_price=sum(one.keeping_price for one in of_prices))
        if change.makes_exclusive:
            with_two = sum(1 for _ in owners_with_two(work.db, change.plan_keys, work.now))
            audience = replace(audience, owners_with_two=with_two)
        report.append((change, audience))
    return report


def apply_and_report(work: Work, catalog: Catalog, keep_prices: Cause | None = None) -> Report:
    report = preview_catalog(work, catalog, keep_prices=keep_prices is not None)
    _apply(work, catalog, [change for change, _ in report], keep_prices)
    return report


def apply_keeping_prices(
    services: Services, catalog: Catalog, report: Report, cause: Cause
) -> None:
    """Apply what the preview has reported. The new prices are stored last, with the last few."""
    found = [change for change, _ in report]

    def offers_as_previewed(work: Work) -> dict[str, Offer]:
        if _locked_changes(work, catalog) != found:
            raise keeping_prices.changed_meanwhile()
        return stored.offers(work.db)

    def finish(work: Work) -> None:
        offers_as_previewed(work)
        _apply(work, catalog, found, cause)

    offers = services.transact(offers_as_previewed)
    keeping_prices.keep_for_all_but_a_few(services, offers, keeping_prices.old_prices(found), cause)
    services.transact(finish)


def _apply(work: Work, catalog: Catalog, found: list[Change], keep_prices: Cause | None) -> None:
    prices = keeping_prices.old_prices(found) if keep_prices else []

    def keep() -> None:
        if keep_prices and prices:
            keeping_prices.keep(work, keeping_prices.paying(work, prices), prices, keep_prices)

    keep()  # Under the old policy, which says whether a rise still needed its notice.
    _store(work, catalog, found)
    keep()  # For those who have signed up meanwhile.
    for key in {key for each in found if each.may_hasten_reminders for key in each.plan_keys}:
        stored.set_waking_after(work.db, key, UUID(int=0))  # The scan goes on from there.
    # Only a few, so that nobody waits. The scan does the rest, and reports an unreadable row.
    with suppress(ValidationError):
        work.subscriptions.restate(schedule.with_outdated_amounts(work.db))


def _locked_changes(work: Work, catalog: Catalog) -> list[Change]:
    stored.lock_catalog(work.db)
    return changes(stored.read(work.db), catalog)


def _save_what_time_has_done(work: Work) -> None:
    ids = schedule.waking_entitlements(work.db, work.now, limit=None)
    for start in range(0, len(ids), _CHUNK):
        work.subscriptions.lock(ids[start : start + _CHUNK])
        work.save(enqueue=False)


def _store(work: Work, catalog: Catalog, found: list[Change]) -> None:
    db = work.db
    # The end of a pause draws a bill up again, and one that has passed did so on the old terms.
    work.subscriptions.lock(schedule.paused_and_waking(db, work.now))
    work.save(enqueue=False)
    if any(each.section == "model" and catalog.models[each.key].fallback for each in found):
        _save_what_time_has_done(work)  # Or those who ran out since the last scan would fall back.
    policy_ids = {key: row.id for key, row in stored.newest_policies(db).items()}
    for change in found:
        key = change.key
        match change.section:
            case "policy":
                assert change.version is not None
                policy = catalog.policies[key]
                policy_ids[key] = stored.add_policy_version(db, key, change.version, policy)
            case "model":
                stored.put_model(db, key, catalog.models[key])
            case "plan":
                plan = catalog.plans[key]
                stored.put_plan(db, key, plan, policy_ids[plan.policy])
            case "pack":
                stored.put_pack_or_discount(db, key, catalog.packs[key])
            case "discount":
                stored.put_pack_or_discount(db, key, catalog.discounts[key])
