ALTER TABLE entitlements ADD pays_by_invoice BOOLEAN NOT NULL DEFAULT false;
