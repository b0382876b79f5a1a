"""The tables, how they are migrated, and what must hold in them."""
