CREATE EXTENSION IF NOT EXISTS pg_trgm;

CREATE TYPE entitlement_status AS ENUM ('Active', 'PastDue', 'Suspended', 'Expired', 'Revoked');
CREATE TYPE failure_kind AS ENUM ('Decline', 'Outage', 'Defect');
CREATE TYPE source_type AS ENUM ('Manual', 'Api', 'Import', 'Integration', 'System');
CREATE TYPE user_type AS ENUM ('Person', 'Service', 'System');
CREATE TYPE role AS ENUM ('viewer', 'operator');
CREATE TYPE operation_kind AS ENUM ('Scheduled', 'Manual');
CREATE TYPE operation_status AS ENUM ('Pending', 'Processing', 'Completed', 'Failed', 'Cancelled');
CREATE TYPE statement_status AS ENUM ('Generated', 'Queued', 'Pending', 'Issued', 'Error',
    'Cancelled');
CREATE TYPE ledger_operation AS ENUM ('Grant', 'Consume', 'Reverse', 'Adjust', 'Renew', 'Suspend',
    'Resume', 'Revoke', 'Expire');
CREATE TYPE effective_state AS ENUM ('NotStarted', 'Active', 'InGrace', 'Suspended', 'Expired',
    'Revoked', 'Exhausted');

CREATE TABLE installation (
    id BOOLEAN NOT NULL,
    sandbox BOOLEAN NOT NULL,
    demo BOOLEAN NOT NULL,
    frozen_at TIMESTAMPTZ,
    last_scan_at TIMESTAMPTZ,
    next_billing_turn TIMESTAMPTZ,
    PRIMARY KEY (id),
    CONSTRAINT one_installation CHECK (id),
    CONSTRAINT only_a_sandbox_freezes CHECK (sandbox OR frozen_at IS NULL)
);

CREATE TABLE users (
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    email TEXT,
    type user_type NOT NULL,
    PRIMARY KEY (id)
);

CREATE TABLE policies (
    id UUID NOT NULL,
    key TEXT NOT NULL,
    version INTEGER NOT NULL,
    document JSONB NOT NULL,
    PRIMARY KEY (id),
    CONSTRAINT one_policy_per_version UNIQUE (key, version)
);

CREATE TABLE models (
    key TEXT NOT NULL,
    name TEXT NOT NULL,
    PRIMARY KEY (key)
);

CREATE TABLE events (
    id UUID NOT NULL,
    type TEXT NOT NULL,
    body TEXT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    attempt_count INTEGER NOT NULL,
    next_attempt_at TIMESTAMPTZ,
    queued_until TIMESTAMPTZ,
    delivered_at TIMESTAMPTZ,
    last_error TEXT,
    PRIMARY KEY (id)
);
CREATE INDEX events_queued ON events (queued_until) WHERE queued_until IS NOT NULL;
CREATE INDEX events_undelivered ON events (next_attempt_at) WHERE delivered_at IS NULL;

CREATE TABLE tokens (
    id UUID NOT NULL,
    user_id TEXT NOT NULL,
    role role NOT NULL,
    digest BYTEA NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    revoked_at TIMESTAMPTZ,
    PRIMARY KEY (id),
    CONSTRAINT tokens_by_digest UNIQUE (digest),
    FOREIGN KEY(user_id) REFERENCES users (id)
);

CREATE TABLE plans (
    key TEXT NOT NULL,
    name TEXT NOT NULL,
    model_key TEXT NOT NULL,
    policy_id UUID NOT NULL,
    document JSONB NOT NULL,
    PRIMARY KEY (key),
    FOREIGN KEY(model_key) REFERENCES models (key),
    FOREIGN KEY(policy_id) REFERENCES policies (id)
);

CREATE TABLE idempotency_keys (
    user_id TEXT NOT NULL,
    key TEXT NOT NULL,
    fingerprint BYTEA NOT NULL,
    answer TEXT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (user_id, key),
    FOREIGN KEY(user_id) REFERENCES users (id)
);

