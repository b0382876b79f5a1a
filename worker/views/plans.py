"""The catalog as it was applied."""

from datetime import timedelta

from domain.catalog.differences import value_text
from domain.catalog.plans import Limit, Model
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


class PlanRow(View):
    """Its price and limits are for one seat."""

    id: str
    display_name: str
    model_id: str
    model_display_name: str
    model_exclusive: bool
    model_one_trial: bool
    model_fallback: str | None  # A plan's id.
    term: str
    price: Money | None
    limits: list[PlanLimit]
    closed: bool
    policy: PlanPolicy


class Plans(View):
    items: list[PlanRow]


def plan_list(work: Work) -> Plans:
    models = catalog.stored_models(work.db)
    return Plans(items=[_row(offer, models) for offer in catalog.offers(work.db).values()])


def _row(offer: Offer, models: dict[str, Model]) -> PlanRow:
    plan, model = offer.plan, models[offer.plan.model]
    return PlanRow(
        id=offer.plan_key,
        display_name=plan.name,
        model_id=plan.model,
        model_display_name=model.name,
        model_exclusive=model.exclusive,
        model_one_trial=model.one_trial,
        model_fallback=model.fallback,
        term=plan.term,
        price=plan.price and Money.model_validate(plan.price, from_attributes=True),
        limits=[_limit(key, limit) for key, limit in sorted(plan.limits.items())],
        closed=plan.closed,
        policy=PlanPolicy(key=plan.policy, **{name: _plain(value) for name, value in offer.policy}),
    )


def _limit(key: str, limit: Limit) -> PlanLimit:
    return PlanLimit(
        key=key,
        quantity=float(limit.amount),
        carry_over=float(limit.carry_over),
        unlimited=limit.is_unlimited,
        refill=limit.refill,
    )


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return value_text(value).strip('"') if isinstance(value, timedelta) else value
