"""A plan with a second currency, an add-on and a discount, beside the usual catalog."""

PRICE_LIST = """
[policies.net]
pending_grace = "P30D"
[plans.plus]
name = "Plus"
model = "cloud"
policy = "net"
term = "P1M"
price = { amount = "30.00", currency = "EUR" }
prices = { USD = "33.00" }
[plans.plus.addons.scan]
name = "Plagiarism check"
price = { amount = "6.00", currency = "EUR" }
prices = { USD = "7.00" }
[discounts.launch]
name = "Launch offer"
percent = 30
periods = 3
"""
