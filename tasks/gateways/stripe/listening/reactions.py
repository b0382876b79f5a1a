"""What each of Stripe's events leads to. Stripe is read first, and then a transaction starts."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from uuid import UUID

from domain import commands
from domain.commands.payment_seen import adopt_payment, ask_about_debit
from domain.commands.record_refund import MoneyBack
from domain.errors import Refusal
from domain.model.book import Payment
from domain.model.states import BillKind, RefundKind, SourceType
from domain.model.subscription import SYSTEM_USER, Cause, Subscription
from persistence.billing import method_setups, stripe_events
from persistence.lists import refunds
from tasks.commands.refunds import record_refund, reverse_refund
from tasks.gateways.stripe.documents import Intent
from tasks.gateways.stripe.listening.events import Feed, Hint, Movement
from tasks.gateways.stripe.listening.setups import answer_setups
from tasks.runtime.services import Services
from tasks.runtime.work import Work


class NotYet(Exception):
    """A bill that it may be about has no answer yet."""


@dataclass(frozen=True)
class Reactions:
    services: Services
    feed: Feed
    starts_at: datetime  # Money that moved before this is not recorded.

    def to(self, hint: Hint, event_id: str) -> str | None:
        """Returns what an operator has to be told, if anything."""
        cause = Cause(SYSTEM_USER, SourceType.INTEGRATION, event_id)
        if hint.type.startswith("payment_intent."):
            return self._payment_ended(hint, cause)
        if hint.type.startswith(("charge.", "refund.")):
            return self._money_moved(hint, cause)
        self._method_changed(hint, cause)
        return None

    def _method_changed(self, hint: Hint, cause: Cause) -> None:
        customer = hint.data.object.customer
        if hint.type == "customer.updated" and hint.changes_the_default:
            customer = hint.data.object.id
        if customer is None:
            return
        if self.services.transact(lambda work: method_setups.hurry(work.db, customer)):
            answer_setups(self.services)  # First, or the retry would go to the old method.
        unpaid = self.services.look(partial(stripe_events.unpaid_of, customer_id=customer))
        if not unpaid or not (method := self.feed.saved_method(hint)):
            return
        authenticated = hint.type == "setup_intent.succeeded"

        def tell(work: Work) -> None:
            for subscription in work.subscriptions.lock(unpaid):
                if subscription.operation and subscription.operation.lease_until:
                    raise NotYet  # That attempt may have chosen the old method.
                now = subscription.present(work.now)
                commands.method_changed(
                    subscription, cause, now, method.id, authenticated, card=method.card
                )
            work.save()

        self.services.transact(tell)

    def _payment_ended(self, hint: Hint, cause: Cause) -> str | None:
        was = hint.data.object
        entitlement_id = was.metadata.entitlement if was.metadata else None
        if entitlement_id is None or self._paid_operation(was.id, entitlement_id):
            return None

        def ask(work: Work) -> bool:
            """False if the entitlement is another installation's."""
            for subscription in work.subscriptions.lock([entitlement_id]):
                ask_about_debit(subscription, was.id, work.now)
                work.save()
                return True
            return False

        is_known = self.services.transact(ask)
        is_from_a_worker = was.metadata is not None and was.metadata.statement_id is not None
        if not is_known or is_from_a_worker or hint.type != "payment_intent.succeeded":
            return None
        intent = self.feed.intent(was.id)
        try:
            self.services.transact(partial(self._adopt, intent, cause))
        except Refusal as refusal:
            return (
                f"The Stripe payment {intent.id} for subscription {entitlement_id} was not "
                f"adopted. {refusal.message} Refund it, or record it by hand."
            )
        return None

    def _adopt(self, intent: Intent, cause: Cause, work: Work) -> None:
        about, gateway = intent.metadata, self.services.settings.gateway
        entitlement_id, period = about.entitlement, about.period
        is_renewal = about.bill_kind is BillKind.RENEWAL
        if intent.status != "succeeded" or not is_renewal or not (entitlement_id and period):
            return
        subscription = work.lock_entitlement(entitlement_id)
        if stripe_events.operation_paid_by(work.db, intent.id, entitlement_id):
            return
        if _awaits_an_answer(subscription):
            raise NotYet
        assert gateway is not None
        payment = Payment(entitlement_id, *period, intent.total, intent.id)
        adopt_payment(subscription, payment, intent.customer, gateway, cause, work.now)
        work.save(records_money=True)

    def _money_moved(self, hint: Hint, cause: Cause) -> str | None:
        was = hint.data.object
        if was.payment_intent is None:
            return None
        entitlement_id = self.feed.intent(was.payment_intent).metadata.entitlement
        # In this order, so that a payment which is recorded in between is not missed.
        is_unanswered = entitlement_id is not None and self.services.transact(
            lambda work: any(map(_awaits_an_answer, work.subscriptions.lock([entitlement_id])))
        )
        operation_id = self._paid_operation(was.payment_intent, entitlement_id)
        if operation_id is None:
            if is_unanswered:
                raise NotYet
            return None
        is_dispute = hint.type.startswith("charge.dispute.")
        moved = (
            self.feed.chargebacks(was.id) if is_dispute else self.feed.refunds(was.payment_intent)
        )
        notes = []
        for each in moved:
            try:
                own = replace(cause, external_reference=each.reference)
                self._record(operation_id, each, own)
                note = self.services.transact(partial(_reverse, operation_id, each, own))
            except Refusal as refusal:
                note = f"was not recorded. {refusal.message}"
            if note:
                what = "dispute" if is_dispute else "refund"
                notes.append(
                    f"The Stripe {what} {each.reference} of operation {operation_id} {note}"
                )
        return " ".join(notes) or None

    def _record(self, operation_id: UUID, moved: Movement, cause: Cause) -> None:
        is_recorded = self.services.look(lambda db: refunds.by_reference(db, moved.reference))
        if is_recorded or moved.left_at is None or moved.left_at < self.starts_at:
            return
        left_at = moved.left_at

        def record(work: Work) -> None:
            back = MoneyBack(moved.amount, moved.kind, min(left_at, work.now))
            record_refund(work, operation_id, back, cause)

        self.services.transact(record)

    def _paid_operation(self, payment_id: str, entitlement_id: UUID | None) -> UUID | None:
        return self.services.look(
            lambda db: stripe_events.operation_paid_by(db, payment_id, entitlement_id)
        )


def _reverse(operation_id: UUID, moved: Movement, cause: Cause, work: Work) -> str | None:
    if moved.came_back_at is None:
        return None
    if earlier := refunds.by_reference(work.db, moved.reference):
        reverse_refund(work, operation_id, earlier, min(moved.came_back_at, work.now), cause)
    if moved.kind is RefundKind.CHARGEBACK:
        return "was won. If it suspended the subscription, you can resume that."
    if moved.failure == "charge_for_pending_refund_disputed":
        return "was stopped by a dispute of the payment. Do not refund it again."
    if moved.failure in ("canceled", "merchant_request"):
        return "was cancelled, so the customer got nothing back."
    return "did not reach the customer. Pay them back another way."


def _awaits_an_answer(subscription: Subscription) -> bool:
    return any(job.unanswered_charge for job in subscription.jobs)
