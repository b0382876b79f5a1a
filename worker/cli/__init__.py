"""The `renewals` command."""
