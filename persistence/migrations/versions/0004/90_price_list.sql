-- The price list beyond plans, and what a customer has picked from it.
CREATE TABLE packs (key TEXT PRIMARY KEY, document JSONB NOT NULL);
CREATE TABLE discounts (key TEXT PRIMARY KEY, document JSONB NOT NULL);
ALTER TABLE entitlements ADD currency TEXT, ADD addons JSONB, ADD discount JSONB;
