"""May this owner do this now?"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import Generic, TypeVar

from domain.model.credits import Balance
from domain.model.standing import Essentials, evident_state
from domain.model.states import EffectiveState
from domain.model.subscription import Subscription


class AccessReason(StrEnum):
    """Of an owner's entitlements, the one whose reason comes first here answers."""

    ACTIVE = "active"
    IN_GRACE = "in_grace"
    INSUFFICIENT_BALANCE = "insufficient_balance"
    UNKNOWN_LIMIT = "unknown_limit"
    NOT_STARTED = "not_started"
    SUSPENDED = "suspended"
    EXPIRED = "expired"
    REVOKED = "revoked"
    NO_ENTITLEMENT = "no_entitlement"


_BEST_FIRST = list(AccessReason)
_BY_STATE = {
    EffectiveState.ACTIVE: AccessReason.ACTIVE,
    EffectiveState.EXHAUSTED: AccessReason.ACTIVE,
    EffectiveState.IN_GRACE: AccessReason.IN_GRACE,
    EffectiveState.NOT_STARTED: AccessReason.NOT_STARTED,
    EffectiveState.SUSPENDED: AccessReason.SUSPENDED,
    EffectiveState.EXPIRED: AccessReason.EXPIRED,
    EffectiveState.REVOKED: AccessReason.REVOKED,
}


@dataclass(frozen=True, slots=True)
class Outline:
    """Stands in for a subscription in a check at one instant, and is far quicker to read."""

    entitlement: Essentials
    limits: dict[str, Balance]
    state: EffectiveState

    def effective_state(self, _now: datetime) -> EffectiveState:
        return self.state


Holding = Subscription | Outline
H = TypeVar("H", bound=Holding)


def outline(entitlement: Essentials, balances: list[Balance], now: datetime) -> Outline | None:
    """None if a check needs the whole subscription: its bills count, or time has changed it."""
    state = evident_state(entitlement, now)
    if state is None or (entitlement.wake_at and entitlement.wake_at <= now):
        return None
    return Outline(entitlement, {each.key: each for each in balances if each.is_a_limit}, state)


@dataclass(frozen=True, slots=True)
class Verdict(Generic[H]):
    reason: AccessReason
    subscription: H | None = None
    balance: Decimal | None = None
    unlimited: bool = False

    @property
    def allowed(self) -> bool:
        return self.reason in (AccessReason.ACTIVE, AccessReason.IN_GRACE)


def judge(
    preferred_first: Iterable[H],
    limit_key: str | None,
    quantity: Decimal | None,
    now: datetime,
) -> Verdict[H]:
    """Balances are not added up, since a consume takes from one entitlement."""
    return min(
        (_judge_one(each, limit_key, quantity, now) for each in preferred_first),
        key=lambda verdict: _BEST_FIRST.index(verdict.reason),
        default=Verdict(AccessReason.NO_ENTITLEMENT),
    )


def all_that_allow(
    owned: Iterable[H],
    limit_key: str | None,
    quantity: Decimal | None,
    now: datetime,
) -> list[Verdict[H]]:
    newest_first = sorted(owned, key=lambda each: each.entitlement.number or 0, reverse=True)
    verdicts = (_judge_one(each, limit_key, quantity, now) for each in newest_first)
    return [verdict for verdict in verdicts if verdict.allowed]


def _judge_one(
    subscription: H, limit_key: str | None, quantity: Decimal | None, now: datetime
) -> Verdict[H]:
    limit = None if limit_key is None else subscription.limits.get(limit_key)
    balance = None if limit is None else limit.balance
    unlimited = limit is not None and limit.unlimited
    reason = _BY_STATE[subscription.effective_state(now)]
    verdict = Verdict(reason, subscription, balance, unlimited)
    if limit_key is None or unlimited or not verdict.allowed:
        return verdict
    if balance is None:
        return Verdict(AccessReason.UNKNOWN_LIMIT, subscription)
    if balance == 0 or (quantity is not None and balance < quantity):
        return Verdict(AccessReason.INSUFFICIENT_BALANCE, subscription, balance)
    return verdict
