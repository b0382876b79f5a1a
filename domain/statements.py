"""The bill for a priced renewal."""

import json
from dataclasses import asdict
from datetime import datetime
from uuid import uuid5

from domain.calendar import utc_text
from domain.catalog import Price
from domain.coverage import Coverage
from domain.records import Entitlement, Operation, Statement
from domain.states import StatementStatus
from domain.subscription import Subscription


def owner_document(entitlement: Entitlement) -> dict[str, str | None]:
    return {
        "EntityDefinitionId": entitlement.owner_type,
        "EntityDisplayName": entitlement.owner_type_name,
        "EntityInstanceId": entitlement.owner_id,
        "DisplayName": entitlement.owner_name,
    }


def draw_up(
    subscription: Subscription,
    operation: Operation,
    coverage: Coverage,
    price: Price,
    now: datetime,
) -> Statement:
    """Write the statement, or write it anew under the next key after a decline."""
    entitlement = subscription.entitlement
    # Derived, so that a database restored from a backup sends the key that billing has seen.
    statement_id = uuid5(operation.id, "statement")
    body = json.dumps(
        {
            "StatementId": str(statement_id),
            "RenewalOperationId": str(operation.id),
            "EntitlementId": str(entitlement.id),
            "EntitlementPlanId": entitlement.plan_key,
            "Owner": owner_document(entitlement),
            "ExternalReference": entitlement.external_reference or operation.external_reference,
            "Amount": f"{price.amount:f}",
            "Currency": price.currency,
            "PeriodStartsAtUtc": utc_text(coverage.starts_at),
            "PeriodEndsAtUtc": utc_text(coverage.ends_at),
        }
    )
    terms = {"body": body, "amount": price.amount, "currency": price.currency, **asdict(coverage)}
    statement = subscription.statement
    if statement is None:
        statement = subscription.statement = Statement(
            statement_id, operation.id, now, now, **terms
        )
        subscription.added.append(statement)
    else:
        statement.key_number += 1
        for name, value in terms.items():
            setattr(statement, name, value)
    statement.move(StatementStatus.GENERATED, now)
    return statement


def billed_coverage(statement: Statement) -> Coverage:
    return Coverage(
        statement.anchor,
        statement.term,
        statement.end_index,
        statement.starts_at,
        statement.ends_at,
        statement.skipped,
    )
