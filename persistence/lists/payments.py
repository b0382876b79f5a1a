"""The payments that we have recorded."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, text

from domain.catalog.terms import Money
from domain.model.book import Payment
from domain.model.states import GatewayKind
from persistence.listing import AnyRow

_PAGE = text("""
    SELECT c.statement_id, o.entitlement_id, c.starts_at, c.ends_at, c.amount, c.currency,
           s.invoice_reference AS reference, o.upgrade IS NOT NULL AS is_upgrade,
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
_OPEN_UPGRADES = text("""
    SELECT o.entitlement_id, CAST(o.upgrade ->> 'starts_at' AS timestamptz) AS starts_at,
           CAST(o.upgrade ->> 'ends_at' AS timestamptz) AS ends_at,
           CAST(o.upgrade #>> '{total,amount}' AS numeric)
           + coalesce(CAST(o.upgrade ->> 'carried' AS numeric), 0) AS amount,
           o.upgrade #>> '{total,currency}' AS currency,
           NULL AS reference, true AS is_upgrade, false AS is_elsewhere,
           CAST(0 AS numeric) AS refunded
      FROM entitlements AS e JOIN operations AS o ON o.id = e.upgrade_id
""")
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


def open_upgrades(db: Connection) -> dict[UUID, Payment]:
    """What each asks for, by its entitlement."""
    return {row.entitlement_id: _payment(row) for row in db.execute(_OPEN_UPGRADES)}


def _payment(row: AnyRow) -> Payment:
    return Payment(
        row.entitlement_id,
        row.starts_at,
        row.ends_at,
        Money(row.amount, row.currency),
        row.reference,
        is_upgrade=row.is_upgrade,
        is_elsewhere=row.is_elsewhere,
        refunded=row.refunded,
    )
