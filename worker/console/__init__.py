"""The operator's console: server-rendered pages with no script."""
