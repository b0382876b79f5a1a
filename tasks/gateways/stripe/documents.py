"""The parts of Stripe's replies that we rely on. The SDK passes on any 200 unchecked."""

from datetime import datetime
from uuid import UUID

from pydantic import BaseModel, ConfigDict

from domain.catalog.terms import Money
from domain.model.facts import Method
from domain.model.states import BillKind
from tasks.gateways.interface import storable
from tasks.gateways.stripe.amounts import from_minor_units


class Document(BaseModel):
    model_config = ConfigDict(from_attributes=True, frozen=True, hide_input_in_errors=True)


class Card(Document):
    """Or a bank account, which has the first two."""

    last4: str | None = None
    fingerprint: str | None = None
    brand: str | None = None
    exp_month: int | None = None
    exp_year: int | None = None


class MethodDetails(Document):
    type: str | None = None
    card: Card | None = None
    sepa_debit: Card | None = None
    us_bank_account: Card | None = None
    bacs_debit: Card | None = None
    acss_debit: Card | None = None
    au_becs_debit: Card | None = None

    @property
    def details(self) -> str:
        """What an issuer or a customer can change of a saved card. Empty if it is unknown."""
        card = self.card
        return f"{card.last4} {card.exp_month}/{card.exp_year}" if card else ""


class PaymentMethod(MethodDetails):
    id: str
    created: int = 0
    customer: str | None = None  # None once it has been removed.

    @property
    def described(self) -> Method:
        debits = self.sepa_debit, self.us_bank_account, self.bacs_debit, self.acss_debit
        it = next(filter(None, (self.card, *debits, self.au_becs_debit)), Card())
        return Method(
            self.id,
            kind=storable(self.type, 50),
            brand=storable(it.brand, 50),
            last4=storable(it.last4, 4),
            expiry_year=it.exp_year,
            expiry_month=it.exp_month,
            fingerprint=storable(it.fingerprint, 100),
        )


class PaymentError(Document):
    code: str | None = None
    decline_code: str | None = None
    advice_code: str | None = None
    network_advice_code: str | None = None
    message: str | None = None
    payment_method: PaymentMethod | None = None


class ChargeOutcome(Document):
    reason: str | None = None
    network_advice_code: str | None = None
    advice_code: str | None = None


class Charge(Document):
    status: str
    failure_code: str | None = None
    failure_message: str | None = None
    outcome: ChargeOutcome | None = None
    payment_method: str | None = None
    payment_method_details: MethodDetails | None = None

    @property
    def method(self) -> PaymentMethod | None:
        if self.payment_method is None:
            return None
        used = self.payment_method_details or MethodDetails()
        return PaymentMethod(id=self.payment_method, **dict(used))


class Metadata(Document):
    """What we write on an intent. On one that somebody else made, it is all None."""

    entitlement_id: str | None = None
    period_starts_at: str | None = None
    period_ends_at: str | None = None
    statement_id: str | None = None
    kind: str | None = None  # Earlier releases wrote none, and billed only renewals.

    @property
    def bill_kind(self) -> BillKind:
        return next((each for each in BillKind if each == self.kind), BillKind.RENEWAL)

    @property
    def entitlement(self) -> UUID | None:
        try:
            return UUID(self.entitlement_id or "")
        except ValueError:
            return None

    @property
    def period(self) -> tuple[datetime, datetime] | None:
        try:
            starts_at = datetime.fromisoformat(self.period_starts_at or "")
            ends_at = datetime.fromisoformat(self.period_ends_at or "")
        except ValueError:
            return None
        return (starts_at, ends_at) if starts_at.tzinfo and ends_at.tzinfo else None


class Intent(Document):
    id: str
    status: str
    amount: int
    currency: str
    customer: str | None
    livemode: bool
    created: int
    metadata: Metadata
    payment_method: str | None = None  # A failed try clears it.
    last_payment_error: PaymentError | None = None
    latest_charge: Charge | str | None = None  # Only its id, unless it was asked for.

    @property
    def total(self) -> Money:
        return Money(from_minor_units(self.amount, self.currency), self.currency.upper())

    @property
    def charged(self) -> Method | None:
        method = self.latest_charge.method if isinstance(self.latest_charge, Charge) else None
        return method.described if method else None

    @property
    def failure(self) -> PaymentError | None:
        """Why its last try failed. A cancel clears the error, but the charge keeps the reason."""
        charge = self.latest_charge
        if self.last_payment_error or not isinstance(charge, Charge) or charge.status != "failed":
            return self.last_payment_error
        outcome = charge.outcome or ChargeOutcome()
        return PaymentError(
            code=charge.failure_code,
            decline_code=outcome.reason,
            advice_code=outcome.advice_code,
            network_advice_code=outcome.network_advice_code,
            message=charge.failure_message,
            payment_method=charge.method,
        )


class IntentPage(Document):
    data: list[Intent]
    has_more: bool


class InvoiceSettings(Document):
    default_payment_method: str | None = None


class Customer(Document):
    id: str
    deleted: bool = False
    default_source: str | None = None
    invoice_settings: InvoiceSettings | None = None


class PaymentMethodPage(Document):
    data: list[PaymentMethod]


class SetupIntent(Document):
    status: str
    created: int
    mandate: str | None = None


class SetupIntentPage(Document):
    data: list[SetupIntent]


class Session(Document):
    id: str


class SessionPage(Document):
    data: list[Session]
