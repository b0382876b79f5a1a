"""The schema. Migrations build it, and a test holds the two equal."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Numeric,
    Table,
    Text,
    UniqueConstraint,
    Uuid,
    func,
    literal_column,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from domain.model import states
from persistence.schema.columns import (
    Instant,
    metadata,
    one_of,
    required,
    row_version,
    rule,
    values,
)
from persistence.schema.folding import folded

_EntitlementStatus = one_of(states.EntitlementStatus)
_FailureKind = one_of(states.FailureKind)
_SourceType = one_of(states.SourceType)

# Half-empty pages let a mass renewal update rows in place, without touching their indexes.
_ROOM_FOR_UPDATES = {"fillfactor": 45}

ENTITLEMENT_SEARCH_TEXT = (
    "(coalesce(external_reference, '') || chr(10) || owner_id"
    " || chr(10) || coalesce(owner_name, '') || chr(10) || coalesce(email, '')"
    " || chr(10) || coalesce(billing_customer_id, ''))"
)
# An ordinary renewal's entries hold no words of their own, and their correlation id is their
# operation's. So they stay out of both indexes that a search of the ledger uses.
ROUTINE_REASONS = ("renewed", "forfeited")
LEDGER_HAS_TEXT = (
    f"(ledger.reason_code NOT IN {ROUTINE_REASONS} OR length(ledger.correlation_id) <> 36"
    " OR coalesce(ledger.reason_text, ledger.source_data, ledger.external_reference) IS NOT NULL)"
)
LEDGER_HAS_CORRELATION = (
    "(ledger.correlation_id IS DISTINCT FROM CAST(ledger.operation_id AS text))"
)
LEDGER_SEARCH_TEXT = "({} || ledger.correlation_id)".format(
    " || ".join(
        f"coalesce(ledger.{name}, '') || chr(31)"
        for name in ("reason_code", "reason_text", "source_data", "external_reference")
    )
)
EVENT_ENTITLEMENT = """left(split_part(body, '"EntitlementId": "', 2), 36)"""

installation = Table(
    "installation",
    metadata,
    Column("id", Boolean, primary_key=True),
    required("sandbox", Boolean),
    required("demo", Boolean),
    Column("frozen_at", Instant),
    Column("last_scan_at", Instant),
    Column("next_call_at", Instant),
    Column("braked_at", Instant),
    Column("braked_by", Text),
    Column("brake_reason", Text),
    required("mark_name", Uuid, server_default=func.gen_random_uuid()),
    required("mark", BigInteger, server_default="0"),
    required("mark_compared_for", Instant, server_default=func.pg_postmaster_start_time()),
    Column("event_types", ARRAY(Text)),
    required("mail_is_on", Boolean, server_default=text("false")),
    required("link_secret", Uuid, server_default=func.gen_random_uuid()),
    Column("prices_estimated_until", Instant),
    Column("least_bills", JSONB),  # The gateway's, by currency.
    rule("one_installation", "id"),
    rule("only_a_sandbox_freezes", "sandbox OR frozen_at IS NULL"),
)

# A table of its own, since `persistence.billing.brake` reads when its row was last written.
home = Table(
    "home",
    metadata,
    Column("id", Boolean, primary_key=True),
    required("place", Text),
    Column("folder", Text),
    rule("one_home", "id"),
)

users = Table(
    "users",
    metadata,
    Column("id", Text, primary_key=True),
    required("name", Text),
    Column("email", Text),
    required("type", one_of(states.UserType)),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("user_id", ForeignKey("users.id")),
    required("role", one_of(states.Role)),
    required("digest", LargeBinary),
    required("created_at", Instant),
    Column("revoked_at", Instant),
    UniqueConstraint("digest", name="tokens_by_digest"),
)

sign_ins = Table(
    "sign_ins",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    required("token_id", ForeignKey("tokens.id", ondelete="CASCADE")),
    required("expires_at", Instant),
)

policies = Table(
    "policies",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("key", Text),
    # Stored under a name that the first release lacks, so it cannot apply a catalog here.
    Column("number", Integer, key="version", nullable=False),
    required("document", JSONB),
    UniqueConstraint("key", "version", name="one_policy_per_version"),
)

models = Table(
    "models",
    metadata,
    Column("key", Text, primary_key=True),
    required("name", Text),
    required("exclusive", Boolean, server_default="false"),
    required("one_trial", Boolean, server_default="false"),
    Column("fallback", Text),  # A plan's key. The plan may be stored after its model.
)

plans = Table(
    "plans",
    metadata,
    Column("key", Text, primary_key=True),
    required("name", Text),
    required("model_key", ForeignKey("models.key")),
    required("policy_id", ForeignKey("policies.id")),
    required("version", Integer, server_default="1"),
    required("document", JSONB),
    Column("waking_after", Uuid),
)

packs = Table("packs", metadata, Column("key", Text, primary_key=True), required("document", JSONB))

discounts = Table(
    "discounts", metadata, Column("key", Text, primary_key=True), required("document", JSONB)
)

entitlements = Table(
    "entitlements",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("number", BigInteger, Identity(always=True)),
    required("plan_key", ForeignKey("plans.key")),
    required("owner_id", Text),
    Column("owner_name", Text),
    Column("owner_type", Text),
    Column("owner_type_name", Text),
    required("resources", JSONB),
    Column("external_reference", Text),
    required("time_zone", Text),
    required("starts_at", Instant),
    required("created_at", Instant),
    required("ends_at", Instant),
    required("period_number", Integer),
    required("status", _EntitlementStatus),
    Column("operation_id", Uuid),
    Column("upgrade_id", Uuid),
    Column("pack_id", Uuid),
    Column("wake_at", Instant),
    Column("changed_at", Instant),
    required("first_plan_key", Text),
    Column("catch_up_until", Instant),
    Column("served_until", Instant),
    required("seats", Integer),
    Column("own_price", JSONB),
    Column("currency", Text),
    *values("addons", "bought", "discount", "discounts_had"),
    Column("next_terms", JSONB),
    Column("billing_customer_id", Text),
    Column("payment_method_id", Text),
    Column("email", Text),
    Column("locale", Text),
    Column("email_changes", Integer),
    Column("erased_at", Instant),
    required("pays_by_invoice", Boolean),
    Column("trial_ends_at", Instant),
    Column("cycles_left", Integer),
    Column("renewal_reason", one_of(states.RenewalReason)),
    *values("cancellation", "pause", "debt", "backlog", "used_keys", "dunning"),
    *values("reminder", "ending_reminder", "known_prices", "notices"),
    *values("pause_on_hold", "last_word"),
    *values("method", "declined_methods", "carried"),
    *values("replaced", "changed_debt", "fall"),
    required("event_count", BigInteger),
    row_version(),
    UniqueConstraint("number", name="entitlements_by_number"),
    UniqueConstraint("external_reference", name="one_entitlement_per_reference"),
    rule("dates_are_finite", "isfinite(starts_at) AND isfinite(ends_at)"),
    rule("has_a_seat", "seats >= 1"),
    Index("entitlements_by_owner", "owner_id"),
    Index("entitlements_carrying", "status", postgresql_where=text("carried IS NOT NULL")),
    Index(
        "entitlements_untold",
        "number",
        postgresql_where=text("""notices @> '[{"is_untold": true}]'"""),
    ),
    Index("entitlements_waking", "wake_at", postgresql_where=text("wake_at IS NOT NULL")),
    Index(
        "entitlements_search",
        text(f"({folded(literal_column(ENTITLEMENT_SEARCH_TEXT))}) gin_trgm_ops"),
        postgresql_using="gin",
    ),
    postgresql_with=_ROOM_FOR_UPDATES,
)

balances = Table(
    "balances",
    metadata,
    Column("entitlement_id", ForeignKey("entitlements.id"), primary_key=True),
    Column("key", Text, primary_key=True),
    required("balance", Numeric),
    required("allowance_left", Numeric),
    required("lasting_left", Numeric),
    required("in_plan", Boolean),
    required("unlimited", Boolean),
    required("quantity", Numeric),
    required("carry_over", Numeric),
    Column("refill", Text),
    required("granted", Numeric),
    required("earlier_use", Numeric),
    required("refills", Integer),
    Column("refills_at", Instant),
    Column("late", JSONB),
    required("loans", JSONB),
    required("spared", Numeric),
    required("extra", Numeric),
    required("drawn", Numeric),
    required("owed", Numeric),
    required("levels", JSONB),
    Column("low", Numeric),
    Column("allowance_since", Instant),
    Column("shortfalls", JSONB),
    rule("no_lot_is_overdrawn", "allowance_left >= 0 AND lasting_left >= 0"),
    rule("balance_is_not_negative", "balance >= 0 AND balance < 'Infinity'"),
    postgresql_with=_ROOM_FOR_UPDATES,
)

lots = Table(
    "lots",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("entitlement_id", ForeignKey("entitlements.id")),
    required("key", Text),
    required("expires_at", Instant),
    required("remaining", Numeric),
    rule("lot_is_not_overdrawn", "remaining >= 0"),
    Index(
        "lots_unspent",
        "entitlement_id",
        "key",
        "expires_at",
        postgresql_where=text("remaining > 0"),
    ),
)

operations = Table(
    "operations",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("entitlement_id", ForeignKey("entitlements.id")),
    # No foreign key: policies are append-only, and every worker would queue to lock one row.
    required("policy_id", Uuid),
    Column("plan_key", Text),
    required("kind", one_of(states.OperationKind)),
    required("status", one_of(states.OperationStatus)),
    required("period_number", Integer),
    required("due_at", Instant),
    Column("run_at", Instant),
    required("priced", Boolean),
    required("held", Boolean),
    Column("queued_until", Instant),
    required("republished", Integer),
    Column("lease_until", Instant),
    required("fence", Integer),
    required("attempt_count", Integer),
    Column("failure_kind", _FailureKind),
    Column("failure_code", Text),
    Column("failure_message", Text),
    Column("completed_at", Instant),
    Column("stopped_at", Instant),
    *values("request", "upgrade", "setback", "outage", "cancellation", "expected"),
    *values("undone", "pack"),
    row_version(),
    rule(
        "status_has_its_fields",
        "CASE status"
        " WHEN 'Pending' THEN run_at IS NOT NULL AND lease_until IS NULL"
        " WHEN 'Processing' THEN run_at IS NULL AND lease_until IS NOT NULL"
        " WHEN 'Failed' THEN failure_code IS NOT NULL AND failure_message IS NOT NULL"
        " WHEN 'Completed' THEN run_at IS NULL AND completed_at IS NOT NULL"
        " ELSE cancellation IS NOT NULL END",
    ),
    Index(
        "one_open_operation",
        "entitlement_id",
        text("(upgrade IS NULL)"),
        text("(pack IS NULL)"),
        unique=True,
        postgresql_where=text("status IN ('Pending', 'Processing', 'Failed')"),
    ),
    Index(
        "operations_by_plan_version",
        text("(expected ->> 'plan_key')"),
        text("((expected ->> 'plan_version')::integer)"),
        postgresql_where=text("expected IS NOT NULL"),
    ),
    Index("operations_by_entitlement", "entitlement_id"),
    Index("operations_upgrading", "entitlement_id", postgresql_where=text("upgrade IS NOT NULL")),
    Index("operations_by_due_time", "due_at", "id"),
    Index(
        "operations_waiting",
        "priced",
        "run_at",
        postgresql_where=text("run_at IS NOT NULL AND NOT held AND queued_until IS NULL"),
    ),
    Index(
        "operations_queued",
        "priced",
        "queued_until",
        postgresql_where=text("queued_until IS NOT NULL"),
    ),
    Index("operations_leased", "lease_until", postgresql_where=text("lease_until IS NOT NULL")),
    Index("operations_failed", "due_at", "id", postgresql_where=text("status = 'Failed'")),
    Index(
        "operations_with_text",
        "failure_code",
        postgresql_where=text(
            "failure_code IS NOT NULL OR request ->> 'external_reference' IS NOT NULL"
        ),
    ),
)

attempts = Table(
    "attempts",
    metadata,
    Column("operation_id", ForeignKey("operations.id"), primary_key=True),
    Column("number", Integer, primary_key=True),
    required("finished_at", Instant),
    Column("requested_by", ForeignKey("users.id")),
    Column("failure_kind", _FailureKind),
    Column("failure_code", Text),
    Column("failure_message", Text),
    Column("next_attempt_at", Instant),
    Column("recorded_at", Instant, server_default=func.now()),  # Real time, even in a sandbox.
    Index("attempts_by_real_time", "recorded_at", postgresql_using="brin"),
    Index("attempts_by_time", "finished_at", postgresql_using="brin"),
)

periods = Table(
    "periods",
    metadata,
    Column("entitlement_id", ForeignKey("entitlements.id"), primary_key=True),
    Column("number", Integer, primary_key=True),
    required("starts_at", Instant),
    required("ends_at", Instant),
    Column("operation_id", ForeignKey("operations.id")),
    required("skipped", Integer),
    required("kind", one_of(states.PeriodKind)),
    required("anchor", Instant),
    required("term", Text),
    required("end_index", Integer),
    required("plan_key", Text),
    required("seats", Integer),
    Column("amount", Numeric),
    Column("currency", Text),
    Column("own_price", JSONB),
    *values("lines", "discount"),
    required("is_cut_short", Boolean),
    required("is_repriced", Boolean),
    required("refunded", Numeric),
    UniqueConstraint("operation_id", name="one_period_per_operation"),
    rule(
        "period_is_not_empty",
        "starts_at < ends_at OR (starts_at = ends_at AND (kind = 'FreeTime' OR is_cut_short))",
    ),
    rule("calendar_is_finite", "isfinite(anchor) AND isfinite(ends_at)"),
    Index(
        "periods_repriced",
        "entitlement_id",
        "number",
        postgresql_include=["starts_at", "term", "currency", "amount"],
        postgresql_where=text("is_repriced AND kind <> 'FreeTime'"),
    ),
)

lapses = Table(
    "lapses",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("entitlement_id", ForeignKey("entitlements.id")),
    required("cause", one_of(states.LapseCause)),
    required("starts_at", Instant),
    Column("stopped_at", Instant),
    Column("ends_at", Instant),
    Column("returned_at", Instant),
    rule("ends_after_it_starts", "ends_at >= starts_at"),
    Index("lapses_by_entitlement", "entitlement_id"),
    Index(
        "one_open_lapse", "entitlement_id", unique=True, postgresql_where=text("ends_at IS NULL")
    ),
)

statements = Table(
    "statements",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("operation_id", ForeignKey("operations.id")),
    required("status", one_of(states.StatementStatus)),
    required("key_number", Integer),
    required("purchase", JSONB),
    required("carried", Numeric),
    Column("invoice_reference", Text),
    Column("pending_since", Instant),
    required("created_at", Instant),
    required("updated_at", Instant),
    required("history", JSONB),
    row_version(),
    UniqueConstraint("operation_id", name="one_statement_per_operation"),
    Index("statements_by_time", "created_at", "id"),
    Index(
        "statements_by_invoice",
        "invoice_reference",
        postgresql_where=text("invoice_reference IS NOT NULL"),
    ),
)

charges = Table(
    "charges",
    metadata,
    Column("statement_id", ForeignKey("statements.id"), primary_key=True),
    Column("number", Integer, primary_key=True),
    required("created_at", Instant),
    required("body", Text),
    required("plan_key", Text),
    required("amount", Numeric),
    required("currency", Text),
    required("anchor", Instant),
    required("term", Text),
    required("end_index", Integer),
    required("starts_at", Instant),
    required("ends_at", Instant),
    required("skipped", Integer),
    required("gateway", one_of(states.GatewayKind)),
    Column("payment_id", Text),
    required("state", one_of(states.ChargeState)),
    Column("answered_at", Instant),
    Column("failure_code", Text),
    Column("period_key", Text),
    Column("external_reference", Text),
    required("refunded", Numeric, server_default=text("0")),
    required("surplus", Numeric),
    required("surplus_refunded", Numeric, server_default=text("0")),
    rule(
        "refunds_fit_the_payment",
        "refunded = 0 OR (state = 'Paid' AND refunded > 0)",
    ),
    Index(
        "one_charge_per_reference",
        "external_reference",
        unique=True,
        postgresql_where=text("external_reference IS NOT NULL"),
    ),
    rule("answered_has_its_time", "(state IN ('Unknown', 'Pending')) = (answered_at IS NULL)"),
    Index(
        "one_charge_may_take_money",
        "statement_id",
        unique=True,
        postgresql_where=text("state IN ('Unknown', 'Pending', 'Paid')"),
    ),
    Index("charges_paid", "answered_at", "statement_id", postgresql_where=text("state = 'Paid'")),
    Index("charges_declined", "answered_at", postgresql_where=text("state = 'Declined'")),
    Index("charges_by_payment", "payment_id", postgresql_where=text("payment_id IS NOT NULL")),
    Index("charges_unanswered", "state", postgresql_where=text("state IN ('Unknown', 'Pending')")),
)

refunds = Table(
    "refunds",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("statement_id", ForeignKey("statements.id")),
    required("kind", one_of(states.RefundKind)),
    required("amount", Numeric),
    required("currency", Text),
    required("refunded_at", Instant),
    required("recorded_at", Instant),
    required("actor_id", Text),
    Column("external_reference", Text),
    UniqueConstraint("external_reference", name="one_refund_per_reference"),
    rule("refund_moves_money", "amount <> 0"),
    Index("refunds_by_statement", "statement_id"),
    Index("refunds_by_time", "refunded_at", "id"),
)

for _reference in (
    statements.c.invoice_reference,
    charges.c.payment_id,
    charges.c.external_reference,
    refunds.c.external_reference,
):
    Index(
        f"{_reference.table.name}_search_{_reference.name}",
        _reference,
        postgresql_using="gin",
        postgresql_ops={_reference.name: "gin_trgm_ops"},
        postgresql_where=text(f"{_reference.name} IS NOT NULL"),
    )

stripe_cursor = Table(
    "stripe_cursor",
    metadata,
    Column("id", Boolean, primary_key=True),
    required("starts_at", Instant),
    required("read_until", Instant),
    required("free_at", Instant),
    Column("reader", Uuid),
    Column("problem", Text),
    rule("one_stripe_cursor", "id"),
)

stripe_events = Table(
    "stripe_events",
    metadata,
    Column("id", Text, primary_key=True),
    required("created_at", Instant),
    required("hint", JSONB),
    Column("due_at", Instant),
    Column("note", Text),
    Column("noted_at", Instant),
    Index("stripe_events_due", "due_at", "created_at", postgresql_where=text("due_at IS NOT NULL")),
)

checkouts = Table(
    "checkouts",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("owner_id", Text),
    required("made_at", Instant),
    required("document", Text),
    Index("checkouts_of_owner", "owner_id"),
    Index("checkouts_by_age", "made_at"),
)

method_setups = Table(
    "method_setups",
    metadata,
    Column("id", Uuid, primary_key=True),
    Column("entitlement_id", ForeignKey("entitlements.id", ondelete="CASCADE")),
    Column("checkout_id", ForeignKey("checkouts.id", ondelete="CASCADE")),
    required("customer_id", Text),
    required("currency", Text),
    required("asked_at", Instant),
    required("state", Text),
    Column("due_at", Instant),
    Column("session_id", Text),
    Column("url", Text),
    rule(
        "unfinished_setup_is_due",
        "(state IN ('asked', 'open', 'verifying')) = (due_at IS NOT NULL)",
    ),
    Index("method_setups_of_entitlement", "entitlement_id"),
    Index("method_setups_of_checkout", "checkout_id"),
)

# A try by the customer, or a change of the payment method.
LEDGER_IS_A_STEP = """
    (reason_code = 'customer_tried' OR particulars @> '{"details": ["payment_method_id"]}')
