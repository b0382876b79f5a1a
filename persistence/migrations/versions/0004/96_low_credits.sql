ALTER TABLE balances ADD low NUMERIC, ADD allowance_since TIMESTAMPTZ;
