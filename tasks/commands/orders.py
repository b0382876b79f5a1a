"""An upgrade or a pack as it is asked for: run it, quote it, or run it as it was quoted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from uuid import UUID

from domain.commands.buy import Buy
from domain.commands.upgrade import CHECKOUT_TIME, UpgradeTo
from domain.errors import Conflict
from domain.model.subscription import Cause
from tasks.commands import confirming, payments
from tasks.commands.payments import UpgradeBill
from tasks.runtime.work import Work

# Any other refusal of what a dry run allowed means that the subscription has changed.
_OF_THE_REQUEST = ("amount_too_low", "duplicate_reference", "stale_row_version")


@dataclass(frozen=True, slots=True)
class Order:
    entitlement_id: UUID
    wanted: UpgradeTo | Buy
    cause: Cause
    paid: Decimal | None = None
    row_version: UUID | None = None
    request_key: str | None = None  # What a repeat of the request has too.

    def run(self, work: Work) -> UpgradeBill:
        id, wanted, cause = self.entitlement_id, self.wanted, self.cause
        paid, version, key = self.paid, self.row_version, self.request_key
        if isinstance(wanted, Buy):
            return payments.buy(
                work, id, wanted, cause, paid=paid, row_version=version, request_key=key
            )
        return payments.upgrade(work, id, wanted, cause, paid=paid, row_version=version)

    def quote(self, work: Work) -> tuple[UpgradeBill, str]:
        """Only for a rehearsal."""
        work.only_quotes = True
        bill = self.run(work)
        return bill, confirming.token_for(work, self._request, bill.basis)

    def run_as_quoted(self, work: Work, quote: str, answer: Callable[[UpgradeBill], str]) -> str:
        """A repeat gets the first `answer`."""

        def act() -> confirming.Done:
            try:
                bill = replace(self, request_key=quote).run(work)
            except Conflict as refusal:
                if refusal.code == "amount_too_low":  # It may have been enough when quoted.
                    basis = replace(self, paid=None).quote(work)[0].basis  # Undone either way.
                    confirming.check_unchanged(work, quote, self._request, basis)
                if refusal.code in _OF_THE_REQUEST:
                    raise
                raise confirming.stale(refusal.message.rstrip(".")) from None
            return confirming.Done(bill.basis, answer(bill))

        if self.paid is None:
            return confirming.confirmed(work, quote, self._request, act)
        payment = self.cause.external_reference or ""
        return confirming.confirmed(work, quote, self._request, act, CHECKOUT_TIME, payment)

    @property
    def _request(self) -> str:
        return f"{self.entitlement_id} {self.wanted}"
