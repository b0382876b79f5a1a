"""Refusals name the API's fields. A page names them as its forms do."""

import re

_LABELS = {
    "Amount": "Own price for a seat",
    "AmountPaid": "Amount paid elsewhere",
    "BillNow": "Bill the first period",
    "BillingCustomerId": "Customer id in billing",
    "CancelReason": "Reason",
    "ConsumeLedgerEntryId": "Use",
    "Currency": "Its currency",
    "Cycles": "Periods in all",
    "DisplayName": "Name",
    "Email": "Email",
    "EntityInstanceId": "Customer id in your application",
    "ExpiresAtUtc": "Or a top-up that lapses at",
    "ExternalReference": "Ticket or reference",
    "IncludeExpired": "Include expired customers",
    "LimitKey": "Limit",
    "PaymentMethodId": "Payment method id in Stripe",
    "PlanId": "Plan",
    "Price": "Own price for a seat",
    "ReasonText": "Reason",
    "Redraw": "Draw the bill up again",
    "RefundedAtUtc": "Went back at",
    "Seats": "Seats",
    "Shorten": "Shorten",
    "StartsAtUtc": "Start the period at",
    "TakeBackAll": "All of it",
    "TimeZone": "Time zone",
    "TrialEndsAtUtc": "Trial ends",
    "UntilUtc": "Until",
    "UsePlanPrice": "Drop the own price",
}
_ON_A_GRANT = _LABELS | {"ExternalReference": "Reference", "StartsAtUtc": "Starts"}
_ON_AN_OPERATION = _LABELS | {"Amount": "Amount"}

# What stands in quotes was typed by the user, and is matched only to be passed over.
_NAME = re.compile(rf"""(?<!\w)(?:'[^']*'|"[^"]*")|\b(?:Owner\.)?({"|".join(_LABELS)})\b""")


def with_labels(message: str, path: str) -> str:
    labels = _ON_A_GRANT if path == "/entitlements/new" else _LABELS
    if path.startswith("/operations/"):
        labels = _ON_AN_OPERATION
    return _NAME.sub(lambda found: f"“{labels[found[1]]}”" if found[1] else found[0], message)
