"""The payments that we have recorded."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, select, text

from domain.catalog.terms import Money
from domain.model.book import Payment
from domain.model.records import Operation
from domain.model.states import BillKind, GatewayKind
from persistence.listing import AnyRow
from persistence.schema.tables import entitlements, operations
from persistence.subscriptions.records import columns, from_row

_PAGE = text("""
    SELECT c.statement_id, o.entitlement_id, c.starts_at, c.ends_at, c.amount, c.currency,
           s.invoice_reference AS reference,
           CASE WHEN o.pack IS NOT NULL THEN 'pack' WHEN o.upgrade IS NOT NULL THEN 'upgrade'
                ELSE 'renewal' END AS kind,
           c.gateway = 'elsewhere' AS is_elsewhere, c.refunded
      FROM (SELECT * FROM charges
             WHERE statement_id > :after AND state = 'Paid' AND amount > 0
               AND (gateway = 'elsewhere' OR (starts_at >= :first AND starts_at < :until
                                              AND CAST(gateway AS text) = ANY(:gateways)))
             ORDER BY statement_id LIMIT 5000) AS c
      JOIN statements AS s ON s.id = c.statement_id
      JOIN operations AS o ON o.id = s.operation_id
     ORDER BY c.statement_id
""")
_OUTSIDE_THE_SCHEDULE = (
    select(*columns(Operation))
    .join(
        entitlements,
        (entitlements.c.id == operations.c.entitlement_id)
        & operations.c.id.in_((entitlements.c.upgrade_id, entitlements.c.pack_id)),
    )
    .where(entitlements.c.upgrade_id.is_not(None) | entitlements.c.pack_id.is_not(None))
)
_LOCK_REFERENCE = text("SELECT pg_advisory_xact_lock(hashtextextended('paid ' || :reference, 0))")


def operation_paid_as(db: Connection, reference: str) -> UUID | None:
    """By a payment that was made elsewhere. Whoever is recording that reference is waited for."""
    db.execute(_LOCK_REFERENCE, {"reference": reference})
    query = text("""
        SELECT s.operation_id FROM charges AS c JOIN statements AS s ON s.id = c.statement_id
         WHERE c.external_reference = :reference
    """)
    operation_id: UUID | None = db.scalar(query, {"reference": reference})
    return operation_id


def other_operation_invoiced_as(db: Connection, invoice: str, operation_id: UUID) -> UUID | None:
    query = text("""
        SELECT operation_id FROM statements
         WHERE invoice_reference = :invoice AND operation_id <> :id LIMIT 1
    """)
    other: UUID | None = db.scalar(query, {"invoice": invoice, "id": operation_id})
    return other


def page_after(
    db: Connection,
    after: UUID,
    starts: tuple[datetime, datetime],
    gateways: list[GatewayKind],
) -> dict[UUID, Payment]:
    """By the id of their statement, and in that order. Those made elsewhere are all included."""
    wanted = {
        "after": after,
        "first": starts[0],
        "until": starts[1],
        "gateways": [gateway.value for gateway in gateways],
    }
    return {row.statement_id: _payment(row) for row in db.execute(_PAGE, wanted)}


def outside_the_schedule(db: Connection) -> list[Operation]:
    """The upgrades and packs that are not settled."""
    return [from_row(Operation, row) for row in db.execute(_OUTSIDE_THE_SCHEDULE)]


def _payment(row: AnyRow) -> Payment:
    return Payment(
        row.entitlement_id,
        row.starts_at,
        row.ends_at,
        Money(row.amount, row.currency),
        row.reference,
        kind=BillKind(row.kind),
        is_elsewhere=row.is_elsewhere,
        refunded=row.refunded,
        statement_id=str(row.statement_id),
    )
