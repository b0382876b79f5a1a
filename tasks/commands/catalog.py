"""Apply a catalog. Each table in it replaces the stored one; the other tables stay as they are."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial

from pydantic import ValidationError

from domain.catalog.changes import (
    Audience,
    Change,
    changes,
    other_prices_to_keep,
    part_reached,
    prices_to_keep,
)
from domain.catalog.plans import Catalog
from domain.catalog.terms import Money
from domain.commands.change import keep_price
from domain.model.states import EntitlementStatus
from domain.model.subscription import Cause
from persistence import catalog as stored
from persistence.subscriptions import schedule
from tasks.runtime.siblings import owners_with_two
from tasks.runtime.work import Work

Report = list[tuple[Change, Audience]]
OldPrice = tuple[str, Money, bool]  # Of this plan, and whether it is in its usual currency.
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
    kept = {key for key, _, _ in _old_prices(found)} if keep_prices else set()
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


def _apply(work: Work, catalog: Catalog, found: list[Change], keep_prices: Cause | None) -> None:
    prices = _old_prices(found) if keep_prices else []
    _store(work, catalog, found)
    waits = _longest_reminder_waits(work, found)
    if prices or waits:
        stored.lock_customers(work.db, [*(key for key, _, _ in prices), *waits])
    if keep_prices and prices:
        _keep_prices(work, prices, keep_prices)
    for plan_key, wait in waits.items():
        stored.wake_for_reminders(work.db, plan_key, wait, work.now)
    # Only a few, so that nobody waits. The scan does the rest, and reports an unreadable row.
    with suppress(ValidationError):
        work.subscriptions.restate(schedule.with_outdated_amounts(work.db))


def _old_prices(found: list[Change]) -> list[OldPrice]:
    usual = [(key, price, True) for key, price in prices_to_keep(found).items()]
    return [*usual, *((key, price, False) for key, price in other_prices_to_keep(found))]


def _keep_prices(work: Work, prices: list[OldPrice], cause: Cause) -> None:
    ids = stored.customers_without_own_price(work.db, [key for key, _, _ in prices])
    for start in range(0, len(ids), _CHUNK):
        for subscription in work.subscriptions.lock(ids[start : start + _CHUNK]):
            # It may have run out since the last scan.
            if subscription.entitlement.status is not EntitlementStatus.EXPIRED:
                for old in prices:
                    keep_price(subscription, cause, subscription.present(work.now), *old)
        work.save(enqueue=False)


def _longest_reminder_waits(work: Work, found: list[Change]) -> dict[str, timedelta | None]:
    """Of each plan whose customers may now be due a reminder sooner than they were."""
    offers = stored.offers(work.db)
    waits: dict[str, timedelta | None] = {}  # None is at once: a notice has to be planned.
    for key in {key for each in found if each.may_hasten_reminders for key in each.plan_keys}:
        with suppress(ValidationError):  # Repairing a corrupt policy wakes its customers.
            policy = offers[key].policy
            if policy.price_notice is not None:
                waits[key] = None
            elif policy.remind_before:
                waits[key] = max(policy.remind_before)
    return waits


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
