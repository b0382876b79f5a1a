"""Stripe. Only `billing` imports this folder, and only `gateway` in it."""
