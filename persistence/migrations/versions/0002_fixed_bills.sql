-- Each task, API change and catalog change of the first release needs a column that is renamed
-- or dropped here. So a process that was left running stops, and commits nothing.

-- All at once and in the workers' own order, so that one of them cannot deadlock with this.
LOCK TABLE installation, idempotency_keys, entitlements, operations, policies, statements,
    balances, ledger, events;
SET LOCAL TimeZone = 'UTC';
SET LOCAL jit = off;
SET LOCAL work_mem = '64MB';

ALTER TABLE installation RENAME next_billing_turn TO next_call_at;
ALTER TABLE installation ADD braked_at TIMESTAMPTZ, ADD braked_by TEXT, ADD brake_reason TEXT;
CREATE TABLE home (
    id BOOLEAN NOT NULL,
    place TEXT NOT NULL,
    folder TEXT,
    PRIMARY KEY (id),
    CONSTRAINT one_home CHECK (id)
);
INSERT INTO home (id, place)
SELECT true, concat_ws(' ', oid, CAST(CAST('home' AS regclass) AS oid),
                       CAST(pg_current_xact_id() AS xid))
  FROM pg_database WHERE datname = current_database();
ALTER TABLE events RENAME attempt_count TO attempts;
ALTER TABLE events ALTER attempts DROP NOT NULL;  -- PostgreSQL 18 names it after the column.
ALTER TABLE events ALTER attempts SET NOT NULL;
ALTER TABLE policies RENAME version TO number;
ALTER TABLE policies ALTER number DROP NOT NULL;
ALTER TABLE policies ALTER number SET NOT NULL;
ALTER TABLE idempotency_keys RENAME fingerprint TO request_digest;
ALTER TABLE idempotency_keys ALTER request_digest DROP NOT NULL;
ALTER TABLE idempotency_keys ALTER request_digest SET NOT NULL;
ALTER TABLE ledger ADD plan_key TEXT;
ALTER TABLE attempts ADD recorded_at TIMESTAMPTZ;
ALTER TABLE attempts ALTER recorded_at SET DEFAULT now();
CREATE INDEX attempts_by_real_time ON attempts USING brin (recorded_at);

ALTER TABLE entitlements RENAME expires_at TO wake_at;
ALTER INDEX entitlements_expiring RENAME TO entitlements_waking;
ALTER TABLE entitlements
    ADD first_plan_key TEXT,
    ADD returned_at TIMESTAMPTZ,
    ADD catch_up_until TIMESTAMPTZ,
    ADD seats INTEGER NOT NULL DEFAULT 1,
    ADD own_price JSONB,
    ADD next_terms JSONB,
    ADD billing_customer_id TEXT,
    ADD trial_ends_at TIMESTAMPTZ,
    ADD cycles_left INTEGER,
    ADD paused BOOLEAN NOT NULL DEFAULT false,
    ADD resumes_at TIMESTAMPTZ,
    ADD reminded_of TIMESTAMPTZ,
    ADD reminded_at TIMESTAMPTZ,
    ADD event_count BIGINT NOT NULL DEFAULT 0;
UPDATE entitlements SET first_plan_key = plan_key;
ALTER TABLE entitlements
    ALTER first_plan_key SET NOT NULL,
    ALTER seats DROP DEFAULT,
    ALTER paused DROP DEFAULT,
    ALTER event_count DROP DEFAULT,
    ADD CONSTRAINT has_a_seat CHECK (seats >= 1),
    ADD CONSTRAINT only_a_pause_has_an_end CHECK (paused OR resumes_at IS NULL);

ALTER TABLE operations
    ADD plan_key TEXT,
    ADD retry_dates TIMESTAMPTZ[] NOT NULL DEFAULT '{}',
    ADD backoff_until TIMESTAMPTZ,
    ADD requested_at TIMESTAMPTZ,
    DROP CONSTRAINT status_has_its_fields,
    ADD CONSTRAINT status_has_its_fields CHECK (CASE status
        WHEN 'Pending' THEN run_at IS NOT NULL AND lease_until IS NULL
        WHEN 'Processing' THEN run_at IS NULL AND lease_until IS NOT NULL
        WHEN 'Failed' THEN failure_code IS NOT NULL AND failure_message IS NOT NULL
        WHEN 'Completed' THEN run_at IS NULL AND completed_at IS NOT NULL
        ELSE cancelled_at IS NOT NULL END);
