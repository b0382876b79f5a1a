"""Alembic's entry point. `schema.migrate` supplies the connection and its transaction."""

from alembic import context
from sqlalchemy import func, select

from persistence.schema.columns import metadata

db = context.config.attributes["connection"]
context.configure(
    connection=db,
    target_metadata=metadata,
    # Or another application's version table, later on the search path, would pass for ours.
    version_table_schema=db.scalar(select(func.current_schema())),
)
context.run_migrations()
