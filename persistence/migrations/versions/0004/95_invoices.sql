ALTER TABLE entitlements ADD pays_by_invoice BOOLEAN NOT NULL DEFAULT false;
ALTER TABLE entitlements ALTER pays_by_invoice DROP DEFAULT;

-- The new event is on wherever the default types are.
UPDATE installation SET event_types = event_types || CAST('renewal.invoiced' AS text)
 WHERE event_types @> '{entitlement.expired,entitlement.fell_back,renewal.completed,renewal.failed}'
   AND cardinality(event_types) = 4;
