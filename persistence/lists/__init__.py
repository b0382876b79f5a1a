"""Reading what is stored: by id, or a page at a time."""
