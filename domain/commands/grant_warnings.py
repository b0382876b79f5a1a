"""What a grant does that its caller may not expect."""

from collections.abc import Iterable

from domain.model.states import EntitlementStatus
from domain.model.subscription import Subscription


def warn_of_a_second_grant(granted: Subscription, owned: Iterable[Subscription]) -> None:
    plan_key = granted.entitlement.plan_key
    for other in (each.entitlement for each in owned):
        is_over = other.status in (EntitlementStatus.EXPIRED, EntitlementStatus.REVOKED)
        if other.plan_key == plan_key and not is_over:
            name = granted.offer.plan.name
            message = f"This customer already has {name!r}, as subscription {other.id}. "
            message += "Each of the two renews and is billed on its own."
            granted.warn("already_has_plan", message, "PlanId")
            return
