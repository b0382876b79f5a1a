"""The catalog as it was applied."""

from datetime import timedelta
from typing import Any

from domain.catalog.differences import value_text
from domain.catalog.plans import Addon, Discount, Limit, Model, Pack, Plan
from domain.model.stored import Offer
from persistence import catalog
from tasks.runtime.work import Work
from worker.views.base import Double, Int32, Money, View


class PlanLimit(View):
    key: str
    quantity: Double  # 0 if it is unlimited.
    carry_over: Double
    unlimited: bool
    refill: str | None  # A duration, or "never". Without one, each period refills it.
    low: Double | None


class Priced(View):
    id: str
    display_name: str
    price: Money | None
    prices: dict[str, Double]  # By currency, that of `price` included.


class PlanAddon(Priced):
    """Its price and limits are for one of it, whatever the seats."""

    limits: list[PlanLimit]


class PackRow(Priced):
    limit_key: str
    quantity: Double
    lasts: str | None  # Without one, for ever.
    closed: bool


class DiscountRow(View):
    id: str
    display_name: str
    percent: Double
    periods: Int32 | None  # Without one, for ever.
    plan_ids: list[str] | None  # Without any, all.
    closed: bool


class PlanPolicy(View):
    """Durations are ISO 8601."""

    key: str
    auto_renew: bool
    grace: str
    decline_waits: list[str]
    outage_first_wait: str
    outage_longest_wait: str
    outage_attempts: Int32
    catch_up: str
    max_catch_up: Int32
    after_lapse: str
    pending_grace: str | None  # Without one, a pending bill keeps access without end.
    on_chargeback: str
    remind_before: list[str]


class PlanRow(Priced):
    """Its price and limits are for one seat."""

    model_id: str
    model_display_name: str
    model_exclusive: bool
    model_one_trial: bool
    model_fallback: str | None  # A plan's id.
    term: str
    limits: list[PlanLimit]
    addons: list[PlanAddon]
    closed: bool
    policy: PlanPolicy


class Plans(View):
    items: list[PlanRow]
    packs: list[PackRow]
    discounts: list[DiscountRow]


def plan_list(work: Work) -> Plans:
    models = catalog.stored_models(work.db)
    return Plans(
        items=[_row(offer, models) for offer in catalog.offers(work.db).values()],
        packs=[_pack(*each) for each in catalog.stored_packs(work.db).items()],
        discounts=[_discount(*each) for each in catalog.stored_discounts(work.db).items()],
    )


def _row(offer: Offer, models: dict[str, Model]) -> PlanRow:
    plan, model = offer.plan, models[offer.plan.model]
    return PlanRow(
        **_priced(offer.plan_key, plan),
        model_id=plan.model,
        model_display_name=model.name,
        model_exclusive=model.exclusive,
        model_one_trial=model.one_trial,
        model_fallback=model.fallback,
        term=plan.term,
        limits=_limits(plan),
        addons=[
            PlanAddon(**_priced(key, addon), limits=_limits(addon))
            for key, addon in sorted(plan.addons.items())
        ],
        closed=plan.closed,
        policy=PlanPolicy(key=plan.policy, **{name: _plain(value) for name, value in offer.policy}),
    )


def _priced(key: str, entry: Plan | Addon | Pack) -> dict[str, Any]:
    price = entry.price
    return {
        "id": key,
        "display_name": entry.name,
        "price": price and Money.model_validate(price, from_attributes=True),
        "prices": {price.currency: price.amount, **entry.prices} if price else {},
    }


def _pack(key: str, pack: Pack) -> PackRow:
    return PackRow(
        **_priced(key, pack),
        limit_key=pack.limit,
        quantity=float(pack.quantity),
        lasts=pack.lasts,
        closed=pack.closed,
    )


def _discount(key: str, discount: Discount) -> DiscountRow:
    return DiscountRow(
        id=key,
        display_name=discount.name,
        percent=float(discount.percent),
        periods=discount.periods,
        plan_ids=None if discount.plans is None else list(discount.plans),
        closed=discount.closed,
    )


def _limits(entry: Plan | Addon) -> list[PlanLimit]:
    return [_limit(key, limit) for key, limit in sorted(entry.limits.items())]


def _limit(key: str, limit: Limit) -> PlanLimit:
    return PlanLimit(
        key=key,
        quantity=float(limit.amount),
        carry_over=float(limit.carry_over),
        unlimited=limit.is_unlimited,
        refill=limit.refill,
        low=None if limit.low is None else float(limit.low),
    )


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return value_text(value).strip('"') if isinstance(value, timedelta) else value
