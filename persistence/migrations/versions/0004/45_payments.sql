ALTER TABLE entitlements ADD pause_on_hold JSONB, ADD last_word JSONB;

-- Whoever was mailed about a cancel has been told that no bill will come.
UPDATE entitlements AS e
   SET last_word = jsonb_build_object('as_of', cancellation -> 'at', 'date', ends_at)
 WHERE cancellation IS NOT NULL AND id IN (SELECT mail_for FROM events);

-- A bank can take back more than is left of a payment.
ALTER TABLE charges
    DROP CONSTRAINT refunds_fit_the_payment,
    ADD CONSTRAINT refunds_fit_the_payment CHECK (
        refunded = 0 OR (state = 'Paid' AND refunded > 0));
