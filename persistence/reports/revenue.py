"""MRR and recovery by month, from periods, lapses and charges. docs/finance.md defines them.

`edges` are the instants between months, in order. Month 1 runs from the first to the second, and
month 0 is all the time before it.
"""

from collections.abc import Sequence
from datetime import datetime
from fractions import Fraction

from sqlalchemy import Connection, select, text

from domain.catalog.currencies import rounded_down
from domain.reports.revenue import months_in
from persistence.listing import AnyRow
from persistence.schema.tables import installation

_MONTH_OF = "width_bucket({}, CAST(:edges AS timestamptz[]))"
_NEVER = "cardinality(CAST(:edges AS timestamptz[]))"
_IN_ORDER = "PARTITION BY entitlement_id ORDER BY number"
_ITS_PERIODS = "entitlement_id = o.entitlement_id AND kind <> 'FreeTime'"
_SHARE = "round({} * rate.denominator / rate.numerator, scale(rate.zero))"
_TOOK_EFFECT = """CASE WHEN upgrade ->> 'starts_a_period' = 'true'
    THEN CAST(upgrade ->> 'starts_at' AS timestamptz) ELSE completed_at END"""
# The periods no longer show these upgrades. Each has its own price, less the one that came back.
_UNDONE = """operations, LATERAL (
        VALUES (1, upgrade #>> '{purchase,term}', upgrade #> '{purchase,total}'),
               (-1, undone ->> 'term', undone -> 'price')) AS side (sign, term, price)
     WHERE upgrade IS NOT NULL AND undone IS NOT NULL AND price ->> 'amount' IS NOT NULL"""
_REPRICED = "periods WHERE is_repriced AND kind <> 'FreeTime'"
_SOLD_RATES = text(f"SELECT DISTINCT term, currency FROM {_REPRICED} AND amount > 0")
_UNDONE_RATES = text(f"SELECT term, price ->> 'currency' AS currency FROM {_UNDONE}")

