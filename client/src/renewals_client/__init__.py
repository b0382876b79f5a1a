"""The client of renewal-worker. The names here are public; its modules are not."""

from renewals_client._clients import AsyncRenewals, Renewals
from renewals_client._errors import (
    BadSignature,
    Declined,
    InsufficientBalance,
    Refused,
    RenewalsError,
    RenewalsWarning,
    StillPending,
    Unavailable,
)
from renewals_client._models import (
    Access,
    Addon,
    Bill,
    Consumption,
    Discount,
    Event,
    Line,
    Money,
    NextRenewal,
    Plan,
    PlanLimit,
    Subscription,
    Switch,
)

__all__ = [
    "Access",
    "Addon",
    "AsyncRenewals",
    "BadSignature",
    "Bill",
    "Consumption",
    "Declined",
    "Discount",
    "Event",
    "InsufficientBalance",
    "Line",
    "Money",
    "NextRenewal",
    "Plan",
    "PlanLimit",
    "Refused",
    "Renewals",
    "RenewalsError",
    "RenewalsWarning",
    "StillPending",
    "Subscription",
    "Switch",
    "Unavailable",
]