CREATE TABLE entitlements (
    id UUID NOT NULL,
    number BIGINT GENERATED ALWAYS AS IDENTITY,
    plan_key TEXT NOT NULL,
    owner_id TEXT NOT NULL,
    owner_name TEXT,
    owner_type TEXT,
    owner_type_name TEXT,
    resources JSONB NOT NULL,
    external_reference TEXT,
    time_zone TEXT NOT NULL,
    starts_at TIMESTAMPTZ NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    anchor TIMESTAMPTZ NOT NULL,
    term TEXT NOT NULL,
    end_index INTEGER NOT NULL,
    ends_at TIMESTAMPTZ NOT NULL,
    period_number INTEGER NOT NULL,
    status entitlement_status NOT NULL,
    auto_renew BOOLEAN NOT NULL,
    operation_id UUID,
    grace_ends_at TIMESTAMPTZ,
    expires_at TIMESTAMPTZ,
    suspensions TIMESTAMPTZ[] NOT NULL,
    row_version UUID DEFAULT gen_random_uuid() NOT NULL,
    PRIMARY KEY (id),
    CONSTRAINT entitlements_by_number UNIQUE (number),
    CONSTRAINT one_entitlement_per_reference UNIQUE (external_reference),
    CONSTRAINT dates_are_finite CHECK (isfinite(starts_at) AND isfinite(anchor) AND
        isfinite(ends_at)),
    FOREIGN KEY(plan_key) REFERENCES plans (key)
) WITH (fillfactor = 45);
CREATE INDEX entitlements_expiring ON entitlements (expires_at) WHERE expires_at IS NOT NULL;
CREATE INDEX entitlements_search ON entitlements USING gin ((coalesce(external_reference, '') ||
    chr(10) || owner_id || chr(10) || coalesce(owner_name, '')) gin_trgm_ops);

CREATE TABLE balances (
    entitlement_id UUID NOT NULL,
    key TEXT NOT NULL,
    balance NUMERIC NOT NULL,
    PRIMARY KEY (entitlement_id, key),
    CONSTRAINT balance_is_not_negative CHECK (balance >= 0 AND balance < 'Infinity'),
    FOREIGN KEY(entitlement_id) REFERENCES entitlements (id)
) WITH (fillfactor = 45);

CREATE TABLE operations (
    id UUID NOT NULL,
    entitlement_id UUID NOT NULL,
    policy_id UUID NOT NULL,
    kind operation_kind NOT NULL,
    status operation_status NOT NULL,
    period_number INTEGER NOT NULL,
    due_at TIMESTAMPTZ NOT NULL,
    run_at TIMESTAMPTZ,
    priced BOOLEAN NOT NULL,
    held BOOLEAN NOT NULL,
    queued_until TIMESTAMPTZ,
    republished INTEGER NOT NULL,
    lease_until TIMESTAMPTZ,
    fence INTEGER NOT NULL,
    attempt_count INTEGER NOT NULL,
    declines INTEGER NOT NULL,
    outages INTEGER NOT NULL,
    automatic_retry_at TIMESTAMPTZ,
    catch_up_released BOOLEAN NOT NULL,
    starts_at TIMESTAMPTZ,
    backdated BOOLEAN NOT NULL,
    failure_kind failure_kind,
    failure_code TEXT,
    failure_message TEXT,
    requested_by TEXT,
    source_type source_type NOT NULL,
    source_data TEXT,
    external_reference TEXT,
    correlation_id TEXT,
    completed_at TIMESTAMPTZ,
    cancelled_at TIMESTAMPTZ,
    cancelled_by TEXT,
    cancel_reason TEXT,
    row_version UUID DEFAULT gen_random_uuid() NOT NULL,
    PRIMARY KEY (id),
    CONSTRAINT status_has_its_fields CHECK (CASE status
        WHEN 'Pending' THEN run_at IS NOT NULL AND lease_until IS NULL
        WHEN 'Processing' THEN run_at IS NULL AND lease_until IS NOT NULL
        WHEN 'Failed' THEN failure_code IS NOT NULL AND failure_message IS NOT NULL
        WHEN 'Completed' THEN run_at IS NULL AND completed_at IS NOT NULL
        ELSE run_at IS NULL AND cancelled_at IS NOT NULL END),
    FOREIGN KEY(entitlement_id) REFERENCES entitlements (id),
    FOREIGN KEY(requested_by) REFERENCES users (id),
    FOREIGN KEY(cancelled_by) REFERENCES users (id)
);
CREATE INDEX operations_by_due_time ON operations (due_at, id);
CREATE INDEX operations_by_entitlement ON operations (entitlement_id);
CREATE INDEX operations_failed ON operations (due_at, id) WHERE status = 'Failed';
CREATE INDEX operations_leased ON operations (lease_until) WHERE lease_until IS NOT NULL;
CREATE INDEX operations_queued ON operations (priced, queued_until) WHERE queued_until IS NOT NULL;
CREATE INDEX operations_waiting ON operations (priced, run_at) WHERE run_at IS NOT NULL AND NOT
    held AND queued_until IS NULL;
