"""Following what happens at Stripe."""
