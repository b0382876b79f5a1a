"""What the console and the CLI call a status. The API keeps the stored names."""

from domain.model.states import BillKind, FailureKind, OperationStatus, StatementStatus
from persistence.listing import AnyRow

BILL_WORDS = {status: str(status) for status in StatementStatus} | {StatementStatus.ISSUED: "Paid"}


def bill_word(row: AnyRow) -> str:
    if row.unanswered and row.status in (StatementStatus.ERROR, StatementStatus.GENERATED):
        return "Unknown"
    return BILL_WORDS[row.status]


def status_word(row: AnyRow) -> str:
    """A decline closes an upgrade or a pack as Cancelled, although nobody has cancelled it."""
    is_closed = row.bill_kind != BillKind.RENEWAL and row.status is OperationStatus.CANCELLED
    was_declined = is_closed and row.failure_kind is FailureKind.DECLINE
    return "Declined" if was_declined else str(row.status)


def kind_note(row: AnyRow) -> str:
    """To follow a plan or an amount. A renewal needs none."""
    return "" if row.bill_kind == BillKind.RENEWAL else f" ({row.bill_kind})"
