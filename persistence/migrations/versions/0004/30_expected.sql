ALTER TABLE plans ADD version INTEGER NOT NULL DEFAULT 1;

-- No plan has the version 0, so `renewals migrate` goes on to work these amounts out.
ALTER TABLE operations ADD expected JSONB;
UPDATE operations AS o
   SET expected = jsonb_build_object(
           'plan_key', coalesce(e.next_terms ->> 'plan_key', e.plan_key), 'plan_version', 0)
  FROM entitlements AS e
 WHERE e.operation_id = o.id AND o.status IN ('Pending', 'Processing', 'Failed');
CREATE INDEX operations_by_plan_version
    ON operations ((expected ->> 'plan_key'), CAST(expected ->> 'plan_version' AS integer))
 WHERE expected IS NOT NULL;
