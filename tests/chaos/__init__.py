"""The fault run: real processes, seeded faults, and an audit against billing's own book."""
