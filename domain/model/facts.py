"""What was asked for, or what happened. Each is one value, which is replaced whole or removed."""

from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal

from domain.calendar import parse_term
from domain.catalog.terms import GivenDiscount, Money, Terms
from domain.model.states import AnnouncementKind, SourceType
from domain.pricing.bills import Itemized, bill_of
from domain.pricing.lines import Lines
from domain.pricing.purchases import Purchase


@dataclass(frozen=True, slots=True)
class Request:
    """Somebody asked for an attempt, in place of the schedule."""

    by: str
    at: datetime
    source_type: SourceType
    correlation_id: str | None = None
    source_data: str | None = None
    external_reference: str | None = None
    starts_at: datetime | None = None  # Where the period starts, if not at the last one's end.
    is_backdated: bool = False  # It named a start that had passed, so it means that very period.
    is_answered: bool = False  # Later attempts are the schedule's again.


@dataclass(frozen=True, slots=True)
class Cancellation:
    at: datetime
    by: str
    reason: str | None = None


@dataclass(frozen=True, slots=True)
class Pause:
    at: datetime
    until: datetime | None = None


@dataclass(frozen=True, slots=True)
class Method:
    """A payment method, as its gateway describes it."""

    id: str
    kind: str | None = None  # Such as "card" or "sepa_debit".
    brand: str | None = None
    last4: str | None = None
    expiry_year: int | None = None
    expiry_month: int | None = None
    fingerprint: str | None = None

    @property
    def card(self) -> str:
        """Stays the same when a card, or a bank account, is saved again under a new id."""
        return self.fingerprint or self.id

    def has_expired(self, now: datetime) -> bool:
        year, month = self.expiry_year, self.expiry_month
        return year is not None and month is not None and (year, month) < (now.year, now.month)


@dataclass(frozen=True, slots=True)
class Tries:
    """What `Dunning` had counted for a card when another took its place."""

    card: str
    declined_at: tuple[datetime, ...] = ()
    most_retries: int | None = None
    limited_declines: int = 0
    advised_until: datetime | None = None


@dataclass(frozen=True, slots=True)
class Dunning:
    """The first decline sets its dates. Only a new period ends it."""

    grace_ends_at: datetime
    retry_dates: tuple[datetime, ...] = ()
    was_warned: bool = False  # That access is about to end.
    has_waited: bool = False  # Grace was lengthened for a network's advice, which happens once.
    other_cards: tuple[Tries, ...] = ()
    card: str | None = None  # Whose counts and wait these are, if the gateway has said:
    declined_at: tuple[datetime, ...] = ()  # The latest declines, oldest first.
    most_retries: int | None = None  # What the network of the last decline allows.
    limited_declines: int = 0  # Those that came with such a limit.
    advised_until: datetime | None = None  # The last decline's wait, which outlasts a cancel.

    @property
    def retries_are_used(self) -> bool:
        return self.most_retries is not None and self.limited_declines > self.most_retries


@dataclass(frozen=True, slots=True)
class DeclinedMethod:
    """A payment method that was declined for good."""

    id: str
    fingerprint: str  # Only the gateway reads it, to tell whether the method has changed since.


@dataclass(frozen=True, slots=True)
class Backlog:
    """Periods that were over, but not billed, when the terms changed. They keep the old ones."""

    purchase: Purchase
    until: datetime


@dataclass(frozen=True, slots=True)
class ChangedDebt:
    """What a period was to cost, before its terms were changed in grace."""

    amount: Decimal  # Before any discount, since one that is given is no escape.
    term: str
    grace_ends_at: datetime
    drawn: tuple[tuple[str, Decimal], ...] = ()  # Of each limit, when that period began.


@dataclass(frozen=True, slots=True)
class Fall:
    """Back to the model's free plan. It stands until a priced period or a trial begins."""

    terms: Terms  # Those that were left.
    currency: str | None = None  # None if they cost nothing.
    at: datetime | None = None  # None while it has expired, with a bill still in question.


@dataclass(frozen=True, slots=True)
class UsedKeys:
    """How many idempotency keys a period has used up without being paid for."""

    starts_at: datetime
    ends_at: datetime
    count: int


@dataclass(frozen=True, slots=True)
class Upgrade:
    """What an upgrade bills and buys. Only a late payment changes its dates."""

    purchase: Purchase  # A whole period on the new terms.
    total: Money  # The bill, without `carried`.
    old_price: Decimal  # What the present period counts for.
    starts_at: datetime
    ends_at: datetime
    starts_a_period: bool  # Or it is for the rest of the present one.
    closes_at: datetime  # If it has not been sent by then.
    keeps_scheduled: bool = False  # See `earlier_choices`.
    lines: Lines = ()  # Of the bill. Without any, it is one line of the plan.
    sold_for: Decimal | None = None  # The present period's amount at the request.
    carried: Decimal = Decimal(0)  # Its bill's `carried` line.
    overpaid: Decimal = Decimal(0)  # The part of `total` that a checkout took beyond the price.
    payment_method_id: str | None = None  # It becomes the subscription's only once it has paid.
    is_trial: bool = False  # The period that it starts is one.
    discount: GivenDiscount | None = None  # A new one, which is given once it is paid.
    tries: Tries | None = None  # Of its card, if that was declined with the advice to wait.

    @property
    def bill(self) -> Itemized:
        return bill_of(self.billed, self.carried)

    @property
    def billed(self) -> Purchase:
        return replace(self.purchase, total=self.total, lines=self.lines)


