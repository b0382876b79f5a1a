"""What a new catalog must leave to the customers who have it."""

from dataclasses import replace
from decimal import Decimal

import pytest

from domain.catalog.changes import changes, other_prices_to_keep, part_reached
from domain.catalog.plans import Catalog, Discount, Model
from domain.catalog.references import InUse, StoredPlan
from domain.catalog.terms import Money
from domain.errors import Invalid
from tests.rules.customer import refused
from tests.rules.test_catalog import STORED, applying, changing, plan, price
from tests.rules.test_packs import pack

SCAN = {"scan": {"name": "Scan", "price": price(5), "limits": {"scans": {"quantity": 10}}}}
RICH = plan(prices={"USD": 32, "GBP": 25}, addons=SCAN, limits={"credits": {"quantity": 1}})
IN_STORE = replace(STORED, plans=STORED.plans | {"pro": StoredPlan("cloud", "std", RICH)})


def over(*in_use, **sections):
    return changes(replace(IN_STORE, in_use=in_use), Catalog(**sections))


def test_no_currency_or_addon_that_somebody_has_chosen_is_dropped():
    in_use = [
        InUse("other", "prices", "USD", 1),
        InUse("free", "prices", "USD", 1),
        InUse("pro", "prices", "EUR", 5),
        InUse("pro", "prices", "USD", 1),
        InUse("pro", "addons", "scan", 1200),
    ]
    keep = "chosen it; keep it in the file until you have changed their subscriptions"
    message = (
        f"plans.pro.prices.USD: 1 customer has {keep}\n"
        f"plans.pro.addons.scan: 1,200 customers have {keep}"
    )
    with refused(Invalid, "invalid_catalog", message=message):
        over(*in_use, plans={"pro": plan(), "free": plan(price=None)})
    assert over(*in_use, plans={"pro": RICH}) == []


@pytest.mark.parametrize(("key", "new"), [("pro", plan(price=None)), ("free", plan())])
def test_nor_is_a_currency_when_a_plan_becomes_free_or_stops_being_so(key, new):
    with refused(Invalid, "invalid_catalog", saying=f"plans.{key}.prices.USD"):
        over(InUse(key, "prices", "USD", 1), plans={key: new})


def test_a_pack_is_for_a_limit_that_a_plan_or_an_addon_has():
    message = "packs.p.limit: no plan or add-on has a limit 'gems'"
    with refused(Invalid, "invalid_catalog", message=message):
        applying(packs={"p": pack(limit="gems")})
    with refused(Invalid, "invalid_catalog", message=f"{message}; use one of: credits, scans"):
        over(packs={"p": pack(limit="gems")})


def test_a_discount_is_for_plans_that_exist():
    discount = Discount(name="Half", percent=50, plans=("pro", "torn", "new", "gone"))
    with refused(Invalid, "invalid_catalog", message="discounts.d.plans: there is no plan 'gone'"):
        applying(plans={"new": plan()}, discounts={"d": discount})


def test_packs_and_discounts_change_for_nobody_who_has_had_them():
    half = Discount(name="Half", percent=50)
    stored = replace(IN_STORE, packs={"same": pack(), "dearer": pack()}, discounts={"same": half})
    packs = {"same": pack(), "dearer": pack(9), "scans": pack(limit="scans")}
    found = changes(stored, Catalog(packs=packs, discounts={"same": half, "half": half}))
    assert [(each.headline, each.plan_keys) for each in found] == [
        ("pack dearer: changed", []),
        ("pack scans: added", []),
        ("discount half: added", []),
    ]


def test_the_old_price_is_kept_in_each_currency_in_which_it_changes():
    dearer = RICH.model_copy(update={"prices": {"USD": Decimal(35), "GBP": 25, "CHF": Decimal(30)}})
    others = {"free": plan(prices={"USD": 9}), "new": plan(prices={"USD": 9})}
    assert other_prices_to_keep(over(plans={"pro": dearer} | others)) == [
        ("pro", Money(Decimal(32), "USD")),
        ("free", Money(Decimal(0), "USD")),
    ]


def test_it_cannot_be_kept_for_another_term():
    with refused(Invalid, "cannot_keep_prices", saying="plans.pro: "):
        other_prices_to_keep(over(plans={"pro": plan(term="P1Y", prices={"USD": 320})}))


@pytest.mark.parametrize(
    ("fields", "part", "is_a_price"),
    [
        ({"price": price(39)}, ("price",), True),
        ({"prices": {"USD": 32}}, ("prices", "USD"), True),
        ({"term": "P1Y"}, None, True),
        ({"addons": SCAN}, ("addons", "scan"), False),
        ({"name": "Plus"}, None, False),
    ],
)
def test_whom_a_change_reaches_and_whether_it_needs_a_notice(fields, part, is_a_price):
    change = changing(**fields)
    assert {part_reached(each) for each in change.differences} == {part}
    assert (change.decides_payments, change.may_hasten_reminders) == (is_a_price, is_a_price)


@pytest.mark.parametrize("rule", ["exclusive", "one_trial"])
def test_a_model_that_becomes_exclusive_is_noticed(rule):
    (change,) = applying(models={"cloud": Model(name="Cloud", **{rule: True})})
    assert change.makes_exclusive is (rule == "exclusive")