"""

ledger = Table(
    "ledger",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("sequence", BigInteger, Identity(always=True)),
    required("entitlement_id", ForeignKey("entitlements.id")),
    Column("plan_key", Text),
    required("operation", one_of(states.LedgerOperation)),
    required("entitlement_status", _EntitlementStatus),
    required("effective_state", one_of(states.EffectiveState)),
    required("period_number", Integer),
    Column("limit_key", Text),
    required("quantity", Numeric),
    Column("balance_after", Numeric),
    Column("reverses_id", ForeignKey("ledger.id")),
    Column("operation_id", ForeignKey("operations.id")),
    Column("reason_code", Text),
    Column("reason_text", Text),
    required("source_type", _SourceType),
    Column("source_data", Text),
    Column("external_reference", Text),
    required("actor_id", Text),  # No foreign key, for the same reason as a policy's.
    required("correlation_id", Text),
    required("occurred_at", Instant),
    Column("paid_from", JSONB),
    Column("particulars", JSONB),
    UniqueConstraint("sequence", name="ledger_in_order"),
    rule("entry_leaves_no_debt", "balance_after >= 0"),
    Index("ledger_by_entitlement", "entitlement_id"),
    Index(
        "ledger_search",
        text(f"({folded(literal_column(LEDGER_SEARCH_TEXT))}) gin_trgm_ops"),
        postgresql_using="gin",
        postgresql_where=text(LEDGER_HAS_TEXT),
    ),
    Index("ledger_by_correlation", "correlation_id", postgresql_where=text(LEDGER_HAS_CORRELATION)),
    Index("ledger_customer_steps", "entitlement_id", postgresql_where=text(LEDGER_IS_A_STEP)),
    Index("ledger_reversals", "reverses_id", postgresql_where=text("reverses_id IS NOT NULL")),
)

events = Table(
    "events",
    metadata,
    Column("id", Uuid, primary_key=True),
    required("type", Text),
    required("body", Text),
    required("created_at", Instant),
    required("attempts_made", Integer),
    Column("next_attempt_at", Instant),
    Column("queued_until", Instant),
    Column("delivered_at", Instant),
    Column("last_error", Text),
    Column("mail_for", ForeignKey("entitlements.id")),  # Set if it is a mail, and not an event.
    Column("dropped_because", Text),  # Of a mail that left the outbox unsent, at `delivered_at`.
    Index("events_mail", "mail_for", "id", postgresql_where=text("mail_for IS NOT NULL")),
    Index(
        "events_by_entitlement", text(EVENT_ENTITLEMENT), postgresql_where=text("mail_for IS NULL")
    ),
    Index("events_undelivered", "next_attempt_at", postgresql_where=text("delivered_at IS NULL")),
    Index("events_queued", "queued_until", postgresql_where=text("queued_until IS NOT NULL")),
)

idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    Column("user_id", ForeignKey("users.id"), primary_key=True),
    Column("key", Text, primary_key=True),
    # Stored under a name that the first release lacks, so it cannot store an answer here.
    Column("request_digest", LargeBinary, key="fingerprint", nullable=False),
    required("answer", Text),
    required("created_at", Instant),
    Index(
        "answers_by_id",
        text("ids_in(answer)"),  # Our own function: every UUID in a text.
        postgresql_using="gin",
        postgresql_where=text("answer <> ''"),
    ),
)
