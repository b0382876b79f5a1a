"""The stored catalog."""

from uuid import UUID

from sqlalchemy import Connection, Row, Text, cast, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from domain.catalog import Model, Plan, Policy
from domain.records import new_id
from domain.subscription import Offer
from persistence.listing import PLAN_NAMES, AnyRow
from persistence.tables import models, plans, policies


def lock_catalog(db: Connection) -> None:
    """Keeps out other writers of the catalog, and nobody else."""
    db.execute(text("LOCK TABLE policies IN SHARE ROW EXCLUSIVE MODE"))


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
