ALTER TABLE entitlements ADD served_until TIMESTAMPTZ;
