"""Operators who keep using the API, whatever else is going on."""

import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import timedelta

import httpx

from tests.support.processes import operator_of

SPARED = "spared"  # Starts the id of an owner whom a fault needs to keep renewing.
_STOPS = ("cancel", "revoke", "pause", "extend")  # Rationed, or too little would be left to renew.
_ACTIONS = {"retry": 5, "consume": 3, "change": 2, "cancel": 2} | dict.fromkeys(
    ("adjust", "update", "uncancel", "revoke", "pause", "extend"), 1
)


class Operators:
    def __init__(self, rig, seed, most_stops):
        self.api = operator_of(rig.world, f"http://127.0.0.1:{rig.port}")
        self.done, self.statuses = Counter(), Counter()
        self._cancelled = []
        self._random, self._most_stops, self._rig = random.Random(seed), most_stops, rig

    @contextmanager
    def at_work(self):
        over = threading.Event()

        def work():
            while not over.wait(0.15):
                with suppress(httpx.TransportError):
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

    def _act(self):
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
        elif action in ("consume", "adjust"):
            lasting = {"Lasting": True} if action == "adjust" else {}
            self._post(action, f"{entitlement}/quantity", LimitKey="exports", Quantity=7, **lasting)
        elif action == "uncancel" and self._cancelled:
            self._post(action, self._cancelled.pop())
        elif self._is_spared(item["EntitlementId"]):
            return
        elif action in ("change", "update"):
            self._post(action, entitlement, **self._body(action))
        elif sum(self.done[each] for each in _STOPS) < self._most_stops():
            self._post(action, entitlement, **self._body(action))
            if action == "cancel":
                self._cancelled.append(entitlement)

    def _body(self, action):
        choose = self._random.choice
        if action == "change":
            return {"Seats": choose([1, 2, 3]), "When": choose(["now", "renewal"])}
        if action == "update":
            return {"TimeZone": choose(["Europe/Paris", "Asia/Tokyo"])}
        if action in ("pause", "extend"):
            return {"UntilUtc": (self._rig.now + timedelta(days=1)).isoformat()}
        return {}

    def _is_spared(self, entitlement):
        ((owner,),) = self._rig.sql(
            "SELECT owner_id FROM entitlements WHERE id = :id", id=entitlement
        )
        return owner.startswith(SPARED)

    def _post(self, action, path, **body):
        answer = self.api.post(f"{path}/{action}", json=body)
        self.statuses[answer.status_code] += 1
        self.done[action] += answer.is_success
