"""Nobody pays twice for a product unawares: an owner's other live subscriptions in a model."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection

from domain.errors import Conflict
from domain.model.subscription import Caveat, Subscription
from domain.renewal import timeline
from domain.renewal.siblings import is_live, is_priced, live_plans
from persistence import catalog
from persistence.reports import doubles
from persistence.subscriptions import discounts, store


@dataclass(frozen=True, slots=True)
class Sibling:
    subscription: Subscription
    plan_name: str
    is_exclusive: bool  # Its model allows no second one.

    @property
    def is_priced(self) -> bool:
        return is_priced(self.subscription)

    def refusal(self, field: str) -> Conflict:
        message = f"{self._named} The model allows one live subscription, so change that one."
        return Conflict("already_subscribed", message, field)

    def caveat(self, code: str, field: str) -> Caveat:
        message = f"{self._named} Each of the two renews and is billed on its own."
        return Caveat(code, message, field)

    @property
    def _named(self) -> str:
        its_id = self.subscription.entitlement.id
        return f"This customer already has {self.plan_name!r}, as subscription {its_id}."


def siblings(
    db: Connection, subscription: Subscription, plans_before: Collection[str] = ()
) -> list[Sibling]:
    """In the models where it is live, and was not with `plans_before`. Priced ones come first."""
    entitlement = subscription.entitlement
    owned, _ = store.of_owner(db, entitlement.owner_id)
    others = [each for each in owned if each.entitlement.id != entitlement.id]
    if not others:
        return []
    plans, models = catalog.plan_names(db), catalog.stored_models(db)

    def models_of(plan_keys: Collection[str]) -> set[str]:
        return {plans[key].model_key for key in plan_keys}

    entered = models_of(live_plans(subscription)) - models_of(plans_before)
    found = [
        Sibling(other, plans[other.entitlement.plan_key].plan_name, models[model].exclusive)
        for other in others
        for model in sorted(entered & models_of(live_plans(other)))
    ]
    return sorted(found, key=lambda each: (not each.is_exclusive, not each.is_priced))


def owners_with_two(db: Connection, plan_keys: list[str], now: datetime) -> Iterator[list[UUID]]:
    """The live subscriptions of each, in one model. They are read only as they are asked for."""
    for ids in doubles.candidates(db, plan_keys):
        with suppress(*timeline.UNREADABLE):  # Its own renewal reports that.
            owned = store.load(db, ids)
            for each in owned:
                timeline.advance(each, now)
            if len(live := [each.entitlement.id for each in owned if is_live(each)]) > 1:
                yield live


def check_return(
    db: Connection, returned: Subscription, plans_before: Collection[str], *, may_refuse: bool
) -> list[Caveat]:
    """Of one that has come back, or moved to another model."""
    store.lock_owner(db, returned.entitlement.owner_id)
    found = _check_models(db, returned, plans_before, may_refuse)
    return found if plans_before else found + _check_discount(db, returned, may_refuse)


def _check_discount(db: Connection, returned: Subscription, may_refuse: bool) -> list[Caveat]:
    """A sign-up that ended unpaid let go of its discount, which another may have taken since."""
    entitlement = returned.entitlement
    # A payment that revives it has added the first period by now.
    held = entitlement.discount if returned.awaits_first_payment else returned.period.discount
    if held is None or entitlement.period_number > 1:
        return []
    other = discounts.lock_and_find(db, entitlement.owner_id, held.key, besides=entitlement.id)
    if other is None:
        return []
    message = f"This customer has also had the discount {held.key!r} on subscription {other}."
    if may_refuse and returned.awaits_first_payment:
        raise Conflict("discount_used", f"{message} Start a new subscription instead.", "Id")
    return [Caveat("discount_used", message, "Id")]


def _check_models(
    db: Connection, returned: Subscription, plans_before: Collection[str], may_refuse: bool
) -> list[Caveat]:
    for sibling in siblings(db, returned, plans_before):
        if sibling.is_exclusive and may_refuse:
            raise sibling.refusal("Id")
        if sibling.is_exclusive or sibling.is_priced:
            return [sibling.caveat("already_subscribed", "Id")]
    return []


def check_grant(db: Connection, granted: Subscription) -> list[Caveat]:
    store.lock_owner(db, granted.entitlement.owner_id)
    found = siblings(db, granted)
    for sibling in found:
        if sibling.is_exclusive:
            raise sibling.refusal("PlanId")
        if sibling.subscription.entitlement.plan_key == granted.entitlement.plan_key:
            return [sibling.caveat("already_has_plan", "PlanId")]
    owing = [each for each in found if each.subscription.entitlement.dunning]
    return [each.caveat("already_subscribed", "PlanId") for each in owing[:1]]
