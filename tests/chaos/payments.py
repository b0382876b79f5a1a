"""Money outside the schedule: operators ask for it, and keep their own book of the answers."""

from collections import Counter
from decimal import Decimal
from uuid import uuid4

from tests.support.stripe_events import EventfulStripe

_RUNNING = """
    SELECT id, operation_id, seats FROM entitlements
     WHERE status = 'Active' AND ends_at > :now AND owner_id NOT LIKE :spared AND plan_key = :plan
     ORDER BY id DESC OFFSET :skip LIMIT 1
"""
_FREE_SHARE = "SELECT avg(CAST(plan_key = 'free' AS integer)) FROM entitlements"
_LATELY_PAID = """
    SELECT s.operation_id FROM statements AS s WHERE s.status = 'Issued'
     ORDER BY s.operation_id DESC OFFSET :skip LIMIT 1
"""
_OUTSIDE = """
    SELECT CAST(o.id AS text), c.amount, c.external_reference, EXISTS (
               SELECT FROM ledger AS l
                WHERE l.entitlement_id = o.entitlement_id AND l.operation_id = o.id
                  AND l.reason_code IN ('upgraded', 'pack_bought', 'paid_after_stop'))
      FROM operations AS o
      LEFT JOIN statements AS s ON s.operation_id = o.id
      LEFT JOIN charges AS c ON c.statement_id = s.id AND c.state = 'Paid'
     WHERE coalesce(o.upgrade, o.pack) IS NOT NULL
"""
_RECORDED = """
    SELECT c.external_reference, CAST(s.operation_id AS text)
      FROM charges AS c JOIN statements AS s ON s.id = c.statement_id
     WHERE c.external_reference IS NOT NULL
    UNION ALL
    SELECT r.external_reference, CAST(s.operation_id AS text)
      FROM refunds AS r JOIN statements AS s ON s.id = r.statement_id
"""
_REFUNDED_TOO_MUCH = """
    SELECT r.statement_id FROM refunds AS r GROUP BY 1 HAVING sum(r.amount) > (
        SELECT coalesce(sum(amount), 0) FROM charges
         WHERE statement_id = r.statement_id AND state = 'Paid')
"""
_DISPUTABLE = """
    SELECT c.payment_id, CAST(s.operation_id AS text)
      FROM charges AS c JOIN statements AS s ON s.id = c.statement_id
      JOIN operations AS o ON o.id = s.operation_id
      JOIN entitlements AS e ON e.id = o.entitlement_id
     WHERE c.state = 'Paid' AND c.payment_id IS NOT NULL AND c.refunded = 0
       AND e.owner_id NOT LIKE :spared AND c.payment_id <> ALL(:disputed) LIMIT 1
"""
_UNDOABLE = """
    SELECT CAST(replaced ->> 'operation_id' AS uuid) FROM entitlements
     WHERE replaced IS NOT NULL ORDER BY changed_at DESC LIMIT 1
"""
_UNDONE = """
    SELECT CAST(o.id AS text), o.undone IS NOT NULL, count(l.id) FROM operations AS o
      LEFT JOIN ledger AS l ON l.entitlement_id = o.entitlement_id AND l.operation_id = o.id
       AND l.particulars ->> 'kind' = 'undone'
     WHERE o.upgrade IS NOT NULL GROUP BY o.id
"""
_OPEN_INVOICES = """
    SELECT s.operation_id, c.period_key FROM charges AS c
      JOIN statements AS s ON s.id = c.statement_id
     WHERE c.state = 'Pending' AND c.gateway = 'elsewhere'
"""
_INVOICED_SHARE = "SELECT avg(CAST(pays_by_invoice AS integer)) FROM entitlements"
_CHARGES_FOR_A_DISPUTE = 40  # Each suspends a customer, and most have to go on renewing.
_CHECKOUT_TAKES = 1000  # More than any of these upgrades costs.


