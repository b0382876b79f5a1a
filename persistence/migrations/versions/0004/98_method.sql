ALTER TABLE entitlements ADD method JSONB;
