"""Write payments, refunds and chargebacks as CSV."""

from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from persistence.listing import AnyRow
from persistence.lists import money_moved
from persistence.lists.money_moved import PaymentFilter, Place
from tasks.runtime.services import Services
from worker.files.exports import BYTE_ORDER_MARK, as_csv, cells_of

_ROWS_IN_A_CHUNK = 1000
_COLUMNS = {
    "PaidAtUtc": "moved_at",
    "Kind": "kind",
    "Amount": "amount",
    "NetAmount": "net_amount",
    "Currency": "currency",
    "Owner": "owner_id",
    "OwnerName": "owner_name",
    "EntitlementPlanId": "plan_key",
    "PeriodStartsAtUtc": "starts_at",
    "PeriodEndsAtUtc": "ends_at",
    "InvoiceReference": "invoice_reference",
    "RefundReference": "refund_reference",
    "IsUpgrade": "is_upgrade",
    "IsPaidElsewhere": "is_elsewhere",
    "EntitlementNumber": "entitlement_number",
    "EntitlementReference": "entitlement_reference",
    "EntitlementId": "entitlement_id",
    "StatementId": "statement_id",
    "RenewalOperationId": "operation_id",
    "Id": "id",
    "IsPack": "is_pack",
}


def payments_csv(
    services: Services, wanted: PaymentFilter, zone: ZoneInfo, *, for_excel: bool = True
) -> Iterator[str]:
    """In chunks, so that a slow reader holds neither memory nor a connection."""

    def after(place: Place | None) -> Sequence[AnyRow]:
        return services.transact(
            lambda work: money_moved.after(work.db, wanted, place, _ROWS_IN_A_CHUNK)
        )

    def cells(row: AnyRow) -> list[object]:
        day = row.moved_at.astimezone(zone).date()
        return [day, *cells_of(row, _COLUMNS.values())]

    def chunks(rows: Sequence[AnyRow]) -> Iterator[str]:
        yield (BYTE_ORDER_MARK if for_excel else "") + as_csv([["Day", *_COLUMNS]])
        while rows:
            yield as_csv(map(cells, rows))
            rows = after((rows[-1].moved_at, rows[-1].id))

    return chunks(after(None))  # Asked now, while an outage can still be answered with a 503.
