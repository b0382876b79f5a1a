-- A period that has none reads as one line of its plan.
ALTER TABLE periods ADD COLUMN lines jsonb;
