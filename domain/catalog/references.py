"""The stored catalog, and whether a file's tables fit it and each other."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from domain.catalog.plans import Catalog, Discount, Model, Pack, Plan, Policy
from domain.errors import Invalid


@dataclass(frozen=True, slots=True)
class StoredPolicy:
    version: int
    policy: Policy | None  # None if corrupt. It then differs from any, so applying repairs it.


@dataclass(frozen=True, slots=True)
class StoredPlan:
    model_key: str
    policy_key: str
    plan: Plan | None  # None if corrupt.


@dataclass(frozen=True, slots=True)
class StoredCatalog:
    policies: dict[str, StoredPolicy]  # The newest version of each.
    models: dict[str, Model]
    plans: dict[str, StoredPlan]
    packs: dict[str, Pack] = field(default_factory=dict)
    discounts: dict[str, Discount] = field(default_factory=dict)


def check_references(stored: StoredCatalog, catalog: Catalog) -> None:
    problems = [*_unknown_tables(stored, catalog), *_unfit_fallbacks(stored, catalog)]
    if problems:
        raise Invalid("invalid_catalog", "\n".join(problems))


def _unknown_tables(stored: StoredCatalog, catalog: Catalog) -> Iterator[str]:
    policies, models = {*stored.policies, *catalog.policies}, {*stored.models, *catalog.models}
    for key, plan in catalog.plans.items():
        for name, section, wanted, known in (
            ("policy", "policies", plan.policy, policies),
            ("model", "models", plan.model, models),
        ):
            if wanted not in known:
                others = f" or use one of: {', '.join(sorted(known))}" if known else ""
                missing = f"there is no {name} {wanted!r}"
                yield f"plans.{key}.{name}: {missing}; add [{section}.{wanted}]{others}"


def _unfit_fallbacks(stored: StoredCatalog, catalog: Catalog) -> Iterator[str]:
    """A file may also price or move a plan that a stored model falls back to."""
    plans = _plans_afterwards(stored, catalog)
    for key, model in (stored.models | catalog.models).items():
        if model.fallback is None or not (key in catalog.models or model.fallback in catalog.plans):
            continue
        plan = plans.get(model.fallback)
        if plan is None:
            why = f"there is no plan {model.fallback!r}"
        elif plan.model != key:
            why = f"{model.fallback!r} is a plan of the model {plan.model!r}"
        elif plan.price:
            why = f"{model.fallback!r} has a price"
        else:
            continue
        yield f"models.{key}.fallback: {why}; name a free plan of this model"


def _plans_afterwards(stored: StoredCatalog, catalog: Catalog) -> dict[str, Plan]:
    return {key: each.plan for key, each in stored.plans.items() if each.plan} | catalog.plans