ALTER TABLE operations ALTER retry_dates DROP DEFAULT;

-- Each statement's newest key becomes a row. Its earlier keys were overwritten, and stay lost.
CREATE TYPE charge_state AS ENUM ('Unknown', 'Pending', 'Paid', 'Declined', 'Void', 'Unsent');
CREATE TYPE gateway_kind AS ENUM ('endpoint', 'stripe_test', 'stripe_live');
CREATE TABLE charges (
    statement_id UUID NOT NULL,
    number INTEGER NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    body TEXT NOT NULL,
    plan_key TEXT NOT NULL,
    amount NUMERIC NOT NULL,
    currency TEXT NOT NULL,
    anchor TIMESTAMPTZ NOT NULL,
    term TEXT NOT NULL,
    end_index INTEGER NOT NULL,
    starts_at TIMESTAMPTZ NOT NULL,
    ends_at TIMESTAMPTZ NOT NULL,
    skipped INTEGER NOT NULL,
    gateway gateway_kind NOT NULL,
    payment_id TEXT,
    state charge_state NOT NULL,
    answered_at TIMESTAMPTZ,
    failure_code TEXT
);
INSERT INTO charges
SELECT s.id, s.key_number,
       CASE WHEN s.key_number = 1 THEN s.created_at
            ELSE least(CAST(s.history ->> 'Generated' AS timestamptz),
                       CAST(s.history ->> 'Queued' AS timestamptz)) END,
       s.body, e.plan_key, s.amount, s.currency, s.anchor, s.term, s.end_index, s.starts_at,
       s.ends_at, s.skipped, 'endpoint', NULL,
       CAST(CASE WHEN s.status = 'Issued' THEN 'Paid'
                 WHEN NOT s.unanswered THEN 'Declined'
                 -- Said of this key, and not of one that was declined before it.
                 WHEN s.status = 'Pending' OR CAST(s.history ->> 'Pending' AS timestamptz)
                      > coalesce(declined.finished_at, '-infinity') THEN 'Pending'
                 ELSE 'Unknown' END AS charge_state),
       CASE WHEN s.status = 'Issued' THEN o.completed_at
            WHEN NOT s.unanswered THEN coalesce(declined.finished_at, s.updated_at) END,
       CASE WHEN s.status <> 'Issued' AND NOT s.unanswered THEN declined.failure_code END
  FROM statements AS s
  JOIN operations AS o ON o.id = s.operation_id
  JOIN entitlements AS e ON e.id = o.entitlement_id
  LEFT JOIN (SELECT DISTINCT ON (operation_id) * FROM attempts
              WHERE failure_kind = 'Decline' OR failure_code = 'not_paid'
              ORDER BY operation_id, number DESC) AS declined ON declined.operation_id = o.id;
ALTER TABLE charges
    ADD PRIMARY KEY (statement_id, number),
    ADD FOREIGN KEY (statement_id) REFERENCES statements (id),
    ADD CONSTRAINT answered_has_its_time
        CHECK ((state IN ('Unknown', 'Pending')) = (answered_at IS NULL));
CREATE UNIQUE INDEX one_charge_may_take_money ON charges (statement_id)
    WHERE state IN ('Unknown', 'Pending', 'Paid');
CREATE INDEX charges_unanswered ON charges (state) WHERE state IN ('Unknown', 'Pending');

