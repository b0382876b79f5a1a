-- The revenue report reads only the periods that changed a price, and what else is out of the
-- ordinary. A plain renewal is in none of these indexes.
ALTER TABLE periods ADD is_repriced BOOLEAN NOT NULL DEFAULT false;
UPDATE periods AS p SET is_repriced = true
  FROM (SELECT entitlement_id, number,
               (amount, currency, term) IS DISTINCT FROM (
                   lag(amount) OVER so_far, lag(currency) OVER so_far, lag(term) OVER so_far
               ) AS differs
          FROM periods WHERE kind <> 'FreeTime'
        WINDOW so_far AS (PARTITION BY entitlement_id ORDER BY number)) AS compared
 WHERE differs AND (p.entitlement_id, p.number) = (compared.entitlement_id, compared.number);
ALTER TABLE periods ALTER is_repriced DROP DEFAULT;
CREATE INDEX periods_repriced ON periods (entitlement_id, number)
    INCLUDE (starts_at, term, currency, amount) WHERE is_repriced AND kind <> 'FreeTime';
CREATE INDEX operations_upgrading ON operations (entitlement_id) WHERE upgrade IS NOT NULL;
CREATE INDEX charges_declined ON charges (answered_at) WHERE state = 'Declined';
ANALYZE periods;
