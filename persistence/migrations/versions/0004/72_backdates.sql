ALTER TABLE entitlements ADD backdates_until TIMESTAMPTZ;
