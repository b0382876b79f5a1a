-- A sign-up that waits for its customer. Its visits have no subscription yet.
CREATE TABLE checkouts (
    id UUID PRIMARY KEY,
    owner_id TEXT NOT NULL,
    made_at TIMESTAMPTZ NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX checkouts_of_owner ON checkouts (owner_id);
CREATE INDEX checkouts_by_age ON checkouts (made_at);
ALTER TABLE method_setups
    ALTER entitlement_id DROP NOT NULL,
    ADD checkout_id UUID REFERENCES checkouts (id) ON DELETE CASCADE;
CREATE INDEX method_setups_of_checkout ON method_setups (checkout_id);