-- A bill did not record its limits, so one that can still be paid gets today's.
ALTER TABLE statements ADD purchase JSONB;
UPDATE statements AS s
   SET purchase = jsonb_build_object(
           'terms', jsonb_build_object('plan_key', e.plan_key, 'seats', 1),
           'term', s.term,
           'limits', CASE WHEN s.status IN ('Issued', 'Cancelled') THEN '{}'
                          ELSE coalesce(plan.document -> 'limits', '{}') END,
           'total', jsonb_build_object('amount', CAST(s.amount AS text), 'currency', s.currency))
  FROM operations AS o, entitlements AS e, plans AS plan
 WHERE o.id = s.operation_id AND e.id = o.entitlement_id AND plan.key = e.plan_key;
ALTER TABLE statements
    ALTER purchase SET NOT NULL,
    DROP unanswered, DROP body, DROP amount, DROP currency, DROP anchor, DROP term,
    DROP end_index, DROP starts_at, DROP ends_at, DROP skipped;

-- A pending payment is asked about again, although its renewal was stopped or had given up.
UPDATE operations AS o
   SET held = false, run_at = CASE WHEN o.lease_until IS NULL THEN coalesce(o.run_at, (
           SELECT coalesce(frozen_at, now()) FROM installation)) END
  FROM statements AS s JOIN charges AS c ON c.statement_id = s.id
 WHERE s.operation_id = o.id AND c.state = 'Pending'
   AND (o.held OR o.status = 'Cancelled' OR o.failure_kind = 'Outage');

-- Resolved as not paid, and then left with access for good: that is a decline, as of then.
UPDATE entitlements AS e
   SET grace_ends_at = a.finished_at + CAST(coalesce(p.document ->> 'grace', 'P7D') AS interval),
       status = CASE e.status WHEN 'Active' THEN 'PastDue' ELSE e.status END
  FROM operations AS o
  JOIN attempts AS a ON a.operation_id = o.id AND a.number = o.attempt_count
  JOIN policies AS p ON p.id = o.policy_id
 WHERE o.id = e.operation_id AND o.status = 'Failed' AND o.failure_code = 'not_paid'
   AND e.grace_ends_at IS NULL AND e.status IN ('Active', 'PastDue', 'Suspended');

-- Dunning: the retry that is scheduled, then one after each wait that is left, within grace.
UPDATE operations AS o
   SET retry_dates = ARRAY(
           SELECT date FROM (
               SELECT d.scheduled AS date
               UNION
               SELECT coalesce(d.scheduled, d.declined_at)
                      + sum(CAST(wait AS interval)) OVER (ORDER BY n)
                 FROM jsonb_array_elements_text(d.waits) WITH ORDINALITY AS waits (wait, n)
                WHERE n > o.declines) AS dates
            WHERE date <= d.grace_ends_at ORDER BY date),
       run_at = CASE WHEN o.status = 'Failed' AND o.failure_kind = 'Decline'
                      AND o.run_at > d.grace_ends_at THEN NULL ELSE o.run_at END
  FROM (SELECT DISTINCT ON (o.id) o.id, e.grace_ends_at, p.document -> 'decline_waits' AS waits,
               a.finished_at AS declined_at, a.next_attempt_at AS scheduled
          FROM entitlements AS e
          JOIN operations AS o ON o.id = e.operation_id
          JOIN policies AS p ON p.id = o.policy_id
          JOIN attempts AS a ON a.operation_id = o.id
           AND (a.failure_kind = 'Decline' OR a.failure_code = 'not_paid')
         WHERE e.grace_ends_at IS NOT NULL AND o.status IN ('Pending', 'Processing', 'Failed')
         ORDER BY o.id, a.number DESC) AS d
 WHERE o.id = d.id;

-- These two failures stopped dunning for good. It goes on, with the dates that are still to come.
WITH stalled AS (
    UPDATE operations AS o
       SET failure_kind = 'Decline',
           run_at = (SELECT min(date) FROM unnest(o.retry_dates) AS date, installation
                      WHERE date > coalesce(frozen_at, now()) AND e.status <> 'Expired')
      FROM entitlements AS e
     WHERE o.id = e.operation_id AND o.status = 'Failed'
       AND (o.failure_code = 'not_paid'
            OR o.failure_code = 'too_far_behind' AND e.grace_ends_at IS NOT NULL)
    RETURNING o.entitlement_id, o.run_at
)
UPDATE entitlements AS e SET wake_at = e.grace_ends_at
  FROM stalled
 WHERE e.id = stalled.entitlement_id AND e.status = 'PastDue' AND stalled.run_at IS NULL;

