"""The installation, and who may use it."""
