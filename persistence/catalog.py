"""The stored catalog."""

from contextlib import suppress
from datetime import datetime, timedelta
from itertools import takewhile
from typing import TypeVar
from uuid import UUID

from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, Row, Table, Text, cast, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from domain.catalog.changes import Audience, Reach
from domain.catalog.differences import KeyPath
from domain.catalog.plans import Discount, Model, Pack, Plan, Policy
from domain.catalog.references import InUse, StoredCatalog, StoredPlan, StoredPolicy
from domain.catalog.terms import Money
from domain.model.records import new_id
from domain.model.stored import Offer
from persistence.listing import PLAN_NAMES, AnyRow
from persistence.schema.tables import discounts, models, packs, plans, policies

Section = TypeVar("Section", bound=BaseModel)

_COMING_PLAN = "coalesce(e.next_terms ->> 'plan_key', e.plan_key)"
_COMING_PRICE = """
    CASE WHEN e.next_terms ->> 'plan_key' IS NULL THEN e.own_price ->> 'amount'
         ELSE e.next_terms #>> '{price,amount}' END
"""
_ON_THE_PLANS = f"""
    (e.plan_key = ANY(:plan_keys) OR {_COMING_PLAN} = ANY(:plan_keys))
    AND e.status NOT IN ('Expired', 'Revoked')
"""
_WITHOUT_OWN_PRICE = f"""
    (e.plan_key = ANY(:plan_keys) AND e.own_price ->> 'amount' IS NULL
     OR {_COMING_PLAN} = ANY(:plan_keys) AND {_COMING_PRICE} IS NULL)
"""
_COMING_CURRENCY = """
    CASE WHEN e.next_terms ->> 'plan_key' IS NULL THEN e.currency
         ELSE e.next_terms ->> 'currency' END
"""
_COMING_ADDONS = """
    CASE WHEN e.next_terms ->> 'plan_key' IS NULL THEN e.addons ELSE e.next_terms -> 'addons' END
"""
_IS_OF_THE_PART = f"""
    CASE CAST(:section AS text)
        WHEN 'price' THEN NOT EXISTS (
            SELECT FROM plans WHERE key = ANY(:plan_keys)
               AND document -> 'prices' -> ({_COMING_CURRENCY}) IS NOT NULL)
        WHEN 'prices' THEN {_COMING_CURRENCY} = CAST(:key AS text)
        WHEN 'addons' THEN
            {_COMING_ADDONS} @> jsonb_build_array(jsonb_build_object('key', CAST(:key AS text)))
        ELSE true END
"""
# An add-on keeps its currency, so it ties the plan to that too. An own price needs no other.
_IN_USE = text("""
    WITH terms AS (
        SELECT id, plan_key, currency, addons, own_price ->> 'amount' IS NULL AS pays_its_price
          FROM entitlements
         WHERE status NOT IN ('Expired', 'Revoked') AND (currency IS NOT NULL OR addons IS NOT NULL)
        UNION ALL
        SELECT id, next_terms ->> 'plan_key', next_terms ->> 'currency', next_terms -> 'addons',
               next_terms #>> '{price,amount}' IS NULL
          FROM entitlements
         WHERE status NOT IN ('Expired', 'Revoked') AND next_terms ->> 'plan_key' IS NOT NULL
    ), picks AS (
        SELECT id, plan_key, 'prices' AS section,
               coalesce(currency, addons #>> '{0,price,currency}') AS key
          FROM terms WHERE pays_its_price
        UNION ALL
        SELECT id, plan_key, 'addons', addon ->> 'key'
          FROM terms, jsonb_path_query(addons, '$[*]') AS addon
    )
    SELECT plan_key, section, key, count(DISTINCT id) FROM picks WHERE key IS NOT NULL
     GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
""")
# A renewal is also held while it waits for an upgrade.
_IS_ON_HOLD = "(o.held AND (e.upgrade_id IS NULL OR e.pause IS NOT NULL OR e.status = 'Suspended'))"

