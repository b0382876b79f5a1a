-- A search finds part of an address, of a billing customer's id, or of a reference.
DROP INDEX entitlements_search, entitlements_by_email, entitlements_by_billing_customer;
CREATE INDEX entitlements_search ON entitlements USING gin ((CASE WHEN
    (octet_length((coalesce(external_reference, '') || chr(10) || owner_id || chr(10) ||
    coalesce(owner_name, '') || chr(10) || coalesce(email, '') || chr(10) ||
    coalesce(billing_customer_id, ''))) = length((coalesce(external_reference, '') || chr(10) ||
    owner_id || chr(10) || coalesce(owner_name, '') || chr(10) || coalesce(email, '') || chr(10) ||
    coalesce(billing_customer_id, '')))) THEN replace((coalesce(external_reference, '') || chr(10)
    || owner_id || chr(10) || coalesce(owner_name, '') || chr(10) || coalesce(email, '') || chr(10)
    || coalesce(billing_customer_id, '')), 'I', 'i') ELSE
    replace(replace(replace(replace(replace(replace(translate(regexp_replace(normalize((coalesce(external_reference,
    '') || chr(10) || owner_id || chr(10) || coalesce(owner_name, '') || chr(10) || coalesce(email,
    '') || chr(10) || coalesce(billing_customer_id, '')), NFD), '[' || chr(768) || '-' || chr(879)
    || ']', '', 'g'), 'ØøŁłĐđÐðĦħIı', 'oollddddhhii'), 'ß', 'ss'), 'ẞ', 'ss'), 'æ', 'ae'), 'Æ',
    'ae'), 'œ', 'oe'), 'Œ', 'oe') END) gin_trgm_ops);
CREATE INDEX statements_search_invoice_reference ON statements USING gin (invoice_reference
    gin_trgm_ops) WHERE invoice_reference IS NOT NULL;
CREATE INDEX charges_search_external_reference ON charges USING gin (external_reference
    gin_trgm_ops) WHERE external_reference IS NOT NULL;
CREATE INDEX charges_search_payment_id ON charges USING gin (payment_id gin_trgm_ops) WHERE
    payment_id IS NOT NULL;
CREATE INDEX refunds_search_external_reference ON refunds USING gin (external_reference
    gin_trgm_ops) WHERE external_reference IS NOT NULL;
