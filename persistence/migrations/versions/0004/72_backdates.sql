ALTER TABLE entitlements ADD changed_debt JSONB;