# A span adds its share to MRR in month `since`, and takes it away in month `until`. A price holds
# until a period with another price starts, so it covers grace and free time. Three kinds of span
# correct it: the time before an upgrade overwrote the price, the time for which one that was
# undone had held, and each lapse.
_STEPS = f"""
    WITH rate AS (
        SELECT * FROM unnest(CAST(:terms AS text[]), CAST(:currencies AS text[]),
                             CAST(:numerators AS numeric[]), CAST(:denominators AS numeric[]),
                             CAST(:zeros AS numeric[]))
                   AS rate (term, currency, numerator, denominator, zero)),
    sold AS (
        SELECT entitlement_id, term, currency, amount, {_MONTH_OF.format("starts_at")} AS since,
               coalesce({_MONTH_OF.format("lead(starts_at) OVER later")}, {_NEVER}) AS until
          FROM {_REPRICED} WINDOW later AS ({_IN_ORDER})),
    upgraded AS (
        SELECT o.entitlement_id, p.term, p.currency, {_MONTH_OF.format("p.starts_at")} AS since,
               {_MONTH_OF.format("greatest(p.starts_at, replaced_at)")} AS until,
               CAST(o.upgrade #>> '{{purchase,total,amount}}' AS numeric) AS new_price,
               -- `old_price` is less any refund, so it comes last: for a period with no bill.
               CAST(coalesce(
                   lag(o.upgrade #>> '{{purchase,total,amount}}') OVER (
                       PARTITION BY o.entitlement_id, p.number ORDER BY o.completed_at, o.id),
                   (SELECT coalesce(first.upgrade -> 'purchase', s.purchase) #>> '{{total,amount}}'
                      FROM operations AS first JOIN statements AS s ON s.operation_id = first.id
                     WHERE first.id = p.operation_id),
                   o.upgrade ->> 'sold_for', o.upgrade ->> 'old_price') AS numeric) AS old_price
          FROM operations AS o,
               LATERAL (SELECT * FROM periods WHERE {_ITS_PERIODS} AND number <= o.period_number
                         ORDER BY number DESC LIMIT 1) AS p,
               LATERAL (SELECT least(min(starts_at), o.completed_at) AS replaced_at
                          FROM periods WHERE {_ITS_PERIODS} AND number > o.period_number) AS later
         WHERE o.upgrade IS NOT NULL AND o.status = 'Completed' AND o.undone IS NULL
           AND o.upgrade ->> 'starts_a_period' = 'false'
           -- Going back up to what was paid for leaves the period's price alone.
           AND CAST(o.upgrade #>> '{{purchase,total,amount}}' AS numeric)
               > CAST(o.upgrade ->> 'old_price' AS numeric)),
    undone AS (
        SELECT entitlement_id, sign, term, price ->> 'currency' AS currency,
               CAST(price ->> 'amount' AS numeric) AS amount,
               {_MONTH_OF.format(_TOOK_EFFECT)} AS since,
               {_MONTH_OF.format("CAST(undone ->> 'at' AS timestamptz)")} AS until
          FROM {_UNDONE}
           AND (upgrade ->> 'starts_a_period' = 'true'
                OR CAST(upgrade #>> '{{purchase,total,amount}}' AS numeric)
                   > CAST(upgrade ->> 'old_price' AS numeric))),
    priced AS (
        SELECT entitlement_id, currency, since, until, {_SHARE.format("amount")} AS share
          FROM sold JOIN rate USING (term, currency)
         UNION ALL
        SELECT entitlement_id, currency, since, until,
               {_SHARE.format("old_price")} - {_SHARE.format("new_price")}
          FROM upgraded JOIN rate USING (term, currency)
         UNION ALL
        SELECT entitlement_id, currency, since, until, sign * {_SHARE.format("amount")}
          FROM undone JOIN rate USING (term, currency)),
    lapsed AS (
        -- One that was over when we first stored it has had no access since its period ended.
        SELECT l.entitlement_id, l.cause = 'Unpaid' AS is_unpaid,
               -- Not EXISTS, which PostgreSQL may answer by reading every period.
               l.returned_at IS NOT NULL AND (
                   SELECT count(*) > 0 FROM periods AS p WHERE p.entitlement_id = l.entitlement_id
                      AND p.kind = 'First' AND p.starts_at = l.returned_at) AS fell_back,
               {_MONTH_OF.format("least(l.starts_at, first.ends_at)")} AS since,
               coalesce({_MONTH_OF.format("l.ends_at")}, {_NEVER}) AS until
          FROM lapses AS l JOIN entitlements AS e ON e.id = l.entitlement_id
          LEFT JOIN periods AS first ON (first.entitlement_id, first.number) = (e.id, 1)
                                    AND l.starts_at <= e.created_at),
    spans AS (
        SELECT *, false AS is_unpaid FROM priced
         UNION ALL
        SELECT entitlement_id, currency, greatest(p.since, l.since), least(p.until, l.until),
               -share, is_unpaid
          FROM priced AS p JOIN lapsed AS l USING (entitlement_id)
         WHERE greatest(p.since, l.since) < least(p.until, l.until)
         UNION ALL
        -- A fall-back's free period ends the price. Its lapse, however short, says why.
        SELECT entitlement_id, currency, l.since, l.since, 0, is_unpaid
          FROM priced AS p JOIN lapsed AS l USING (entitlement_id)
         WHERE fell_back AND p.until = l.since),
    steps AS (
        SELECT entitlement_id, currency, step.*
          FROM spans, LATERAL (VALUES (since, share, is_unpaid), (until, -share, false))
                           AS step (month, change, is_unpaid)
         WHERE month < {_NEVER})
"""
_MOVEMENTS = """
    changes AS (
        SELECT e.owner_id COLLATE "C" AS owner_id, steps.currency COLLATE "C" AS currency, month,
               sum(change) AS change, bool_or(is_unpaid) AS is_unpaid
          FROM steps JOIN entitlements AS e ON e.id = entitlement_id GROUP BY 1, 2, 3),
    running AS (
        SELECT *, sum(change) OVER so_far AS closing, row_number() OVER so_far > 1 AS paid_before
          FROM changes
        WINDOW so_far AS (PARTITION BY owner_id, currency ORDER BY month ROWS UNBOUNDED PRECEDING)),
    movements AS (
        SELECT owner_id, currency, month, change, closing,
               CASE WHEN closing = change AND paid_before THEN 'reactivation'
                    WHEN closing = change THEN 'new'
                    WHEN closing = 0 AND is_unpaid THEN 'unpaid_churn'
                    WHEN closing = 0 THEN 'chosen_churn'
                    WHEN change > 0 THEN 'expansion' ELSE 'contraction' END AS figure
          FROM running WHERE change <> 0)
"""
_MOVEMENT_SUMS = text(f"""{_STEPS}, {_MOVEMENTS}
    SELECT currency, month, figure, sum(change) AS amount FROM movements GROUP BY 1, 2, 3
""")
_PAGE = "ORDER BY amount DESC, owner_id, id LIMIT :limit OFFSET :offset"
_MOVEMENT_ROWS = text(f"""{_STEPS}, {_MOVEMENTS}
    SELECT *, (SELECT max(owner_name) FROM entitlements
                WHERE owner_id = page.owner_id COLLATE "default") AS owner_name
      FROM (SELECT owner_id, NULL AS id, abs(sum(change)) AS amount, count(*) OVER () AS total
              FROM movements
             WHERE currency = :currency AND month BETWEEN :first AND :last
               AND figure = ANY(:figures)
             GROUP BY owner_id HAVING sum(change) <> 0 {_PAGE}) AS page
     ORDER BY amount DESC, owner_id
""")

