"""The stored catalog, and whether a file's tables fit it and each other."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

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
class InUse:
    """What customers have picked of one plan, for now or for their next renewal."""

    plan_key: str
    section: Literal["prices", "addons"]
    key: str  # A currency, or an add-on.
    customers: int


@dataclass(frozen=True, slots=True)
class StoredCatalog:
    policies: dict[str, StoredPolicy]  # The newest version of each.
    models: dict[str, Model]
    plans: dict[str, StoredPlan]
    packs: dict[str, Pack] = field(default_factory=dict)
    discounts: dict[str, Discount] = field(default_factory=dict)
    in_use: tuple[InUse, ...] = ()


def check_references(stored: StoredCatalog, catalog: Catalog) -> None:
    problems = [
        *_unknown_tables(stored, catalog),
        *_unfit_fallbacks(stored, catalog),
        *_unfit_packs_and_discounts(stored, catalog),
        *_dropped_while_in_use(stored, catalog),
    ]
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


def _unfit_packs_and_discounts(stored: StoredCatalog, catalog: Catalog) -> Iterator[str]:
    plans = _plans_afterwards(stored, catalog)
    limits = {path[-1] for plan in plans.values() for path in plan.every_limit()}
    for key, pack in catalog.packs.items():
        if pack.limit not in limits:
            known = f"; use one of: {', '.join(sorted(limits))}" if limits else ""
            yield f"packs.{key}.limit: no plan or add-on has a limit {pack.limit!r}{known}"
    for key, discount in catalog.discounts.items():
        for wanted in discount.plans or ():
            if wanted not in plans and wanted not in stored.plans:
                yield f"discounts.{key}.plans: there is no plan {wanted!r}"


def _dropped_while_in_use(stored: StoredCatalog, catalog: Catalog) -> Iterator[str]:
    for used in stored.in_use:
        plan = catalog.plans.get(used.plan_key)
        if plan is None:
            continue
        # A free plan has no currency to drop.
        old = stored.plans[used.plan_key].plan
        if used.section == "prices" and not plan.price and not (old and old.price):
            continue
        if used.key not in (plan.addons if used.section == "addons" else plan.currencies):
            who = "1 customer has" if used.customers == 1 else f"{used.customers:,} customers have"
            yield (
                f"plans.{used.plan_key}.{used.section}.{used.key}: {who} chosen it; "
                "keep it in the file until you have changed their subscriptions"
            )


def _plans_afterwards(stored: StoredCatalog, catalog: Catalog) -> dict[str, Plan]:
    return {key: each.plan for key, each in stored.plans.items() if each.plan} | catalog.plans
