"""The ways to take money. `tasks.billing` picks the one that the settings name."""
