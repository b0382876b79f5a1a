ALTER TABLE ledger ADD COLUMN particulars jsonb;