UPDATE operations
   SET backoff_until = CASE WHEN outages > 0 THEN coalesce(
           automatic_retry_at, CASE WHEN status = 'Failed' THEN run_at END) END,
       requested_at = CASE WHEN backdated THEN greatest(starts_at, run_at)
                           WHEN starts_at IS NULL AND status = 'Pending' AND run_at > due_at
                           THEN run_at END
 WHERE status IN ('Pending', 'Processing', 'Failed') AND (outages > 0 OR requested_by IS NOT NULL);

-- A resume, or a request for one who has expired, that has not been billed yet is a return.
UPDATE entitlements AS e
   SET returned_at = CASE WHEN e.status <> 'Expired'
                          THEN e.suspensions[cardinality(e.suspensions) / 2 * 2]
                          -- A start that the request named takes the place of the return.
                          WHEN o.status = 'Pending' AND NOT o.backdated
                           AND o.run_at IS DISTINCT FROM o.starts_at THEN o.run_at END,
       catch_up_until = CASE WHEN o.catch_up_released THEN (
           SELECT coalesce(frozen_at, now()) FROM installation) END
  FROM operations AS o
 WHERE o.id = e.operation_id AND o.status IN ('Pending', 'Processing', 'Failed')
   AND (e.status = 'Expired' OR cardinality(e.suspensions) > 1 OR o.catch_up_released);
UPDATE operations AS o SET starts_at = NULL
  FROM entitlements AS e
 WHERE o.id = e.operation_id AND o.status IN ('Pending', 'Failed')
   AND o.starts_at < e.returned_at AND NOT o.backdated;

-- Declined, cancelled and renewed by hand: grace was lost sight of, and access never ended.
UPDATE entitlements AS e
   SET grace_ends_at = o.due_at, wake_at = o.due_at
  FROM operations AS o
 WHERE o.id = e.operation_id AND e.status = 'PastDue' AND e.grace_ends_at IS NULL;

-- Access that begins or ends by a date is now told in an event, so wake for those dates too.
UPDATE entitlements AS e SET wake_at = least(e.wake_at, turning.at)
  FROM (SELECT e.id, min(instant) AS at
          FROM entitlements AS e
          LEFT JOIN operations AS o
            ON o.id = e.operation_id AND o.status IN ('Pending', 'Processing', 'Failed'),
               unnest(ARRAY[e.starts_at, o.starts_at,
                            CASE WHEN o.starts_at IS NOT NULL THEN e.ends_at END]) AS instant
         WHERE instant > (SELECT coalesce(frozen_at, now()) FROM installation)
         GROUP BY e.id) AS turning
 WHERE e.id = turning.id;

ALTER TABLE entitlements DROP suspensions;
CREATE INDEX entitlements_by_owner ON entitlements (owner_id);
ALTER TABLE operations
    DROP declines, DROP automatic_retry_at, DROP catch_up_released, DROP backdated;

-- From the ledger: what this period granted, and what was left at its end if that has passed.
ALTER TABLE balances
    ADD granted NUMERIC NOT NULL DEFAULT 0, ADD in_plan BOOLEAN NOT NULL DEFAULT false,
    ADD closing NUMERIC, ADD changed_at TIMESTAMPTZ,
    ADD lasting NUMERIC NOT NULL DEFAULT 0;
ALTER TABLE balances ALTER granted DROP DEFAULT, ALTER in_plan DROP DEFAULT,
    ALTER lasting DROP DEFAULT;
