"""What a catalog may say, and what applying one would change."""

from datetime import timedelta
from decimal import Decimal

import pytest
from pydantic import ValidationError

from domain.catalog.changes import (
    Audience,
    Reach,
    Timing,
    changes,
    prices_to_keep,
)
from domain.catalog.currencies import padded, price_warning
from domain.catalog.differences import Difference, differences, value_text
from domain.catalog.plans import Catalog, Model, Plan, Policy, Price
from domain.catalog.references import StoredCatalog, StoredPlan, StoredPolicy
from domain.errors import Invalid
from tests.rules.customer import eur, refused


def price(amount, currency="EUR"):
    return Price(amount=amount, currency=currency)


def plan(**fields):
    usual = {"name": "Pro", "model": "cloud", "policy": "std", "term": "P1M", "price": price(29)}
    return Plan(**usual | fields)


STORED = StoredCatalog(
    {
        "std": StoredPolicy(3, Policy()),
        "once": StoredPolicy(1, Policy(auto_renew=False)),
        "torn": StoredPolicy(1, None),
    },
    {"cloud": Model(name="Cloud"), "desk": Model(name="Desk")},
    {
        "pro": StoredPlan("cloud", "std", plan()),
        "free": StoredPlan("cloud", "std", plan(price=None)),
        "torn": StoredPlan("desk", "once", None),
    },
)


def applying(**sections):
    return changes(STORED, Catalog(**sections))


def changing(key="pro", **fields):
    (change,) = applying(plans={key: plan(**fields)})
    return change


def summary(change):
    return change.headline, change.plan_keys, change.is_new, change.repairs


@pytest.mark.parametrize(
    ("make", "fields", "message"),
    [
        (plan, {"term": "monthly"}, "write it like P1M, P1Y, P7D or PT30S"),
        (plan, {"term": "PT0.9S"}, "a term is at least one second; P1M is one month"),
        (plan, {"term": "P36601D"}, "a duration is at most 100 years"),
        *(
            (plan, {"model": key}, "with no space at either end")
            for key in ("", " a", "a\nb", "a" * 101)
        ),
        *(
            (plan, {"name": name}, "a name is 1 to 200 characters")
            for name in (" ", "a\0", "a" * 201)
        ),
        *(
            (price, {"amount": 1, "currency": code}, "three capital letters, like EUR")
            for code in ("eur", "EURO", "EU1", "ÉUR")
        ),
        (price, {"amount": 0}, "the amount must be above zero; leave price out for a free plan"),
        (Policy, {"grace": "P1M"}, "no fixed length; use days (P30D) or minutes (PT1M)"),
        (Policy, {"outage_first_wait": "PT0S"}, "above zero and at most outage_longest_wait"),
        (Policy, {"outage_first_wait": "PT61M"}, "above zero and at most outage_longest_wait"),
    ],
)
def test_a_bad_value_is_refused_with_its_rule(make, fields, message):
    with pytest.raises(ValidationError) as raised:
        make(**fields)
    assert raised.value.errors()[0]["msg"].endswith(message)


def test_the_extremes_are_accepted():
    assert plan(term="PT1S", model="a", policy="a" * 100, name="a" * 200).term == "PT1S"
    policy = Policy(grace="P36600D", outage_first_wait="PT1H")
    assert (policy.grace, policy.outage_first_wait) == (timedelta(36600), timedelta(hours=1))


def test_the_same_catalog_is_no_change():
    same = {
        "policies": {"std": {}},
        "models": {"cloud": {"name": "Cloud"}},
        "plans": {"pro": plan()},
    }
    assert applying(**same) == []


def test_what_is_added_comes_before_the_plans_that_use_it_and_reaches_nobody():
    found = applying(
        plans={"max": plan(policy="new", model="new")},
        models={"new": {"name": "N"}},
        policies={"new": {}},
    )
    assert list(map(summary, found)) == [
        ("policy new: version 1", [], True, False),
        ("model new: added", [], True, False),
        ("plan max: added", [], True, False),
    ]
    assert (found[-1].decides_payments, prices_to_keep(found)) == (False, {})


def test_a_policy_or_model_reaches_the_plans_that_stay_with_it():
    edits = {"policies": {"std": {"grace": "P1D"}}, "models": {"cloud": {"name": "Sky"}}}
    assert list(map(summary, applying(**edits))) == [
        ("policy std: version 4", ["free", "pro"], False, False),
        ("model cloud: changed", ["free", "pro"], False, False),
    ]
    assert list(
        map(summary, applying(**edits, plans={"pro": plan(policy="once", model="desk")}))
    ) == [
        ("policy std: version 4", ["free"], False, False),
        ("model cloud: changed", ["free"], False, False),
        ("plan pro: changed", ["pro"], False, False),
    ]


def test_applying_repairs_a_table_that_cannot_be_read():
    assert list(map(summary, applying(policies={"torn": {}}, plans={"torn": plan()}))) == [
        ("policy torn: version 2", [], False, True),
        ("plan torn: changed", ["torn"], False, True),
    ]


def test_a_plan_that_takes_another_policy_shows_what_that_does():
    change = changing(policy="once")
    assert change.differences == [
        Difference(("policy",), "std", "once", left_out=False),
        Difference(("policy", "auto_renew"), True, False, left_out=False),
    ]
    assert (change.decides_payments, change.timing(change.differences[1])) == (
        True,
        Timing.NEXT_OPERATION,
    )


