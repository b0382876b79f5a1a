"""Sums and measures over all subscriptions."""
