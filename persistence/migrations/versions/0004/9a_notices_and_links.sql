ALTER TABLE entitlements ADD email_changes INTEGER, ADD erased_at TIMESTAMPTZ;

UPDATE entitlements AS e SET erased_at = erasure.at
  FROM (SELECT entitlement_id, max(occurred_at) AS at FROM ledger
         WHERE reason_code = 'erased' GROUP BY 1) AS erasure
 WHERE e.id = erasure.entitlement_id AND e.status = 'Revoked' AND e.email IS NULL;

CREATE INDEX entitlements_untold ON entitlements (number)
 WHERE notices @> '[{"is_untold": true}]';
