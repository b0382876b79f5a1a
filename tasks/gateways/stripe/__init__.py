"""Stripe. Nothing outside this folder imports its SDK."""
