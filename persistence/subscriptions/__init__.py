"""Lock, load and save subscriptions, and find those that are due."""
