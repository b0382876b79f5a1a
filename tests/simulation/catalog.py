"""The plans of a story. It starts on "pro", whose plan and policy are drawn; the rest stand."""

_POLICY = {
    "auto_renew": True,
    "grace": 3,
    "decline_waits": (1, 1),
    "outage_attempts": 20,
    "catch_up": "latest",
    "after_lapse": "fresh_period",
    "remind_before": (3,),
}
OTHER_PLANS = {
    "team": {"price": "99 EUR", "term": "P1M", "limits": {"credits": (500, 20)}},
    "yearly": {"price": "900 USD", "term": "P1Y", "limits": {"credits": (10, 0), "calls": (90, 5)}},
    "free": {"price": None, "term": "P7D", "limits": {"calls": (5, 0)}},
    "pass": {"price": "5 EUR", "term": "P1D", "limits": {}},
}
OTHER_POLICIES = {
    "team": _POLICY,
    "yearly": _POLICY | {"grace": 30, "after_lapse": "keep_anchor", "remind_before": (30, 7)},
    "free": _POLICY | {"catch_up": "all"},
    "pass": _POLICY | {"auto_renew": False},
}
