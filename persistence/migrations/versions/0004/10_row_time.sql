ALTER TABLE entitlements ADD COLUMN changed_at timestamptz;

-- Release 0.3.0 could end a lapse before its start, when a command had waited for the row.
UPDATE lapses SET ends_at = starts_at WHERE ends_at < starts_at;
ALTER TABLE lapses ADD CONSTRAINT ends_after_it_starts CHECK (ends_at >= starts_at);
