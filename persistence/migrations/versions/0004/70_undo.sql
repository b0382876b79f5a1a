-- What the last upgrade replaced, and when an upgrade was taken back.
ALTER TABLE entitlements ADD replaced JSONB;
ALTER TABLE operations ADD undone JSONB;
