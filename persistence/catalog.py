"""The stored catalog."""

from contextlib import suppress
from datetime import datetime
from typing import TypeVar
from uuid import UUID

from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, Row, Text, cast, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from domain.catalog import Model, Plan, Policy
from domain.catalog_changes import Reach, StoredCatalog, StoredPlan, StoredPolicy
from domain.records import new_id
from domain.subscription import Offer
from persistence.listing import PLAN_NAMES, AnyRow
from persistence.tables import models, plans, policies

Section = TypeVar("Section", bound=BaseModel)

# A renewal that is overdue or under way counts as due now. One that waits for an operator has no
# time. Whoever has run out with no renewal has left, whether or not a scan has seen it yet.
_REACH = text("""
    WITH customers AS (
        SELECT CASE WHEN o.id IS NULL THEN 'not_renewing'
                    WHEN o.held THEN 'suspended'
                    WHEN EXISTS (SELECT FROM statements WHERE operation_id = o.id) THEN 'billed'
                    ELSE 'unbilled' END AS stage,
               CASE WHEN NOT o.held AND (o.run_at IS NOT NULL OR o.status = 'Processing')
                    THEN greatest(o.run_at, :now) END AS renews_at
          FROM entitlements AS e
          LEFT JOIN operations AS o
            ON o.id = e.operation_id AND o.status IN ('Pending', 'Processing', 'Failed')
         WHERE e.plan_key = ANY(:plan_keys) AND e.status NOT IN ('Expired', 'Revoked')
           AND (o.id IS NOT NULL OR e.ends_at > :now OR e.status = 'Suspended')
    )
    SELECT count(*) FILTER (WHERE stage = 'unbilled') AS unbilled,
           count(*) FILTER (WHERE stage = 'billed') AS billed,
           count(*) FILTER (WHERE stage = 'suspended') AS suspended,
           count(*) FILTER (WHERE stage = 'not_renewing') AS not_renewing,
           min(renews_at) FILTER (WHERE stage = 'unbilled') AS first_unbilled_at,
           min(renews_at) AS first_renewal_at
      FROM customers
""")


def lock_catalog(db: Connection) -> None:
    """Keeps out other writers of the catalog, and nobody else."""
    db.execute(text("LOCK TABLE policies IN SHARE ROW EXCLUSIVE MODE"))


def read(db: Connection) -> StoredCatalog:
    plan_rows = select(
        plans.c.key, plans.c.model_key, policies.c.key, cast(plans.c.document, Text)
    ).join_from(plans, policies)
    return StoredCatalog(
        policies={
            key: StoredPolicy(row.version, _readable(Policy, row.document))
            for key, row in newest_policies(db).items()
        },
        models={key: Model.model_construct(name=name) for key, name in model_names(db).items()},
        plans={
            key: StoredPlan(model_key, policy_key, _readable(Plan, document))
            for key, model_key, policy_key, document in db.execute(plan_rows)
        },
    )


def reach(db: Connection, plan_keys: list[str], now: datetime) -> Reach:
    return Reach(**db.execute(_REACH, {"plan_keys": plan_keys, "now": now}).mappings().one())


def offers(db: Connection) -> dict[str, Offer]:
    plan, policy = cast(plans.c.document, Text), cast(policies.c.document, Text)
    query = select(plans.c.key, plan, plans.c.policy_id, policy).join_from(plans, policies)
    return {row[0]: Offer(*row) for row in db.execute(query.order_by(plans.c.key))}


def model_names(db: Connection) -> dict[str, str]:
    return {row.key: row.name for row in db.execute(select(models))}


def plan_names(db: Connection) -> dict[str, AnyRow]:
    query = select(*PLAN_NAMES).join_from(plans, models).order_by(plans.c.name)
    return {row.plan_key: row for row in db.execute(query)}


def newest_policies(db: Connection) -> dict[str, Row[UUID, str, int, str]]:
    newest = select(policies.c.key, func.max(policies.c.version)).group_by(policies.c.key)
    query = select(
        policies.c.id,
        policies.c.key,
        policies.c.version,
        cast(policies.c.document, Text).label("document"),
    ).where(func.row(policies.c.key, policies.c.version).in_(newest))
    return {row.key: row for row in db.execute(query)}


def add_policy_version(db: Connection, key: str, version: int, policy: Policy) -> UUID:
    """Every plan on this policy moves to the new version, whether the file names it or not."""
    policy_id = new_id()
    document = policy.model_dump(mode="json")
    db.execute(insert(policies).values(id=policy_id, key=key, version=version, document=document))
    versions = select(policies.c.id).where(policies.c.key == key)
    db.execute(update(plans).where(plans.c.policy_id.in_(versions)).values(policy_id=policy_id))
    return policy_id


def put_model(db: Connection, key: str, model: Model) -> None:
    query = insert(models).values(key=key, name=model.name)
    db.execute(query.on_conflict_do_update(index_elements=["key"], set_={"name": model.name}))


def put_plan(db: Connection, key: str, plan: Plan, policy_id: UUID) -> None:
    row = {
        "name": plan.name,
        "model_key": plan.model,
        "policy_id": policy_id,
        "document": plan.model_dump(mode="json"),
    }
    query = insert(plans).values(key=key, **row)
    db.execute(query.on_conflict_do_update(index_elements=["key"], set_=row))


def _readable(kind: type[Section], document: str) -> Section | None:
    with suppress(ValidationError):
        return kind.model_validate_json(document)
    return None
