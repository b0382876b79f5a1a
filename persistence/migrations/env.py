"""Alembic's entry point. `persistence.migrate` supplies the connection and its transaction."""

from alembic import context

from persistence.columns import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
context.run_migrations()
