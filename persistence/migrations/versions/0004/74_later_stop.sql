-- A cancel or a pause that came after the request of a bill outside the schedule.
ALTER TABLE operations ADD stopped_at TIMESTAMPTZ;

-- The last release marked these on the upgrade. Waking the subscription closes an unsent one.
WITH stopped AS (
    UPDATE operations AS o
       SET stopped_at = CAST(coalesce(e.cancellation, e.pause) ->> 'at' AS timestamptz)
      FROM entitlements AS e
     WHERE o.id = e.upgrade_id
       AND (   (e.cancellation IS NOT NULL AND o.upgrade ->> 'ends_cancel' = 'false')
            OR (e.pause IS NOT NULL AND o.upgrade ->> 'ends_pause' = 'false'))
    RETURNING o.entitlement_id, o.stopped_at)
UPDATE entitlements AS e SET wake_at = greatest(stopped.stopped_at, e.changed_at)
  FROM stopped WHERE e.id = stopped.entitlement_id;
