"""Write rows, and the ledger, as CSV."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal

from domain.calendar import utc_text
from persistence.listing import AnyRow
from persistence.lists import ledger
from persistence.lists.ledger import LedgerFilter
from tasks.runtime.services import Services
from worker.files.cells import guarded, kept_as_text

# The csv module quotes only for its own separator, and a spreadsheet may split at any of these.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')
# Without it, Excel reads a file as Windows-1252.
BYTE_ORDER_MARK = "\ufeff"

_LEDGER_COLUMNS = {
    "Id": "id",
    "OccurredAtUtc": "occurred_at",
    "EntitlementId": "entitlement_id",
    "EntitlementNumber": "entitlement_number",
    "EntitlementPlanId": "plan_key",
    "Owner": "owner_id",
    "OwnerName": "owner_name",
    "Operation": "operation",
    "LimitKey": "limit_key",
    "Quantity": "quantity",
    "BalanceAfter": "balance_after",
    "ReversesLedgerEntryId": "reverses_id",
    "RenewalOperationId": "operation_id",
    "ReasonCode": "reason_code",
    "ReasonText": "reason_text",
    "SourceType": "source_type",
    "SourceData": "source_data",
    "ExternalReference": "external_reference",
    "ActorUserId": "actor_id",
    "CorrelationId": "correlation_id",
}


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    return "".join(",".join(_quoted(_cell(value)) for value in row) + "\r\n" for row in rows)


def ledger_csv(services: Services, wanted: LedgerFilter) -> Iterator[str]:
    """In chunks, so that a slow reader holds neither memory nor a connection."""

    def after(sequence: int) -> Sequence[AnyRow]:
        return services.transact(lambda work: ledger.after(work.db, wanted, sequence, 1000))

    def chunks(rows: Sequence[AnyRow]) -> Iterator[str]:
        yield BYTE_ORDER_MARK + as_csv([_LEDGER_COLUMNS])
        while rows:
            yield as_csv(cells_of(row, _LEDGER_COLUMNS.values()) for row in rows)
            rows = after(rows[-1].sequence)

    return chunks(after(0))  # Asked now, while an outage can still be answered with a 503.


def cells_of(row: AnyRow, names: Iterable[str]) -> Iterator[object]:
    for name in names:
        value = getattr(row, name)
        yield kept_as_text(value) if isinstance(value, str) else value


def _quoted(cell: str) -> str:
    return '"{}"'.format(cell.replace('"', '""')) if _NEEDS_QUOTES.search(cell) else cell


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return utc_text(value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    return guarded(None if value is None else str(value))