# A debt is that of one period, however many renewals and bills have asked for it.
_FOLLOWS = "o.period_number - CAST(o.status = 'Completed' AS integer)"
_DECLINES = f"""
    WITH asked AS (
        SELECT o.id, o.entitlement_id, o.status, o.expected -> 'total' AS expected,
               c.state, c.currency, c.amount, c.number, c.created_at, c.answered_at,
               {_FOLLOWS} AS follows
          FROM operations AS o JOIN statements AS s ON s.operation_id = o.id
          JOIN charges AS c ON c.statement_id = s.id
         WHERE o.upgrade IS NULL AND o.pack IS NULL AND (o.entitlement_id, {_FOLLOWS}) IN (
               SELECT entitlement_id, {_FOLLOWS}
                 FROM charges JOIN statements ON statements.id = statement_id
                 JOIN operations AS o ON o.id = operation_id
                WHERE state = 'Declined' AND answered_at >= (CAST(:edges AS timestamptz[]))[1]
                  AND answered_at < (CAST(:edges AS timestamptz[]))[{_NEVER}])),
    debts AS (
        SELECT DISTINCT ON (entitlement_id, follows) *,
               min(answered_at) FILTER (WHERE state = 'Declined')
                   OVER (PARTITION BY entitlement_id, follows) AS declined_at
          FROM asked
         ORDER BY entitlement_id, follows, state = 'Paid' DESC, created_at DESC, id DESC,
                  number DESC),
    declines AS (
        SELECT d.id, e.owner_id, e.owner_name, {_MONTH_OF.format("declined_at")} AS month,
               coalesce(unpaid ->> 'currency', d.currency) AS currency,
               coalesce(CAST(unpaid ->> 'amount' AS numeric), d.amount) AS amount,
               CASE WHEN d.state = 'Paid' THEN 'recovered'
                    WHEN d.status IN ('Pending', 'Processing', 'Failed')
                         AND e.status NOT IN ('Expired', 'Revoked') THEN 'still_open'
                    ELSE 'lost' END AS figure
          FROM debts AS d JOIN entitlements AS e ON e.id = d.entitlement_id,
               LATERAL (SELECT CASE WHEN d.state <> 'Paid' THEN expected END AS unpaid) AS its
         WHERE {_MONTH_OF.format("declined_at")} BETWEEN 1 AND {_NEVER} - 1)
"""
_DECLINE_SUMS = text(f"""{_DECLINES}
    SELECT currency, month, figure, sum(amount) AS amount FROM declines GROUP BY 1, 2, 3
""")
_DECLINE_ROWS = text(f"""{_DECLINES}
    SELECT id, owner_id, owner_name, amount, count(*) OVER () AS total FROM declines
     WHERE currency = :currency AND figure = ANY(:figures) {_PAGE}
""")


def movement_sums(db: Connection, edges: list[datetime]) -> Sequence[AnyRow]:
    """Losses are negative. Month 0 starts from nothing, so its `new` is the opening MRR."""
    return db.execute(_MOVEMENT_SUMS, _prepare(db) | {"edges": edges}).all()


def movement_rows(
    db: Connection,
    edges: list[datetime],
    currency: str,
    figures: Sequence[str],
    months: tuple[int, int],
    limit: int,
    offset: int,
) -> Sequence[AnyRow]:
    """Each owner's sum of these movements, from the first of `months` to the last."""
    wanted = {"edges": edges, "currency": currency, "figures": list(figures)}
    page = {"first": months[0], "last": months[1], "limit": limit, "offset": offset}
    return db.execute(_MOVEMENT_ROWS, _prepare(db) | wanted | page).all()


def decline_sums(db: Connection, edges: list[datetime]) -> Sequence[AnyRow]:
    return db.execute(_DECLINE_SUMS, {"edges": edges}).all()


def decline_rows(
    db: Connection,
    edges: list[datetime],
    currency: str,
    figures: Sequence[str],
    limit: int,
    offset: int,
) -> Sequence[AnyRow]:
    wanted = {"edges": edges, "currency": currency, "figures": list(figures)}
    return db.execute(_DECLINE_ROWS, wanted | {"limit": limit, "offset": offset}).all()


def prices_estimated_until(db: Connection) -> datetime | None:
    until: datetime | None = db.scalar(select(installation.c.prices_estimated_until))
    return until


def _prepare(db: Connection) -> dict[str, object]:
    """Make room to sort the movements, and return the columns of `rate`."""
    db.execute(text("SELECT set_config('work_mem', '64MB', true), set_config('jit', 'off', true)"))
    rows = {*db.execute(_SOLD_RATES), *db.execute(_UNDONE_RATES)}
    return {
        "terms": [row.term for row in rows],
        "currencies": [row.currency for row in rows],
        "numerators": [months_in(row.term).numerator for row in rows],
        "denominators": [months_in(row.term).denominator for row in rows],
        "zeros": [rounded_down(Fraction(0), row.currency) for row in rows],
    }
