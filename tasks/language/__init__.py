"""Words, dates and money in a customer's own language."""
