"""Currencies and add-ons, as they are stored, verified and shown."""

import tomllib
from decimal import Decimal

from domain.catalog.plans import Catalog
from domain.catalog.terms import Money, Picks
from domain.commands.upgrade import UpgradeTo
from persistence.reports.revenue import movement_sums
from tasks.commands import payments
from tasks.commands.catalog import apply_and_report
from tests.support.price_list import PRICE_LIST
from tests.support.world import OPERATOR, utc

WITH_LIMITS = f"""{PRICE_LIST}
[plans.plus.limits]
credits = {{ quantity = 300 }}
[plans.plus.addons.scan.limits]
credits = {{ quantity = 50 }}
scans = {{ quantity = 20 }}
"""


def test_an_addon_is_billed_counted_in_mrr_and_verified(world):
    world.apply(WITH_LIMITS)
    world.at("2026-04-01")
    entitlement = world.grant("plus", "2026-04-01", seats=2, picks=Picks("USD", (("scan", 1),)))
    world.at("2026-04-16")
    world.do(payments.upgrade, entitlement, UpgradeTo(picks=Picks(addons=(("scan", 3),))), OPERATOR)
    world.run()
    world.run("2026-05-01")

    bills = [(call.document["Amount"], call.document["Currency"]) for call in world.billing.calls]
    assert bills == [("7.00", "USD"), ("87.00", "USD")]
    limits = world.subscription(entitlement).limits
    assert {key: each.balance for key, each in limits.items()} == {"credits": 750, "scans": 60}
    sums = world.do(lambda work: movement_sums(work.db, [utc("2026-04-10"), utc("2026-05-10")]))
    assert {each.figure: each.amount for each in sums}["expansion"] == 14
    assert not world.violations()


def test_only_those_whose_price_changes_keep_it(world):
    world.apply(PRICE_LIST)
    world.at("2026-04-01")
    both = [world.grant("plus", "2026-04-01", picks=Picks(each)) for each in (None, "USD")]
    dearer = Catalog.model_validate(tomllib.loads(PRICE_LIST.replace("33.00", "44.00")))

    ((_, audience),) = world.do(apply_and_report, dearer, OPERATOR)

    kept = [world.subscription(each).entitlement.own_price for each in both]
    assert (kept, audience.keeping_price) == ([None, Money(Decimal(33), "USD")], 1)
