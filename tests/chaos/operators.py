"""Operators who keep using the API, whatever else is going on."""

import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx

from tests.support.processes import operator_of

SPARED = "spared"  # Starts the id of an owner whom a fault needs to keep renewing.


class Operators:
    def __init__(self, rig, seed, most_stops):
        self.api = operator_of(rig.world, f"http://127.0.0.1:{rig.port}")
        self.done, self.statuses = Counter(), Counter()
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
        """A cancelled renewal is never sent again, so the runbook has its outcome looked up."""
        query = """SELECT operation_id FROM statements JOIN operations AS o ON o.id = operation_id
                     JOIN charges AS c ON c.statement_id = statements.id
                    WHERE c.state = 'Unknown' AND o.status = 'Cancelled'"""
        paid = {bill["RenewalOperationId"] for bill in self._rig.billing.charges.values()}
        for (operation,) in self._rig.sql(query):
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
        action = self._random.choices(["retry", "consume", "cancel", "revoke"], [5, 3, 1, 1])[0]
        if action == "retry":
            self._post(action, operation)
        elif action == "consume":
            self._post(action, f"{entitlement}/quantity", LimitKey="exports", Quantity=7)
        elif self._may_stop(item["EntitlementId"]):
            self._post(action, operation if action == "cancel" else entitlement)

    def _may_stop(self, entitlement):
        if self.done["cancel"] + self.done["revoke"] >= self._most_stops():
            return False
        ((owner,),) = self._rig.sql(
            "SELECT owner_id FROM entitlements WHERE id = :id", id=entitlement
        )
        return not owner.startswith(SPARED)

    def _post(self, action, path, **body):
        answer = self.api.post(f"{path}/{action}", json=body)
        self.statuses[answer.status_code] += 1
        self.done[action] += answer.is_success
