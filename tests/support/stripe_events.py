"""The fake Stripe, with events, refunds and disputes."""

import time
from copy import deepcopy

from tests.support.stripe import Stripe


class EventfulStripe(Stripe):
    routes = Stripe.routes | {
        "list_events": "GET events",
        "list_refunds": "GET refunds",
        "list_disputes": "GET disputes",
        "dispute": "GET disputes/([^/]+)",
    }

    def __init__(self):
        super().__init__()
        self.events, self.refunds, self.disputes = [], [], {}

    def happened(self, kind, subject):
        data = {"object": deepcopy(subject)}
        if kind == "customer.updated":
            data["previous_attributes"] = {"invoice_settings": {}}
        key = f"evt_{len(self.events)}"
        self.events.append({"id": key, "type": kind, "created": int(time.time()), "data": data})

    def give_back(self, intent_id, amount):
        refund = self._money_back("re", intent_id, amount, "succeeded")
        self.refunds.append(refund)
        self.happened("refund.created", refund)
        return refund

    def fail_refund(self, refund, reason, status="failed"):
        back = {"id": "txn_1", "amount": refund["amount"], "created": int(time.time())}
        refund.update(status=status, failure_reason=reason, failure_balance_transaction=back)
        self.happened("refund.failed", refund)

    def open_dispute(self, intent_id, status="needs_response", takes_money=None):
        dispute = self._money_back("du", intent_id, self.intents[intent_id]["amount"], status)
        self.disputes[dispute["id"]] = dispute
        dispute["balance_transactions"] = []
        _move_money(dispute, takes_money)
        self.happened("charge.dispute.created", dispute)
        return dispute

    def close_dispute(self, dispute, status):
        dispute["status"] = status
        _move_money(dispute)
        self.happened("charge.dispute.closed", dispute)

    def _money_back(self, prefix, intent_id, amount, status):
        return {
            **{"id": f"{prefix}_{next(self._ids)}", "payment_intent": intent_id, "status": status},
            **{"amount": amount, "currency": self.intents[intent_id]["currency"]},
            "created": int(time.time()),
        }

    def list_events(self, form):
        types = {value for name, value in form.items() if name.startswith("types[")}
        since, after = int(form.get("created[gte]", 0)), form.get("starting_after")
        older = self.events[: int(after[4:])] if after else self.events
        found = [each for each in older if each["created"] >= since and each["type"] in types]
        return _page(found, form)

    def list_refunds(self, form):
        intent = form.get("payment_intent")
        found = [dict(each) for each in self.refunds if each["payment_intent"] == intent]
        for each in found:
            if "expand[0]" not in form and (back := each.get("failure_balance_transaction")):
                each["failure_balance_transaction"] = back["id"]
        return _page(found, form)

    def list_disputes(self, form):
        return _page([*self.disputes.values()], form)

    def dispute(self, form, key):
        return 200, self.disputes[key]


def _move_money(dispute, takes_money=None):
    moves, now = dispute["balance_transactions"], int(time.time())
    if takes_money is None:
        takes_money = not dispute["status"].startswith(("warning_", "prevented"))
    if takes_money and not moves:
        moves.append({"amount": -dispute["amount"], "created": now})
    if dispute["status"] == "won":
        moves.append({"amount": dispute["amount"], "created": now})


def _page(found, form):
    size = int(form.get("limit", 10))
    return 200, {"object": "list", "data": found[::-1][:size], "has_more": len(found) > size}
