-- The customer's page looks for these among what may be millions of consumes.
CREATE INDEX ledger_customer_steps ON ledger (entitlement_id)
 WHERE reason_code = 'customer_tried' OR particulars @> '{"details": ["payment_method_id"]}';
