"""What is stored about the billing system, apart from the bills."""