CREATE INDEX operations_with_text ON operations (failure_code) WHERE failure_code IS NOT NULL OR
    external_reference IS NOT NULL;
CREATE UNIQUE INDEX one_open_operation ON operations (entitlement_id) WHERE status IN ('Pending',
    'Processing', 'Failed');

CREATE TABLE attempts (
    operation_id UUID NOT NULL,
    number INTEGER NOT NULL,
    finished_at TIMESTAMPTZ NOT NULL,
    requested_by TEXT,
    failure_kind failure_kind,
    failure_code TEXT,
    failure_message TEXT,
    next_attempt_at TIMESTAMPTZ,
    PRIMARY KEY (operation_id, number),
    FOREIGN KEY(operation_id) REFERENCES operations (id),
    FOREIGN KEY(requested_by) REFERENCES users (id)
);
CREATE INDEX attempts_by_time ON attempts USING brin (finished_at);

CREATE TABLE periods (
    entitlement_id UUID NOT NULL,
    number INTEGER NOT NULL,
    starts_at TIMESTAMPTZ NOT NULL,
    ends_at TIMESTAMPTZ NOT NULL,
    operation_id UUID,
    skipped INTEGER NOT NULL,
    PRIMARY KEY (entitlement_id, number),
    CONSTRAINT one_period_per_operation UNIQUE (operation_id),
    CONSTRAINT period_is_not_empty CHECK (starts_at < ends_at),
    FOREIGN KEY(entitlement_id) REFERENCES entitlements (id),
    FOREIGN KEY(operation_id) REFERENCES operations (id)
);

CREATE TABLE statements (
    id UUID NOT NULL,
    operation_id UUID NOT NULL,
    status statement_status NOT NULL,
    unanswered BOOLEAN NOT NULL,
    key_number INTEGER NOT NULL,
    body TEXT NOT NULL,
    amount NUMERIC NOT NULL,
    currency TEXT NOT NULL,
    anchor TIMESTAMPTZ NOT NULL,
    term TEXT NOT NULL,
    end_index INTEGER NOT NULL,
    starts_at TIMESTAMPTZ NOT NULL,
    ends_at TIMESTAMPTZ NOT NULL,
    skipped INTEGER NOT NULL,
    invoice_reference TEXT,
    created_at TIMESTAMPTZ NOT NULL,
    updated_at TIMESTAMPTZ NOT NULL,
    history JSONB NOT NULL,
    row_version UUID DEFAULT gen_random_uuid() NOT NULL,
    PRIMARY KEY (id),
    CONSTRAINT one_statement_per_operation UNIQUE (operation_id),
    CONSTRAINT closed_means_answered CHECK (NOT (unanswered AND status IN ('Issued',
        'Cancelled'))),
    FOREIGN KEY(operation_id) REFERENCES operations (id)
);
CREATE INDEX statements_by_time ON statements (created_at, id);
CREATE INDEX statements_unanswered ON statements (status) WHERE unanswered;

CREATE TABLE ledger (
    id UUID NOT NULL,
    sequence BIGINT GENERATED ALWAYS AS IDENTITY,
    entitlement_id UUID NOT NULL,
    operation ledger_operation NOT NULL,
    entitlement_status entitlement_status NOT NULL,
    effective_state effective_state NOT NULL,
    period_number INTEGER NOT NULL,
    limit_key TEXT,
    quantity NUMERIC NOT NULL,
    balance_after NUMERIC,
    reverses_id UUID,
    operation_id UUID,
    reason_code TEXT,
    reason_text TEXT,
    source_type source_type NOT NULL,
    source_data TEXT,
    external_reference TEXT,
    actor_id TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    occurred_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (id),
    CONSTRAINT ledger_in_order UNIQUE (sequence),
    CONSTRAINT entry_leaves_no_debt CHECK (balance_after >= 0),
    FOREIGN KEY(entitlement_id) REFERENCES entitlements (id),
    FOREIGN KEY(reverses_id) REFERENCES ledger (id),
    FOREIGN KEY(operation_id) REFERENCES operations (id)
);
CREATE INDEX ledger_by_entitlement ON ledger (entitlement_id);
CREATE INDEX ledger_reversals ON ledger (reverses_id) WHERE reverses_id IS NOT NULL;

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE restrict_violation USING MESSAGE = TG_TABLE_NAME || ' is append-only';
END $$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON ledger
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON policies
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

INSERT INTO installation (id, sandbox, demo) VALUES (true, false, false);
INSERT INTO users (id, name, type) VALUES ('system', 'renewal-worker', 'System');
