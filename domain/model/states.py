"""The closed sets of values.

The HTTP API sends a member as its position, so new members go at the end.
"""

from enum import StrEnum


class OperationStatus(StrEnum):
    PENDING = "Pending"
    PROCESSING = "Processing"
    COMPLETED = "Completed"
    FAILED = "Failed"
    CANCELLED = "Cancelled"


OPEN_STATUSES = (OperationStatus.PENDING, OperationStatus.PROCESSING, OperationStatus.FAILED)


class OperationKind(StrEnum):
    SCHEDULED = "Scheduled"
    MANUAL = "Manual"


class BillKind(StrEnum):
    RENEWAL = "renewal"
    UPGRADE = "upgrade"
    PACK = "pack"


class SourceType(StrEnum):
    MANUAL = "Manual"
    API = "Api"
    IMPORT = "Import"
    INTEGRATION = "Integration"
    SYSTEM = "System"


class LedgerOperation(StrEnum):
    GRANT = "Grant"
    CONSUME = "Consume"
    REVERSE = "Reverse"
    ADJUST = "Adjust"
    RENEW = "Renew"
    SUSPEND = "Suspend"
    RESUME = "Resume"
    REVOKE = "Revoke"
    EXPIRE = "Expire"


class EntitlementStatus(StrEnum):
    ACTIVE = "Active"
    PAST_DUE = "PastDue"
    SUSPENDED = "Suspended"
    EXPIRED = "Expired"
    REVOKED = "Revoked"


class EffectiveState(StrEnum):
    NOT_STARTED = "NotStarted"
    ACTIVE = "Active"
    IN_GRACE = "InGrace"
    SUSPENDED = "Suspended"
    EXPIRED = "Expired"
    REVOKED = "Revoked"
    EXHAUSTED = "Exhausted"


class RenewalReason(StrEnum):
    """Why a renewal is to follow the paid time."""

    POLICY = "Policy"  # The present period's plan renews by itself.
    CHANGE = "Change"  # It does not, but the customer has changed to one that does.
    REQUEST = "Request"  # Somebody renewed it by hand.


class PeriodKind(StrEnum):
    FIRST = "First"  # Granted: whoever grants it takes its price.
    TRIAL = "Trial"
    PAID = "Paid"  # Added by a renewal, which on a free plan costs nothing.
    FREE_TIME = "FreeTime"


class LapseCause(StrEnum):
    CANCELLED = "Cancelled"
    PAUSED = "Paused"
    SUSPENDED = "Suspended"
    REVOKED = "Revoked"
    UNPAID = "Unpaid"
    RAN_OUT = "RanOut"  # Its plan does not renew, or its last cycle is over.
    START_MOVED = "StartMoved"


class StatementStatus(StrEnum):
    GENERATED = "Generated"
    QUEUED = "Queued"
    PENDING = "Pending"
    ISSUED = "Issued"
    ERROR = "Error"
    CANCELLED = "Cancelled"


class ChargeState(StrEnum):
    """How billing has answered one idempotency key."""

    UNKNOWN = "Unknown"
    PENDING = "Pending"
    PAID = "Paid"
    DECLINED = "Declined"
    VOID = "Void"  # Called off before any money moved, which is no decline.
    UNSENT = "Unsent"  # It never reached billing, so the key is still free.


UNANSWERED = (ChargeState.UNKNOWN, ChargeState.PENDING)  # Billing may have taken the money.


class GatewayKind(StrEnum):
    ENDPOINT = "endpoint"
    STRIPE_TEST = "stripe_test"
    STRIPE_LIVE = "stripe_live"
    ELSEWHERE = "elsewhere"  # Somebody tells us of the payment. We never call anybody.

    @property
    def can_withdraw(self) -> bool:
        """It can be asked to call a payment off, and that cannot start one."""
        return self in (GatewayKind.STRIPE_TEST, GatewayKind.STRIPE_LIVE)


class RefundKind(StrEnum):
    REFUND = "Refund"
    CHARGEBACK = "Chargeback"


class FailureKind(StrEnum):
    DECLINE = "Decline"
    OUTAGE = "Outage"
    DEFECT = "Defect"


class EventType(StrEnum):
    RENEWAL_COMPLETED = "renewal.completed"
    RENEWAL_FAILED = "renewal.failed"
    ENTITLEMENT_EXPIRED = "entitlement.expired"
    ENTITLEMENT_FELL_BACK = "entitlement.fell_back"
    RENEWAL_UPCOMING = "renewal.upcoming"
    ENTITLEMENT_CHANGED = "entitlement.changed"
    ENTITLEMENT_ENDING = "entitlement.ending"
    GRACE_ENDING = "grace.ending"  # For mail only.
    UPGRADE_COMPLETED = "upgrade.completed"
    UPGRADE_FAILED = "upgrade.failed"
    PAYMENT_REFUNDED = "payment.refunded"
    PACK_COMPLETED = "pack.completed"
    PACK_FAILED = "pack.failed"
    RENEWAL_INVOICED = "renewal.invoiced"
    CREDITS_LOW = "credits.low"


SENT_EVENT_TYPES = tuple(each for each in EventType if each is not EventType.GRACE_ENDING)


class AnnouncementKind(StrEnum):
    """What is special about a bill that is announced."""

    RENEWAL = "renewal"
    TRIAL_END = "trial_end"
    PAUSE_END = "pause_end"
    PRICE_CHANGE = "price_change"


class UserType(StrEnum):
    PERSON = "Person"
    SERVICE = "Service"
    SYSTEM = "System"


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    APPLICATION = "application"