@dataclass(frozen=True, slots=True)
class PackOrder:
    """What a pack bills and brings. Its period starts and ends at the purchase."""

    key: str
    limit: str
    credits: Decimal  # Of all that were bought.
    terms: Terms  # The subscription's plan and seats,
    term: str  # and its term. The bill only names them.
    total: Money  # The bill, without `carried`.
    lines: Lines
    starts_at: datetime
    lasts: str | None = None  # None is for ever.
    carried: Decimal = Decimal(0)  # Its bill's `carried` line.
    expires_at: datetime | None = None  # Of the credits, once they have come.

    @property
    def ends_at(self) -> datetime:
        return self.starts_at

    @property
    def bill(self) -> Itemized:
        return bill_of(self.billed, self.carried)

    @property
    def billed(self) -> Purchase:
        return Purchase(self.terms, self.term, {}, self.total, self.lines)


@dataclass(frozen=True, slots=True)
class Undone:
    """It was taken back. An upgrade's period is then gone, so MRR reads the old price here."""

    at: datetime
    term: str
    price: Money | None = None


@dataclass(frozen=True, slots=True)
class Setback:
    """The last attempt did not renew. This stands until the next attempt, or a request for one."""

    at: datetime
    not_before: datetime | None = None  # None if nothing is to be tried again by itself.
    declined: bool = False
    priced: bool = True
    asked_to_pay: bool = False  # Billing was called, and not to withdraw the payment.


@dataclass(frozen=True, slots=True)
class Outage:
    """Attempts in a row that billing has not answered."""

    attempts: int
    backoff_until: datetime | None = None


@dataclass(frozen=True, slots=True)
class Reminder:
    """The last one that was sent."""

    at: datetime
    bill_at: datetime  # Or when the subscription ends.
    total: Money | None = None
    price: Money | None = None  # `total` without what was carried. Earlier releases had none.


@dataclass(frozen=True, slots=True)
class NextBill:
    """What a customer can expect."""

    as_of: datetime
    date: datetime  # Of the bill, or else of the subscription's end. It may have passed.
    total: Money | None = None  # None if no bill is to come.


@dataclass(frozen=True, slots=True)
class Announcement:
    """Of a bill to come."""

    kind: AnnouncementKind
    at: datetime
    terms: Terms
    total: Money
    previous: Money | None  # What they were last told, or last paid.
    is_notice: bool = False  # The one that a higher price needs.
    is_repeat: bool = False  # They have been told of this price.


@dataclass(frozen=True, slots=True)
class ListPrice:
    """A plan's price for one seat, as the catalog had it."""

    plan_key: str
    term: str
    price: Money | None = None
    # Of a price that a customer knows: since when the catalog has had a higher one, unannounced.
    raised_at: datetime | None = None
    notice_was_refused: bool = False  # So a bill has kept this price.

    def is_for(self, terms: Terms) -> bool:
        is_in_their_currency = self.price is None or terms.listed_in in (None, self.price.currency)
        return self.plan_key == terms.plan_key and is_in_their_currency

    def exceeds(self, other: "ListPrice") -> bool:
        """For one bill, or for a day."""
        if self.price is None or other.price is None:
            return self.price is not None
        if self.price.currency != other.price.currency or self.price.amount > other.price.amount:
            return True
        ours, theirs = (parse_term(each.term).average_length for each in (self, other))
        tick = ours.resolution
        return self.price.amount * (theirs // tick) > other.price.amount * (ours // tick)


@dataclass(frozen=True, slots=True)
class Delivery:
    """What a notice in the outbox waits for."""

    until: datetime
    by_mail: bool
    event_number: int | None = None
    is_event_delivered: bool = False
    is_refused: bool = False  # By the recipient's side, at the last attempt.
    word_before: NextBill | None = None  # Which stands again if the notice never goes out.


@dataclass(frozen=True, slots=True)
class Notice:
    """Of a higher price. Once sent, it allows that price for every bill from `bill_at` on."""

    price: ListPrice
    due_at: datetime
    bill_at: datetime
    is_sent: bool = False
    stored_at: datetime | None = None
    awaited: Delivery | None = None  # It is sent, but has not gone out yet.
    is_untold: bool = False  # There was no way to tell the customer.
