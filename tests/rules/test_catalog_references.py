"""A catalog's tables must fit each other, and those that are stored."""

import pytest

from domain.catalog.plans import Catalog
from domain.catalog.references import StoredCatalog, StoredPlan, check_references
from domain.errors import Invalid

PRICE = {"amount": "30.00", "currency": "EUR"}


def plan(model="cloud", **fields):
    return {"name": "A plan", "model": model, "policy": "standard", "term": "P1M", **fields}


def catalog(fallback="free"):
    return Catalog.model_validate(
        {
            "policies": {"standard": {}},
            "models": {"cloud": {"name": "Cloud", "fallback": fallback}, "mail": {"name": "Mail"}},
            "plans": {"free": plan(), "pro": plan(price=PRICE), "inbox": plan("mail")},
        }
    )


def stored(applied):
    plans = {key: StoredPlan(each.model, each.policy, each) for key, each in applied.plans.items()}
    return StoredCatalog(dict.fromkeys(applied.policies), applied.models, plans)


@pytest.mark.parametrize(
    ("fallback", "why"),
    [("none", "there is no plan"), ("pro", "has a price"), ("inbox", "of the model 'mail'")],
)
def test_a_fallback_is_a_free_plan_of_its_model(fallback, why):
    with pytest.raises(Invalid, match=f"models.cloud.fallback: .*{why}"):
        check_references(stored(Catalog()), catalog(fallback))


def test_a_later_file_cannot_price_the_fallback():
    check_references(stored(Catalog()), catalog())
    with pytest.raises(Invalid, match="has a price"):
        check_references(stored(catalog()), Catalog(plans={"free": plan(price=PRICE)}))
