"""Operators who keep using the API, whatever else is going on."""

import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

import httpx

from tests.chaos.payments import Payments
from tests.support.processes import operator_of

SPARED = "spared"  # Starts the id of an owner whom a fault needs to keep renewing.
_STOPS = ("cancel", "revoke", "pause", "extend")  # Rationed, or too little would be left to renew.
_ACTIONS = (
    {"retry": 5, "invoice": 4, "consume": 3, "upgrade": 3, "undo": 4}
    | dict.fromkeys(("change", "cancel", "record-payment", "record-refund"), 2)
    | dict.fromkeys(
        ("adjust", "update", "uncancel", "revoke", "pause", "extend", "shorten", "reverse"), 1
    )
)


class Operators:
    def __init__(self, rig, seed, most_stops):
        self.api = operator_of(rig.world, f"http://127.0.0.1:{rig.port}")
        self.done, self.statuses = Counter(), Counter()
        self.away = threading.Lock()  # They wait while a fault holds it.
        self._cancelled, self._extended, self._consumed = [], [], []
        self._random, self._most_stops, self._rig = random.Random(seed), most_stops, rig
        self.payments = Payments(rig, self._random, self._post, SPARED)

    @contextmanager
    def at_work(self):
        over = threading.Event()

        def work():
            while not over.wait(0.15):
                with self.away, suppress(httpx.TransportError):
                    self._act()

        with ThreadPoolExecutor() as pool:
            working = pool.submit(work)
            try:
                yield
            finally:
                over.set()
        working.result()  # A run whose operators stopped early must not pass.

    def resolve_from_the_book(self):
        """An endpoint is not asked again about these, so the runbook has them looked up."""
        query = """
            SELECT o.id FROM charges AS c JOIN statements AS s ON s.id = c.statement_id
              JOIN operations AS o ON o.id = s.operation_id
             WHERE c.state = 'Unknown' AND c.gateway = 'endpoint' AND o.lease_until IS NULL
               AND (o.status = 'Cancelled' OR o.held OR o.failure_code = 'outcome_unknown')
        """
        unknown = self._rig.sql(query)  # First, so that the book is no older than the list.
        paid = {bill["RenewalOperationId"] for bill in list(self._rig.billing.charges.values())}
        for (operation,) in unknown:
            self._post("resolve", f"/renewal-operations/{operation}", Paid=str(operation) in paid)

    def cancel_and_uncancel(self, entitlement):
        for action in ("cancel", "uncancel"):
            self.api.post(f"/entitlements/{entitlement}/{action}", json={}).raise_for_status()

    def _act(self):
        self.done["dispute"] += self.payments.dispute()
        if self._random.random() < 0.15:  # Whether or not anything has failed.
            self.payments.buy()
        status = self._random.choice(["Failed", "Processing"])
        listed = self.api.get("/renewal-operations", params={"Status": status, "PageSize": 5})
        self.statuses[listed.status_code] += 1
        if not (listed.is_success and (items := listed.json()["Data"]["Items"])):
            return
        item = self._random.choice(items)
        operation, entitlement = (
            f"/renewal-operations/{item['Id']}",
            f"/entitlements/{item['EntitlementId']}",
        )
        action = self._random.choices(list(_ACTIONS), _ACTIONS.values())[0]
        if action == "retry":
            self._post(action, operation)
        elif action in ("consume", "adjust", "reverse"):
            self._change_a_balance(action, f"{entitlement}/quantity")
        elif action == "uncancel" and self._cancelled:
            self._post(action, self._cancelled.pop())
        elif action == "shorten":
            self._shorten()
        elif action == "upgrade":
            self.payments.upgrade()
        elif action == "invoice":
            self.payments.invoice()
        elif action == "record-refund":
            self.payments.record_refund()
        elif action == "undo":
            self.payments.undo()
        elif self._is_spared(item["EntitlementId"]):
            return
        elif action == "record-payment":
            self.payments.record_payment(item["Id"])
        elif action in ("change", "update"):
            self._post(action, entitlement, **self._body(action))
        elif sum(self.done[each] for each in _STOPS) < self._most_stops():
            body = self._body(action)
            done = self._post(action, entitlement, **body)
            if action == "cancel":
                self._cancelled.append(entitlement)
            elif action == "extend" and done:
                self._extended.append((entitlement, datetime.fromisoformat(body["UntilUtc"])))

    def _change_a_balance(self, action, path):
        exports = {"LimitKey": "exports", "Quantity": 7}
        if action == "consume":
            if entry := self._post(action, path, **exports):
                self._consumed.append((path, entry["Id"]))
        elif action == "adjust":
            expiry = self._rig.now + timedelta(self._random.choice([1, 40]))
            kind = self._random.choice([{"Lasting": True}, {"ExpiresAtUtc": expiry.isoformat()}])
            self._post(action, path, **exports, **kind)
        elif self._consumed:  # From this period or an earlier one, in part or in whole.
            path, entry = self._consumed.pop(self._random.randrange(len(self._consumed)))
            part = self._random.choice([{}, {"Quantity": 3}])
            self._post(action, path, ConsumeLedgerEntryId=entry, **part)

    def _shorten(self):
        if self._extended:
            entitlement, until = self._extended.pop()
            earlier = (until - timedelta(hours=12)).isoformat()
            self._post("extend", entitlement, "shorten", UntilUtc=earlier, Shorten=True)

    def _body(self, action):
        choose = self._random.choice
        if action == "change":
            return {"Seats": choose([1, 2, 3]), "When": choose(["now", "renewal"])}
        if action == "update":
            return {"TimeZone": choose(["Europe/Paris", "Asia/Tokyo"])}
        if action in ("pause", "extend"):
            days = 1 if action == "pause" else 10  # Or the clock leaps past it before a Shorten.
            return {"UntilUtc": (self._rig.now + timedelta(days)).isoformat()}
        return {}

    def _is_spared(self, entitlement):
        ((owner,),) = self._rig.sql(
            "SELECT owner_id FROM entitlements WHERE id = :id", id=entitlement
        )
        return owner.startswith(SPARED)

    def _post(self, action, path, counted_as=None, **body):
        answer = self.api.post(f"{path}/{action}", json=body)
        self.statuses[answer.status_code] += 1
        self.done[counted_as or action] += answer.is_success
        return answer.json()["Data"] if answer.is_success else None
