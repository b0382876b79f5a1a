-- The terms that a subscription fell back from.
ALTER TABLE entitlements ADD fall JSONB;

-- The new event is on wherever the default types are.
UPDATE installation SET event_types = event_types || CAST('entitlement.fell_back' AS text)
 WHERE event_types @> '{entitlement.expired,renewal.completed,renewal.failed}'
   AND event_types <@ '{entitlement.expired,renewal.completed,renewal.failed}';
