"""What can happen in a story, and how often. A step is plain data, so a story can be replayed."""

from itertools import accumulate
from random import Random

from tests.simulation.billing import BEHAVIOURS
from tests.simulation.catalog import OTHER_PLANS

PLAN = {
    "price": ["29 EUR", "29 EUR", "290 EUR", "99 USD", None],
    "term": ["P1M", "P1M", "P1D", "P7D", "P1Y"],
    # For each limit, its quantity and its carry-over.
    "limits": [{"credits": (100, 0)}, {"credits": (1000, 50), "calls": (10, 500)}, {}],
}
POLICY = {
    "auto_renew": [True] * 7 + [False],
    "grace": [7, 7, 2, 0, 40],
    "decline_waits": [(1, 2, 3), (3, 7), (7,), ()],
    "outage_attempts": [2, 20],
    "catch_up": ["latest", "all"],
    "after_lapse": ["fresh_period", "fresh_period", "keep_anchor"],
    "remind_before": [(), (7,), (7, 1)],
}
_ZONES = ["UTC", "Europe/Paris", "Asia/Tokyo", "America/New_York"]
GRANT = {
    "seats": [1, 1, 3],
    "price": [None, None, None, "19 EUR"],
    "trial_days": [None, None, 14],
    "cycles": [None, None, None, 1, 3, 6],
    "starts_in_days": [0, 0, 0, 10],
    "time_zone": _ZONES,
}
_CHANGE = {
    "plan": [None, None, "pro", "pro", "pro", *OTHER_PLANS],
    "seats": [None, None, 1, 3],
    "price": [None] * 6 + ["9 EUR", "0 EUR"],
    "at_once": [False, True],
}
_UNTIL = [("end", 0), ("end", 14), ("now", 1), ("now", 20), ("now", 100)]
_STARTS = [None] * 8 + [("end", 0), ("end", -1), ("now", -3), ("now", 0), ("now", 2), ("now", 400)]
_BILLING = [*BEHAVIOURS, "pays", "pays", "declines", "declines", "declines"]
_KEYS = ["credits", "credits", "calls"]

# Each step's weight, and the values that its arguments are drawn from.
STEPS = {
    "wait": (14, {"hours": [1, 12, 24, 24, 72, 7 * 24, 20 * 24, 31 * 24, 100 * 24, 400 * 24]}),
    "wait_until_due": (10, {}),
    "scan": (6, {}),
    "attempt": (16, {"billing": _BILLING}),
    "run_on_time": (2, {"days": [3, 40]}),
    "begin": (8, {"billing": _BILLING, "configured": [True] * 15 + [False]}),
    "settle": (6, {"worker": [-1, -1, 0], "billing": _BILLING}),
    "begin_raises": (1, {}),
    "settle_raises": (1, {"worker": [-1, 0]}),
    "lose_messages": (1, {}),
    "lease_lapses": (3, {}),
    "bank_decides": (2, {"paid": [True, False]}),
    "retry": (8, {"start": _STARTS, "redraw": [False, False, True]}),
    "cancel": (2, {}),
    "renew": (6, {"start": _STARTS}),
    "resolve": (3, {}),
    "suspend": (3, {}),
    "resume": (7, {"start": _STARTS}),
    "revoke": (0.2, {}),
    "consume": (4, {"key": _KEYS, "quantity": [5, 80, 100]}),
    "adjust": (2, {"key": _KEYS, "quantity": [500, -20]}),
    "top_up": (2, {"key": _KEYS, "quantity": [500, 30, -20]}),
    "change": (8, _CHANGE),
    "cancel_renewals": (1, {}),
    "uncancel": (3, {}),
    "pause": (3, {"until": [None, *_UNTIL]}),
    "extend": (2, {"until": _UNTIL}),
    "move": (2, {"time_zone": _ZONES}),
    "keep_price": (1, {}),
    "reverse": (1, {"quantity": [None, 3]}),
    "change_plan": (3, PLAN),
    "change_policy": (1, POLICY),
}
_NAMES = list(STEPS)
_ODDS = list(accumulate(weight for weight, _ in STEPS.values()))


def random_story(seed, length):
    """It opens with the catalog, and the grant that signs the customer up."""
    random = Random(seed)
    names = random.choices(_NAMES, cum_weights=_ODDS, k=length)
    opening = [("change_plan", PLAN), ("change_policy", POLICY), ("grant", GRANT)]
    return [
        (name, {key: random.choice(values) for key, values in choices.items()})
        for name, choices in opening + [(name, STEPS[name][1]) for name in names]
    ]
