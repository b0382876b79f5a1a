ALTER TABLE entitlements ADD bought JSONB;
