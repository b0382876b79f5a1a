"""Refusals name the API's fields. A page names them as its forms do."""

import re
from collections.abc import Mapping

_LABELS = {
    "Addons": "Add-ons",
    "Amount": "Own price for a seat",
    "AmountPaid": "Amount paid elsewhere",
    "BillNow": "Bill the first period",
    "BillingCustomerId": "Customer id in billing",
    "CancelReason": "Reason",
    "ChosenCurrency": "Bill in",
    "ConsumeLedgerEntryId": "Use",
    "Currency": "Its currency",
    "Cycles": "Periods in all",
    "Discount": "Discount",
    "DisplayName": "Name",
    "Email": "Email",
    "EntityInstanceId": "Customer id in your application",
    "ExpiresAtUtc": "Or a top-up that lapses at",
    "ExternalReference": "Ticket or reference",
    "IncludeExpired": "Include expired customers",
    "KeepExpiry": "Lapsed credits stay lapsed",
    "KeepScheduled": "Keep the cancel, pause or waiting change",
    "LimitKey": "Limit",
    "Locale": "Locale",
    "PaymentMethodId": "Payment method id in Stripe",
    "PaysByInvoice": "Pays by invoice",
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
    "TrialDays": "Days of trial",
    "TrialEndsAtUtc": "Trial ends",
    "UntilUtc": "Until",
    "UsePlanPrice": "Drop the own price",
}
_ON_A_GRANT = _LABELS | {"ExternalReference": "Reference", "StartsAtUtc": "Starts"}
_ON_AN_OPERATION = _LABELS | {"Amount": "Amount"}
# A sentence may hold these names as words, so refusals keep them.
_PLAIN_WORDS = {
    "Chargeback": "Chargeback",
    "Pack": "Pack",
    "Paid": "It was paid",
    "Quantity": "Quantity",
    "When": "From",
}
_CHOSEN = {
    *_PLAIN_WORDS,
    "BillNow",
    "KeepExpiry",
    "KeepScheduled",
    "PaysByInvoice",
    "Redraw",
    "TakeBackAll",
    "UsePlanPrice",
}
_CHOICES = {"true": "Yes", "false": "No", "now": "Now", "renewal": "The next renewal"}

# What stands in quotes was typed by the user, and is matched only to be passed over.
_NAME = re.compile(rf"""(?<!\w)(?:'[^']*'|"[^"]*")|\b(?:Owner\.)?({"|".join(_LABELS)})\b""")


def labelled(
    fields: Mapping[str, str], path: str, plan_names: Mapping[str, str]
) -> list[tuple[str, str]]:
    """What was entered, for a confirmation."""
    labels = _labels_at(path) | _PLAIN_WORDS

    def shown(name: str, value: str) -> str:
        if name == "PlanId":
            return plan_names.get(value, value)
        if name.endswith("Utc"):
            return value.replace("T", " ")
        return _CHOICES.get(value, value) if name in _CHOSEN else value

    return [
        (labels[name], shown(name, value))
        for name, value in fields.items()
        if name in labels and name != "Shorten"  # The title says that.
    ]


def _labels_at(path: str) -> dict[str, str]:
    if path.startswith("/operations/"):
        return _ON_AN_OPERATION
    return _ON_A_GRANT if path == "/entitlements/new" else _LABELS


def with_labels(message: str, path: str) -> str:
    labels = _labels_at(path)
    return _NAME.sub(lambda found: f"“{labels[found[1]]}”" if found[1] else found[0], message)
