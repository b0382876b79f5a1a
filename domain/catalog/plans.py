"""What is sold (plans, add-ons, packs and discounts) and how it is renewed (policies)."""

from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Final, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    StrictInt,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from domain.calendar import parse_term
from domain.catalog.numbers import bounded
from domain.catalog.terms import Money
from domain.errors import Invalid

NEVER: Final = "never"
UNLIMITED: Final = "unlimited"

_LONGEST = timedelta(days=100 * 366)
_MOST_REFILLS = 10_000  # In one period. Each writes to the ledger; hourly for a year fits.


def _checked_duration(text: object) -> str:
    try:
        term = parse_term(str(text))
    except Invalid as refusal:
        raise ValueError(refusal.message) from None
    if term.average_length > _LONGEST:
        raise ValueError("a duration is at most 100 years")
    return str(text)


def _checked_term(text: object) -> str:
    checked = _checked_duration(text)
    if parse_term(checked).average_length < timedelta(seconds=1):
        raise ValueError("a term is at least one second; P1M is one month")
    return checked


def _checked_refill(text: object) -> str:
    if text == NEVER:
        return NEVER
    try:
        return _checked_term(text)
    except ValueError:
        message = 'write "never", or a duration from a second to 100 years, like "P1M"'
        raise ValueError(message) from None


def _bounded_unless_stored(value: object, info: ValidationInfo) -> object:
    """Only a stored plan comes as JSON. It may be older than the bound, and must still renew."""
    return value if info.mode == "json" else bounded(value)


def _checked_quantity(value: object, info: ValidationInfo) -> object:
    if isinstance(value, str) and not any(map(str.isdigit, value)):
        if value != UNLIMITED:
            raise ValueError('a quantity is a number, or "unlimited"')
        return value
    return _AMOUNT.validate_python(_bounded_unless_stored(value, info))


def _fixed_length(text: object) -> timedelta:
    term = parse_term(_checked_duration(text))
    if term.months:
        raise ValueError("months and years have no fixed length; use days (P30D) or minutes (PT1M)")
    return term.average_length


def _checked_key(text: str) -> str:
    if not (0 < len(text) <= 100 and text.isprintable() and text == text.strip()):
        raise ValueError("a key is 1 to 100 printable characters, with no space at either end")
    return text


def _checked_name(text: str) -> str:
    if not text.strip() or len(text) > 200 or "\0" in text:
        raise ValueError("a name is 1 to 200 characters")
    return text


def _checked_currency(text: str) -> str:
    if not (len(text) == 3 and text.isascii() and text.isalpha() and text.isupper()):
        raise ValueError("a currency is three capital letters, like EUR")
    return text


Wait = Annotated[
    timedelta,
    BeforeValidator(_fixed_length),
    PlainSerializer(lambda wait: f"PT{wait.total_seconds():f}S"),
]
Key = Annotated[str, AfterValidator(_checked_key)]
Currency = Annotated[str, AfterValidator(_checked_currency)]
Name = Annotated[str, AfterValidator(_checked_name)]
_InRange = Annotated[Decimal, Field(ge=0, lt=10**15, decimal_places=6)]
Amount = Annotated[_InRange, BeforeValidator(_bounded_unless_stored)]
_AMOUNT = TypeAdapter[Decimal](_InRange)


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Policy(_Section):
    auto_renew: StrictBool = True
    grace: Wait = timedelta(days=7)
    decline_waits: tuple[Wait, ...] = (timedelta(days=1), timedelta(days=2), timedelta(days=3))
    outage_first_wait: Wait = timedelta(seconds=30)
    outage_longest_wait: Wait = timedelta(hours=1)
    outage_attempts: Annotated[StrictInt, Field(ge=1, le=100_000)] = 20
    catch_up: Literal["latest", "all"] = "latest"
    max_catch_up: Annotated[StrictInt, Field(ge=1, le=100_000)] = 3
    after_lapse: Literal["fresh_period", "keep_anchor"] = "fresh_period"
    pending_grace: Wait | None = None
    on_chargeback: Literal["suspend", "ignore"] = "suspend"
    price_notice: Wait | None = None
    remind_before: Annotated[tuple[Wait, ...], Field(max_length=20)] = ()
    least_bill: Annotated[dict[Currency, Amount], Field(max_length=200)] = {}

    @model_validator(mode="after")
    def _outage_waits_grow(self) -> "Policy":
        if not timedelta(0) < self.outage_first_wait <= self.outage_longest_wait:
            raise ValueError("outage_first_wait must be above zero and at most outage_longest_wait")
        return self


class Model(_Section):
    name: Name
    exclusive: StrictBool = False  # An owner has one live subscription in it.
    one_trial: StrictBool = False
    fallback: Key | None = None  # A free plan, for a subscription that would expire.


class Price(_Section):
    amount: Amount
    currency: Currency

    @model_validator(mode="after")
    def _is_not_free(self) -> "Price":
        if not self.amount:
            raise ValueError("the amount must be above zero; leave price out for a free plan")
        return self


