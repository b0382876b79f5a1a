ALTER TABLE balances
    ADD extra NUMERIC NOT NULL DEFAULT 0, ADD drawn NUMERIC NOT NULL DEFAULT 0,
    ADD owed NUMERIC NOT NULL DEFAULT 0, ADD levels JSONB NOT NULL DEFAULT '[]';
-- Earlier releases did not tell top-ups and the carry-over from the plan's credits. This much of
-- an allowance is certain to be theirs.
UPDATE balances SET extra = greatest(allowance_left - granted, spared)
 WHERE allowance_left > granted OR spared > 0;
ALTER TABLE balances
    ALTER extra DROP DEFAULT, ALTER drawn DROP DEFAULT,
    ALTER owed DROP DEFAULT, ALTER levels DROP DEFAULT;
