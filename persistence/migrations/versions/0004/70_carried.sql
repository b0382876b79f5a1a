ALTER TABLE installation ADD least_bills JSONB;

ALTER TABLE entitlements ADD carried JSONB;
CREATE INDEX entitlements_carrying ON entitlements (status) WHERE carried IS NOT NULL;

ALTER TABLE statements ADD carried NUMERIC NOT NULL DEFAULT 0;
ALTER TABLE statements ALTER carried DROP DEFAULT;

ALTER TABLE charges ADD surplus NUMERIC NOT NULL DEFAULT 0,
                    ADD surplus_refunded NUMERIC NOT NULL DEFAULT 0;
ALTER TABLE charges ALTER surplus DROP DEFAULT;