class Payments:
    """`post` answers None for a refusal, and raises if the answer was lost."""

    def __init__(self, rig, random, post, spared):
        self._rig, self._random, self._post, self._spared = rig, random, post, f"{spared}%"
        self._quoted = {}  # For each upgrade and pack, the amount that the API answered.
        self._undone = Counter()
        self.invoices_paid = 0
        self._sent, self._accepted = set(), {}  # References, the second with their operations.

    def upgrade(self, at_checkout=False):
        """From free to paid, or by one seat, and perhaps with add-ons."""
        is_first_payment = self._random.random() < 0.3 and self._may_take_a_free_one()
        if not (customer := self._running("free" if is_first_payment else "pro")):
            return
        body = {"PlanId": "pro", "Seats": customer.seats + 1}
        if self._random.random() < 0.5:
            body["Addons"] = {"more": self._random.choice([0, 1, 3])}
        if at_checkout or self._random.random() < 0.25:
            body |= {
                "Paid": True,
                "Amount": _CHECKOUT_TAKES,
                "ExternalReference": self._reference(),
            }
        if bill := self._post("upgrade", f"/entitlements/{customer.id}", **body):
            self._quoted[bill["RenewalOperationId"]] = Decimal(str(bill["Amount"]))
            if "Paid" in body:
                self._accepted[body["ExternalReference"]] = bill["RenewalOperationId"]

    def buy(self):
        """Each request is sent twice. An equal pack follows at once, and is a bill of its own."""
        if not (customer := self._running("pro")):
            return
        path = f"/entitlements/{customer.id}"
        for key in (str(uuid4()), str(uuid4())):
            sent = (self._post("buy", path, Pack="small", IdempotencyKey=key) for _ in range(2))
            bills = {each["RenewalOperationId"]: each["Amount"] for each in sent if each}
            assert len(bills) <= 1 and not bills.keys() & self._quoted.keys(), bills
            self._quoted |= {operation: Decimal(str(cost)) for operation, cost in bills.items()}

    def record_payment(self, due_operation):
        """Of a renewal that is being billed or dunned, or of one that is not due yet."""
        early = self._running("pro") if self._random.random() < 0.5 else None
        self._record_twice("record-payment", early.operation_id if early else due_operation)

    def invoice(self):
        """Pays the open ones, and moves a few customers to paying that way."""
        for operation, _ in self._rig.sql(f"{_OPEN_INVOICES} LIMIT 3"):
            self.invoices_paid += self._record_twice("record-payment", operation) in self._accepted
        ((share,),) = self._rig.sql(_INVOICED_SHARE)
        if share < 0.05 and (customer := self._running("pro")):
            self._post("update", f"/entitlements/{customer.id}", "invoice", PaysByInvoice=True)

    def record_refund(self):
        """Now and then it is more than is left of the payment."""
        for (operation,) in self._rig.sql(_LATELY_PAID, skip=self._random.randrange(5)):
            self._record_twice("record-refund", operation, Amount=self._random.choice([5, 20]))

    def undo(self):
        """Refunds an upgrade and takes it back. Every second refund then fails, and is carried."""
        if not self._rig.sql(_UNDOABLE):  # The clock leaps, so renewals soon supersede them.
            self.upgrade(at_checkout=True)
        for (operation,) in self._rig.sql(_UNDOABLE):
            path = f"/renewal-operations/{operation}"
            refund = self._record_twice("record-refund", operation)
            for counted_as in ("undo", "repeat"):
                if self._post("undo", path, counted_as):
                    self._undone[str(operation)] += 1
            if refund in self._accepted and self._random.random() < 0.5:
                self._sent.add(reversal := f"{refund}:reversed")
                if self._post("record-refund", path, "failed refund", Reverses=refund):
                    self._accepted[reversal] = str(operation)

    def dispute(self):
        """At Stripe, where every second one is won. True if it opened one."""
        stripe = self._rig.billing
        if not isinstance(stripe, EventfulStripe):
            return False
        if len(stripe.disputes) * _CHARGES_FOR_A_DISPUTE >= len(stripe.charges):
            return False
        disputed = [each["payment_intent"] for each in stripe.disputes.values()]
        for intent, operation in self._rig.sql(_DISPUTABLE, spared=self._spared, disputed=disputed):
            with stripe.lock:
                dispute = stripe.open_dispute(intent)
                references = [dispute["id"]]
                if len(disputed) % 2:
                    stripe.close_dispute(dispute, "won")
                    references.append(f"{dispute['id']}:reversed")
            self._sent.update(references)
            self._accepted |= dict.fromkeys(references, operation)
            return True
        return False

    def disputes_are_recorded(self):
        expected = {each for each in self._accepted if each.startswith("du_")}
        return not expected or expected <= {reference for reference, _ in self._rig.sql(_RECORDED)}

    def findings(self, bills):
        """`bills` are those that billing has charged."""
        charged = Counter((each["RenewalOperationId"], Decimal(each["Amount"])) for each in bills)
        times_charged = Counter(operation for operation, _ in charged.elements())
        for operation, amount, reference, is_applied in self._rig.sql(_OUTSIDE):
            times = times_charged[operation] + (reference is not None or amount == 0)
            if times != is_applied:
                yield f"Charged {times} times, in the ledger {is_applied:d}: operation {operation}"
            elif is_applied and amount and not (reference or charged[operation, amount]):
                yield f"Billing did not take the {amount} of operation {operation}."
            elif is_applied and amount != self._quoted.get(operation, amount):
                yield f"Operation {operation} cost {amount}, not {self._quoted[operation]}."
        for operation, is_undone, entries in self._rig.sql(_UNDONE):
            if (times := self._undone[operation]) > entries or entries != is_undone:
                yield f"Undone {times} times, in the ledger {entries}: upgrade {operation}"

        keys = {call.key for call in self._rig.billing.calls}
        for operation, key in self._rig.sql(_OPEN_INVOICES):
            if key in keys:
                yield f"Invoiced, and also sent to billing: operation {operation}"

        recorded = Counter(map(tuple, self._rig.sql(_RECORDED)))
        for reference, operation in recorded.keys() | self._accepted.items():
            if (times := recorded[reference, operation]) != 1 or reference not in self._sent:
                yield f"Recorded {times} times on operation {operation}: {reference}"
        for (statement,) in self._rig.sql(_REFUNDED_TOO_MUCH):
            yield f"More went back than was paid: statement {statement}"

    def _record_twice(self, action, operation, **body):
        """The second time must count for nothing."""
        path, reference = f"/renewal-operations/{operation}", self._reference()
        for counted_as in (action, "repeat"):
            if self._post(action, path, counted_as, ExternalReference=reference, **body):
                self._accepted[reference] = str(operation)
        return reference

    def _running(self, plan):
        skip = self._random.randrange(10)
        found = self._rig.sql(
            _RUNNING, now=self._rig.now, spared=self._spared, plan=plan, skip=skip
        )
        return found[0] if found else None

    def _may_take_a_free_one(self):
        """The run waits for free renewals after each fault, so most have to stay."""
        ((share,),) = self._rig.sql(_FREE_SHARE)
        return share > 0.4

    def _reference(self):
        self._sent.add(reference := str(uuid4()))
        return reference
