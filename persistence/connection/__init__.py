"""Reaching PostgreSQL, and sending it statements."""
