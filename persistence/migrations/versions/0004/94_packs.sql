-- A pack may be open beside a renewal and an upgrade.
ALTER TABLE entitlements ADD pack_id UUID;
ALTER TABLE operations ADD pack JSONB;
DROP INDEX one_open_operation;
CREATE UNIQUE INDEX one_open_operation
    ON operations (entitlement_id, (upgrade IS NULL), (pack IS NULL))
 WHERE status IN ('Pending', 'Processing', 'Failed');
