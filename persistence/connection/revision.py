"""The schema that this release works on, and the processes of releases that never check theirs."""

from collections.abc import Iterator

from sqlalchemy import Connection, text

REVISION = "0004"
_EARLIER_APPLICATION_NAME = "renewal-worker"
APPLICATION_NAME = f"{_EARLIER_APPLICATION_NAME} {REVISION}"

# A role without the privilege belongs to another installation, in a schema of its own.
_EARLIER_CONNECTIONS = text("""
    SELECT DISTINCT coalesce(host(client_addr), 'an unknown address') FROM pg_stat_activity
     WHERE application_name = :name AND datname = current_database()
       AND has_table_privilege(usesysid, 'installation', 'UPDATE')
     ORDER BY 1
""")


def earlier_releases(db: Connection) -> Iterator[str]:
    """One sentence with its fix, if any of their processes is connected."""
    if hosts := db.scalars(_EARLIER_CONNECTIONS, {"name": _EARLIER_APPLICATION_NAME}).all():
        yield (
            f"A process of an earlier release is still connected, from {', '.join(hosts)}. "
            "An old worker takes ticks and renewals from the queues and fails them: stop it."
        )