class _Priced(_Section):
    name: Name
    price: Price | None = None
    prices: Annotated[dict[Currency, Amount], Field(max_length=200)] = {}  # Other currencies.

    @property
    def currencies(self) -> list[str]:
        return [self.price.currency, *self.prices] if self.price else []

    def price_in(self, currency: str | None) -> Money | None:
        """Without a currency, that of `price`. None if it is free, or has no price in that one."""
        if self.price is None:
            return None
        if currency in (None, self.price.currency):
            return Money(self.price.amount, self.price.currency)
        return Money(self.prices[currency], currency) if currency in self.prices else None

    @model_validator(mode="after")
    def _prices_add_to_the_price(self) -> Self:
        for currency, amount in self.prices.items():
            if self.price is None:
                raise ValueError("prices needs a price beside it, in the usual currency")
            if currency == self.price.currency:
                raise ValueError(f"prices.{currency}: price is in {currency} already")
            if not amount:
                raise ValueError(f"prices.{currency}: the amount must be above zero")
        return self


class Limit(_Section):
    quantity: Annotated[
        Decimal | Literal["unlimited"],
        PlainValidator(_checked_quantity),
        PlainSerializer(str, when_used="json"),
    ]
    carry_over: Amount = Decimal(0)
    refill: Annotated[str, BeforeValidator(_checked_refill)] | None = None  # None: each period.
    low: Amount | None = None  # A consume that takes the balance below it sends `credits.low`.

    @property
    def is_capacity(self) -> bool:
        return self.refill == NEVER

    @property
    def is_unlimited(self) -> bool:
        return isinstance(self.quantity, str)

    @property
    def amount(self) -> Decimal:
        """What goes into a balance."""
        return Decimal(0) if isinstance(self.quantity, str) else self.quantity

    @model_validator(mode="after")
    def _has_no_idle_keys(self) -> "Limit":
        if self.carry_over and (self.is_unlimited or self.refill == NEVER):
            raise ValueError("a limit that is unlimited or never refills has no carry_over")
        if self.is_unlimited and self.low:
            raise ValueError("an unlimited quantity is never low; leave low out")
        if self.is_unlimited and self.refill not in (None, NEVER):
            raise ValueError("an unlimited quantity needs no refill; leave refill out")
        return self


class Addon(_Priced):
    price: Price
    limits: dict[Key, Limit] = {}


class _PlanHead(_Section):
    """The keys that are shown before a plan's price."""

    name: Name
    model: Key
    policy: Key
    term: Annotated[str, BeforeValidator(_checked_term)]


class Plan(_Priced, _PlanHead):
    limits: dict[Key, Limit] = {}
    addons: dict[Key, Addon] = {}
    closed: StrictBool = False

    def every_limit(self) -> dict[tuple[str, ...], Limit]:
        """Its own and then its add-ons', by their path, which ends in the limit's key."""
        found: dict[tuple[str, ...], Limit] = {
            ("limits", key): limit for key, limit in self.limits.items()
        }
        for name, addon in self.addons.items():
            found |= {("addons", name, "limits", key): each for key, each in addon.limits.items()}
        return found

    @model_validator(mode="after")
    def _addons_fit(self) -> "Plan":
        for key, addon in self.addons.items():
            if self.price and not set(addon.currencies) & set(self.currencies):
                wanted = " or ".join(self.currencies)
                raise ValueError(f"addons.{key} is billed with the plan; price it in {wanted}")
        refills: dict[str, str | None] = {}
        for path, limit in self.every_limit().items():
            if (
                not limit.is_unlimited
                and refills.setdefault(path[-1], limit.refill) != limit.refill
            ):
                raise ValueError(
                    f"{'.'.join(path)}.refill must be the same wherever this plan "
                    f"and its add-ons give {path[-1]!r}, since they add up to one balance"
                )
        return self

    @model_validator(mode="after")
    def _refills_fit_the_term(self) -> "Plan":
        for key, limit in self.every_limit().items():
            if limit.refill is None or limit.refill == NEVER:
                continue
            count = parse_term(self.term).average_length / parse_term(limit.refill).average_length
            if not 1 <= count <= _MOST_REFILLS:
                raise ValueError(
                    f"{'.'.join(key)}.refill must fit into the term, {self.term}, "
                    f"from 1 to {_MOST_REFILLS:,} times"
                )
        return self


class Pack(_Priced):
    price: Price
    limit: Key
    quantity: Annotated[Amount, Field(gt=0)]
    lasts: Annotated[str, BeforeValidator(_checked_term)] | None = None  # None: for ever.
    closed: StrictBool = False


class Discount(_Section):
    name: Name
    percent: Annotated[Amount, Field(gt=0, le=100)]
    periods: Annotated[StrictInt, Field(ge=1, le=100_000)] | None = None  # None: for ever.
    plans: Annotated[tuple[Key, ...], Field(min_length=1, max_length=1000)] | None = None  # All.
    closed: StrictBool = False


class Catalog(_Section):
    policies: dict[Key, Policy] = {}
    models: dict[Key, Model] = {}
    plans: dict[Key, Plan] = {}
    packs: dict[Key, Pack] = {}
    discounts: dict[Key, Discount] = {}


# Keyed by the stored text itself, so a cached value cannot be out of date.
@lru_cache(maxsize=1024)
def stored_plan(document: str) -> Plan:
    return Plan.model_validate_json(document)


@lru_cache(maxsize=1024)
def stored_policy(document: str) -> Policy:
    return Policy.model_validate_json(document)
