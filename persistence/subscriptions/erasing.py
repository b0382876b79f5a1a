"""Clear names and free text from all that is stored about one entitlement, which must be locked."""

import json
from uuid import UUID

from sqlalchemy import Connection, text

from persistence.schema.tables import EVENT_ENTITLEMENT

_ERASED = "Erased."
_OPERATIONS = "SELECT id FROM operations WHERE entitlement_id = :id"
_STATEMENTS = f"SELECT id FROM statements WHERE operation_id IN ({_OPERATIONS})"
# Callers may send any text as a code. One that has the shape of ours is taken to be a code.
_IS_NO_CODE = "reason_code !~ '^[a-z][a-z0-9_]*$'"
_BLANKINGS = (
    f"""
    UPDATE operations
       SET request = request - 'source_data', cancellation = cancellation - 'reason',
           failure_message = CASE WHEN failure_message IS NOT NULL THEN '{_ERASED}' END,
           row_version = gen_random_uuid()
     WHERE entitlement_id = :id
    """,
    f"""
    UPDATE attempts SET failure_message = '{_ERASED}'
     WHERE operation_id IN ({_OPERATIONS}) AND failure_message IS NOT NULL
    """,
    f"""
    UPDATE ledger SET reason_text = NULL, source_data = NULL,
           reason_code = CASE WHEN {_IS_NO_CODE} THEN NULL ELSE reason_code END
     WHERE entitlement_id = :id
       AND (coalesce(reason_text, source_data) IS NOT NULL OR {_IS_NO_CODE})
    """,
    """
    UPDATE events
       SET last_error = NULL, next_attempt_at = NULL, queued_until = NULL,
           dropped_because = CASE WHEN delivered_at IS NULL THEN 'The customer was erased.'
                                  ELSE dropped_because END,
           delivered_at = coalesce(delivered_at, now())
     WHERE mail_for = :id
    """,
    "DELETE FROM method_setups WHERE entitlement_id = :id",
    "DELETE FROM checkouts WHERE owner_id = (SELECT owner_id FROM entitlements WHERE id = :id)",
    # The key stays, or a repeat of the request would be carried out again.
    f"""
    UPDATE idempotency_keys SET answer = '', request_digest = ''
     WHERE answer <> '' AND ids_in(answer) && ARRAY(
               SELECT CAST(:id AS uuid) UNION ALL {_OPERATIONS} UNION ALL {_STATEMENTS})
    """,
)
_CHARGES = text(
    f"SELECT statement_id, number, body FROM charges WHERE statement_id IN ({_STATEMENTS})"
)
_PUT_CHARGE = text(
    "UPDATE charges SET body = :body WHERE statement_id = :statement_id AND number = :number"
)
_EVENTS = text(
    "SELECT id, body FROM events"
    f" WHERE mail_for IS NULL AND {EVENT_ENTITLEMENT} = CAST(:id AS text)"
)
_PUT_EVENT = text("UPDATE events SET body = :body, last_error = NULL WHERE id = :id")
_IN_BODIES = {"DisplayName": None, "EntityDisplayName": None, "FailureMessage": _ERASED}


def clear_history(db: Connection, entitlement_id: UUID) -> None:
    theirs = {"id": entitlement_id}
    for blanking in _BLANKINGS:
        db.execute(text(blanking), theirs)
    for find, put in ((_CHARGES, _PUT_CHARGE), (_EVENTS, _PUT_EVENT)):
        if rows := db.execute(find, theirs).mappings().all():
            db.execute(put, [{**row, "body": _blanked(row["body"])} for row in rows])


def _blanked(body: str) -> str:
    def blank(part: dict[str, object]) -> dict[str, object]:
        return part | {name: rest for name, rest in _IN_BODIES.items() if part.get(name)}

    return json.dumps(json.loads(body, object_hook=blank))