UPDATE balances AS b
   SET granted = coalesce(period.granted, 0), in_plan = period.granted IS NOT NULL,
       closing = b.balance - period.late, changed_at = period.changed_at
  FROM (SELECT entitlement_id, limit_key,
               sum(quantity) FILTER (WHERE operation IN ('Grant', 'Renew')) AS granted,
               sum(quantity) FILTER (WHERE is_late) AS late,
               max(occurred_at) FILTER (WHERE is_late) AS changed_at
          FROM (SELECT l.entitlement_id, l.limit_key, l.operation, l.quantity, l.occurred_at,
                       l.operation IN ('Consume', 'Reverse', 'Adjust')
                       AND l.occurred_at >= e.ends_at AS is_late
                  FROM ledger AS l
                  JOIN entitlements AS e
                    ON e.id = l.entitlement_id AND e.period_number = l.period_number
                 WHERE l.limit_key IS NOT NULL) AS entries
         GROUP BY 1, 2) AS period
 WHERE b.entitlement_id = period.entitlement_id AND b.key = period.limit_key;

-- Both search indexes hold their text without accents, as persistence/folding.py words it.
DROP INDEX entitlements_search;
CREATE INDEX entitlements_search ON entitlements USING gin ((
    CASE WHEN octet_length(
        coalesce(external_reference, '') || chr(10) || owner_id || chr(10) ||
        coalesce(owner_name, '')) = length(
        coalesce(external_reference, '') || chr(10) || owner_id || chr(10) ||
        coalesce(owner_name, ''))
    THEN replace(
        coalesce(external_reference, '') || chr(10) || owner_id || chr(10) ||
        coalesce(owner_name, ''), 'I', 'i')
    ELSE replace(replace(replace(replace(replace(replace(translate(regexp_replace(normalize(
        coalesce(external_reference, '') || chr(10) || owner_id || chr(10) ||
        coalesce(owner_name, ''), NFD),
        '[' || chr(768) || '-' || chr(879) || ']', '', 'g'), 'ØøŁłĐđÐðĦħIı', 'oollddddhhii'),
        'ß', 'ss'), 'ẞ', 'ss'), 'æ', 'ae'), 'Æ', 'ae'), 'œ', 'oe'), 'Œ', 'oe')
    END) gin_trgm_ops);
CREATE INDEX ledger_search ON ledger USING gin ((
    CASE WHEN octet_length(
        coalesce(reason_code, '') || chr(31) || coalesce(reason_text, '') || chr(31) ||
        coalesce(source_data, '') || chr(31) || coalesce(external_reference, '') || chr(31) ||
        correlation_id) = length(
        coalesce(reason_code, '') || chr(31) || coalesce(reason_text, '') || chr(31) ||
        coalesce(source_data, '') || chr(31) || coalesce(external_reference, '') || chr(31) ||
        correlation_id)
    THEN replace(
        coalesce(reason_code, '') || chr(31) || coalesce(reason_text, '') || chr(31) ||
        coalesce(source_data, '') || chr(31) || coalesce(external_reference, '') || chr(31) ||
        correlation_id, 'I', 'i')
    ELSE replace(replace(replace(replace(replace(replace(translate(regexp_replace(normalize(
        coalesce(reason_code, '') || chr(31) || coalesce(reason_text, '') || chr(31) ||
        coalesce(source_data, '') || chr(31) || coalesce(external_reference, '') || chr(31) ||
        correlation_id, NFD),
        '[' || chr(768) || '-' || chr(879) || ']', '', 'g'), 'ØøŁłĐđÐðĦħIı', 'oollddddhhii'),
        'ß', 'ss'), 'ẞ', 'ss'), 'æ', 'ae'), 'Æ', 'ae'), 'œ', 'oe'), 'Œ', 'oe')
    END) gin_trgm_ops)
 WHERE reason_code NOT IN ('renewed', 'forfeited') OR length(correlation_id) <> 36
    OR coalesce(reason_text, source_data, external_reference) IS NOT NULL;
CREATE INDEX ledger_by_correlation ON ledger (correlation_id)
 WHERE correlation_id IS DISTINCT FROM CAST(operation_id AS text);

ANALYZE entitlements, operations, statements, charges, balances;
