-- Erasing finds a person's stored answers and events by index.
CREATE FUNCTION ids_in(words text) RETURNS uuid[] LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    RETURN ARRAY(SELECT CAST(hit[1] AS uuid) FROM regexp_matches(
        words COLLATE "C", '[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}', 'g'
    ) AS hits (hit));
END $$;
CREATE INDEX answers_by_id ON idempotency_keys USING gin (ids_in(answer)) WHERE answer <> '';
CREATE INDEX events_by_entitlement
    ON events (left(split_part(body, '"EntitlementId": "', 2), 36)) WHERE mail_for IS NULL;
