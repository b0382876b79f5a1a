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


UNANSWERED = (ChargeState.UNKNOWN, ChargeState.PENDING)  # Billing may have taken the money.


class FailureKind(StrEnum):
    DECLINE = "Decline"
    OUTAGE = "Outage"
    DEFECT = "Defect"


class EventType(StrEnum):
    RENEWAL_COMPLETED = "renewal.completed"
    RENEWAL_FAILED = "renewal.failed"
    ENTITLEMENT_EXPIRED = "entitlement.expired"
    RENEWAL_UPCOMING = "renewal.upcoming"
    ENTITLEMENT_CHANGED = "entitlement.changed"


class UserType(StrEnum):
    PERSON = "Person"
    SERVICE = "Service"
    SYSTEM = "System"


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
