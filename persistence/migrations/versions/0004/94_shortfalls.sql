ALTER TABLE balances ADD shortfalls JSONB;