# A renewal that is overdue or under way counts as due now. One that waits for an operator has no
# time. Whoever has run out with no renewal has left, whether or not a scan has seen it yet.
_CUSTOMERS = f"""
    WITH customers AS (
        SELECT CASE WHEN o.id IS NULL THEN 'not_renewing'
                    WHEN {_IS_ON_HOLD} THEN 'suspended'
                    WHEN EXISTS (SELECT FROM statements WHERE operation_id = o.id) THEN 'billed'
                    ELSE 'unbilled' END AS stage,
               CASE WHEN NOT {_IS_ON_HOLD} AND (o.run_at IS NOT NULL OR o.status = 'Processing')
                    THEN greatest(o.run_at, :now) END AS renews_at,
               e.plan_key = ANY(:plan_keys) AS is_on_it,
               {_COMING_PLAN} = ANY(:plan_keys) AS renews_on_it,
               {_COMING_PRICE} IS NULL AS pays_its_price,
               {_WITHOUT_OWN_PRICE} AS could_keep_price
          FROM entitlements AS e
          LEFT JOIN operations AS o
            ON o.id = e.operation_id AND o.status IN ('Pending', 'Processing', 'Failed')
         WHERE {_ON_THE_PLANS} AND {_IS_OF_THE_PART}
           AND (o.id IS NOT NULL OR e.ends_at > :now OR e.status = 'Suspended')
    )
"""
_COUNTS = text(f"""
    {_CUSTOMERS}
    SELECT count(*) FILTER (WHERE is_on_it), count(*) FILTER (WHERE could_keep_price) FROM customers
""")
_REACH = text(f"""
    {_CUSTOMERS}
    SELECT count(*) FILTER (WHERE stage = 'unbilled') AS unbilled,
           count(*) FILTER (WHERE stage = 'billed') AS billed,
           count(*) FILTER (WHERE stage = 'suspended') AS suspended,
           count(*) FILTER (WHERE stage = 'not_renewing') AS not_renewing,
           min(renews_at) FILTER (WHERE stage = 'unbilled') AS first_unbilled_at,
           min(renews_at) AS first_renewal_at
      FROM customers WHERE renews_on_it AND (pays_its_price OR :own_prices_too)
""")
_PAYING = text("""
    SELECT id FROM entitlements, LATERAL (
        VALUES (plan_key, own_price ->> 'amount', currency, addons),
               (next_terms ->> 'plan_key', next_terms #>> '{price,amount}',
                next_terms ->> 'currency', next_terms -> 'addons')
    ) AS terms (on_plan, own_amount, picked, extras)
     WHERE status NOT IN ('Expired', 'Revoked') AND on_plan = :plan_key AND own_amount IS NULL
       AND coalesce(coalesce(picked, extras #>> '{0,price,currency}') = :currency, :is_usual)
""")
_CUSTOMERS_AFTER = text(f"""
    SELECT id FROM entitlements AS e
     WHERE {_ON_THE_PLANS} AND id > :after ORDER BY id LIMIT :limit
""")
_LOCK_CUSTOMERS = text(
    "SELECT id FROM entitlements WHERE id = ANY(:ids) FOR NO KEY UPDATE SKIP LOCKED"
)
_FIRST_REMINDER = "greatest(ends_at - make_interval(secs => :seconds), :now)"
_WAKE_FOR_REMINDERS = text(f"""
    UPDATE entitlements SET wake_at = {_FIRST_REMINDER}
     WHERE id = ANY(:ids) AND (wake_at IS NULL OR wake_at > {_FIRST_REMINDER})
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
        models=stored_models(db),
        plans={
            key: StoredPlan(model_key, policy_key, _readable(Plan, document))
            for key, model_key, policy_key, document in db.execute(plan_rows)
        },
        packs=stored_packs(db),
        discounts=stored_discounts(db),
        in_use=tuple(InUse(*row) for row in db.execute(_IN_USE)),
    )


def audience(
    db: Connection, plan_keys: list[str], now: datetime, *, keep_price: bool, part: KeyPath = ()
) -> Audience:
    section, key = (*part, None, None)[:2]
    given = {"plan_keys": plan_keys, "now": now, "section": section, "key": key}

    def reach(*, own_prices_too: bool) -> Reach:
        found = db.execute(_REACH, given | {"own_prices_too": own_prices_too})
        return Reach(**found.mappings().one())

    on_it_today, could_keep_price = db.execute(_COUNTS, given).one()
    return Audience(
        on_it_today,
        renewing_on_it=reach(own_prices_too=True),
        at_its_price=reach(own_prices_too=False),
        keeping_price=could_keep_price if keep_price else 0,
    )


def customers_paying(db: Connection, plan_key: str, price: Money, is_usual: bool) -> list[UUID]:
    """The plan's price in that currency, now or from their next renewal."""
    given = {"plan_key": plan_key, "currency": price.currency, "is_usual": is_usual}
    return list(db.scalars(_PAYING, given))


def customers_after(db: Connection, plan_key: str, after: UUID, limit: int) -> list[UUID]:
    given = {"plan_keys": [plan_key], "after": after, "limit": limit}
    return list(db.scalars(_CUSTOMERS_AFTER, given))


def set_waking_after(db: Connection, plan_key: str, after: UUID | None) -> None:
    db.execute(update(plans).where(plans.c.key == plan_key).values(waking_after=after))


def lock_a_waking_plan(db: Connection) -> Row[str, UUID] | None:
    """One that is being changed is passed over."""
    query = select(plans.c.key, plans.c.waking_after).where(plans.c.waking_after.is_not(None))
    return db.execute(query.limit(1).with_for_update(key_share=True, skip_locked=True)).first()


def lock_until_one_is_held(db: Connection, ids: list[UUID]) -> list[UUID]:
    """Returns those before it. Its holder may still have the old plan, so it is not passed over."""
    locked = set(db.scalars(_LOCK_CUSTOMERS, {"ids": ids}))
    return list(takewhile(locked.__contains__, ids))


def wake_for_reminders(
    db: Connection, ids: list[UUID], wait: timedelta | None, now: datetime
) -> None:
    """Have the scan look at these customers `wait` before their paid time ends, or now."""
    seconds = wait.total_seconds() if wait is not None else None
    db.execute(_WAKE_FOR_REMINDERS, {"ids": ids, "seconds": seconds, "now": now})


def offers(db: Connection) -> dict[str, Offer]:
    plan, policy = cast(plans.c.document, Text), cast(policies.c.document, Text)
    query = select(plans.c.key, plan, plans.c.policy_id, policy, plans.c.version)
    rows = db.execute(query.join_from(plans, policies).order_by(plans.c.key))
    return {row[0]: Offer(*row) for row in rows}


def stored_models(db: Connection) -> dict[str, Model]:
    rows = (dict(row) for row in db.execute(select(models)).mappings())
    return {row.pop("key"): Model.model_construct(**row) for row in rows}


def stored_packs(db: Connection) -> dict[str, Pack]:
    return _documents(db, packs, Pack)


def stored_discounts(db: Connection) -> dict[str, Discount]:
    return _documents(db, discounts, Discount)


def _documents(db: Connection, table: Table, kind: type[Section]) -> dict[str, Section]:
    """A corrupt one is left out, so that applying the catalog repairs it."""
    rows = db.execute(select(table.c.key, cast(table.c.document, Text)).order_by(table.c.key))
    return {key: found for key, document in rows if (found := _readable(kind, document))}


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
    on_it = update(plans).where(plans.c.policy_id.in_(versions))
    db.execute(on_it.values(policy_id=policy_id, version=plans.c.version + 1))
    return policy_id


def put_model(db: Connection, key: str, model: Model) -> None:
    query = insert(models).values(key=key, **dict(model))
    db.execute(query.on_conflict_do_update(index_elements=["key"], set_=dict(model)))


def put_plan(db: Connection, key: str, plan: Plan, policy_id: UUID) -> None:
    row = {
        "name": plan.name,
        "model_key": plan.model,
        "policy_id": policy_id,
        "document": plan.model_dump(mode="json"),
    }
    query = insert(plans).values(key=key, **row)
    changed = row | {"version": plans.c.version + 1}
    db.execute(query.on_conflict_do_update(index_elements=["key"], set_=changed))


def put_pack_or_discount(db: Connection, key: str, entry: Pack | Discount) -> None:
    row = {"document": entry.model_dump(mode="json")}
    query = insert(packs if isinstance(entry, Pack) else discounts).values(key=key, **row)
    db.execute(query.on_conflict_do_update(index_elements=["key"], set_=row))


def _readable(kind: type[Section], document: str) -> Section | None:
    with suppress(ValidationError):
        return kind.model_validate_json(document)
    return None


def plans_of_model(db: Connection, model_key: str) -> set[str]:
    return set(db.scalars(select(plans.c.key).where(plans.c.model_key == model_key)))