@pytest.mark.parametrize(
    ("fields", "timing", "decides"),
    [
        ({"price": price(39)}, Timing.NEXT_BILL, True),
        ({"term": "P1Y"}, Timing.NEXT_BILL, True),
        ({"limits": {"credits": {"quantity": 5}}}, Timing.NEXT_BILL, False),
        ({"closed": True}, Timing.NEW_CUSTOMERS, False),
        ({"name": "Plus"}, Timing.AT_ONCE, False),
    ],
)
def test_each_change_of_a_plan_has_its_time(fields, timing, decides):
    change = changing(**fields)
    assert (change.timing(change.differences[0]), change.decides_payments) == (timing, decides)
    assert change.may_hasten_reminders == decides


@pytest.mark.parametrize(
    ("fields", "timing", "hastens"),
    [
        ({"grace": "P1D"}, Timing.NEXT_OPERATION, False),
        ({"remind_before": ["P1D"]}, Timing.AT_ONCE, True),
    ],
)
def test_each_change_of_a_policy_has_its_time(fields, timing, hastens):
    (change,) = applying(policies={"std": fields})
    assert (change.timing(change.differences[0]), change.may_hasten_reminders) == (timing, hastens)


def test_the_price_to_keep_is_the_old_one_and_nothing_on_a_free_plan():
    found = [changing(name="Plus"), changing(price=price(39)), changing("free")]
    assert prices_to_keep(found) == {"pro": eur(29), "free": eur(0)}
    assert found[-1].may_hasten_reminders


def test_a_price_cannot_be_kept_if_it_is_unknown_or_for_another_term():
    message = (
        "plans.torn: prices cannot be kept: "
        "the stored plan cannot be read, so its price is not known."
    )
    with refused(Invalid, "cannot_keep_prices", message=message):
        prices_to_keep([changing("torn")])
    with refused(
        Invalid, "cannot_keep_prices", saying="pro: prices cannot be kept: its term changes too"
    ):
        prices_to_keep([changing(price=price(290), term="P1Y")])


def test_a_plan_names_only_policies_and_models_that_exist():
    message = (
        "plans.pro.policy: there is no policy 'gone'; add [policies.gone] "
        "or use one of: once, std, torn\n"
        "plans.pro.model: there is no model 'lost'; add [models.lost] or use one of: cloud, desk"
    )
    with refused(Invalid, "invalid_catalog", message=message):
        changing(policy="gone", model="lost")
    message = "plans.pro.model: there is no model 'cloud'; add [models.cloud]"
    with refused(Invalid, "invalid_catalog", message=message):
        changes(StoredCatalog({}, {}, {}), Catalog(policies={"std": {}}, plans={"pro": plan()}))


def test_each_customer_counts_once():
    everyone, at_its_price = Reach(1, 2, 4, 8, None, None), Reach(1, 1, 1, 1, None, None)
    assert (everyone.customers, Audience(15, everyone, at_its_price, 0).with_own_price) == (15, 11)


def test_a_difference_says_whether_the_new_table_left_the_key_out():
    old = plan(closed=True, limits={"credits": {"quantity": 5}})
    found = {each.path: each for each in differences(old, plan())}
    assert found["closed",] == Difference(("closed",), True, False, left_out=True)
    quantity = ("limits", "credits", "quantity")
    assert found[quantity] == Difference(quantity, 5, None, left_out=True)
    assert Difference(("price",), None, None, False) in differences(None, plan(price=None))


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (None, "none"),
        (price("29.50"), "29.50 EUR"),
        (Decimal("1E+3"), "1000"),
        ("Größe", '"Größe"'),
        (True, "true"),
        ((timedelta(1), timedelta(0)), "[P1D, PT0S]"),
        (timedelta(days=2, hours=3, minutes=4, seconds=5.5), "P2DT3H4M5.5S"),
        (timedelta(minutes=1), "PT1M"),
    ],
)
def test_a_value_is_shown_as_the_catalog_would_write_it(value, words):
    assert value_text(value) == words


@pytest.mark.parametrize(
    ("amount", "currency", "shown", "warning"),
    [
        ("19", "EUR", "19.00", None),
        ("19.01", "EUR", "19.01", None),
        ("500", "JPY", "500", None),
        ("1.5", "KWD", "1.500", None),
        ("0.0001", "XAU", "0.0001", None),
        ("19", "ABC", "19", "ABC is not a current ISO 4217 currency; billing may refuse it"),
        (
            "0.005",
            "EUR",
            "0.005",
            "0.005 EUR is finer than the currency's smallest unit, 0.01; "
            "billing may round or refuse it",
        ),
    ],
)
def test_a_price_is_padded_and_warned_of_but_never_rounded(amount, currency, shown, warning):
    assert f"{padded(Decimal(amount), currency):f}" == shown
    assert price_warning(Decimal(amount), currency) == warning


def test_a_plan_that_takes_a_new_policy_shows_that_ones_values():
    _, change = applying(policies={"new": {"grace": "P1D"}}, plans={"pro": plan(policy="new")})
    assert change.differences[-1] == Difference(
        ("policy", "grace"), timedelta(7), timedelta(1), False
    )


def test_a_new_plan_shows_every_key():
    assert Difference(("price",), None, price(29), False) in changing("max").differences
