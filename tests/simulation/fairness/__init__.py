"""Is the customer treated fairly? Two checks that know only the price list and what they saw.

`account` holds their money against what they had, and `word` their bills against what they were
told. `search` plays every short sequence of `moves` from each standing, and longer ones at random.

To add a command, give it a line in `moves`. To sell something new, price it in `price_list.worth`.
"""
