ALTER TABLE entitlements ADD locale TEXT;
