"""Upgrades and payments made elsewhere, for a world whose `pro` began on 5 January."""

from dataclasses import replace
from decimal import Decimal

from domain.commands.buy import Buy
from domain.commands.upgrade import UpgradeTo
from tasks.commands import payments
from tests.support.world import OPERATOR

HALFWAY = "2026-02-19"  # Through the first period that is billed.
OTHER_TERMS = """
[plans.annual]
name = "Annual"
model = "cloud"
policy = "standard"
term = "P1Y"
price = { amount = "290.00", currency = "EUR" }
limits.exports = { quantity = 1200 }
[plans.weekly]
name = "Weekly"
model = "cloud"
policy = "standard"
term = "P1W"
price = { amount = "40.00", currency = "EUR" }
"""
PACK = """
[packs.small]
name = "500 exports"
limit = "exports"
quantity = 500
price = { amount = "8.00", currency = "EUR" }
"""


def halfway(world, **fields):
    """A customer who has paid one bill. A further seat costs 14.50 now."""
    entitlement = world.grant(**fields)
    world.run("2026-02-05")
    world.at(HALFWAY)
    return entitlement


def upgrade(world, entitlement, plan=None, seats=None, paid=None, reference=None):
    """Returns the id of its operation."""
    cause = replace(OPERATOR, external_reference=reference)
    wanted, amount = UpgradeTo(plan, seats), paid and Decimal(paid)
    return world.do(payments.upgrade, entitlement, wanted, cause, paid=amount).operation_id


def buy(world, entitlement, key=None):
    """Returns the id of its operation."""
    return world.do(payments.buy, entitlement, Buy("small"), OPERATOR, request_key=key).operation_id


def exports(world, entitlement):
    return world.subscription(entitlement).balances["exports"].balance


def record_payment(world, operation, reference="bank-1"):
    """Returns the codes of its warnings."""

    def record(work):
        payments.record_payment(work, operation, replace(OPERATOR, external_reference=reference))
        return [each.code for each in work.warnings]

    return world.do(record)


def charged(world):
    return [bill["Amount"] for bill in world.billing.charges.values()]


def seats(world, entitlement):
    return world.subscription(entitlement).entitlement.seats
