ALTER TABLE entitlements ADD discounts_had JSONB;
ALTER TABLE periods ADD discount JSONB;
