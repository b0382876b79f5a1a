"""What applying a catalog would change, whom that reaches, and from when."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import Enum, auto
from typing import Literal

from domain.catalog.differences import Difference, KeyPath, differences
from domain.catalog.plans import Catalog, Discount, Pack, Price
from domain.catalog.references import StoredCatalog, check_references
from domain.catalog.terms import Money
from domain.errors import Invalid

_ON_THE_BILL = ("price", "prices", "term", "limits", "addons")
_FROM_THE_NEWEST_POLICY = ("after_lapse", "on_chargeback", "price_notice", "remind_before")
_DECIDES_PAYMENTS = (("price",), ("term",), ("auto_renew",), ("policy", "auto_renew"))


class Timing(Enum):
    AT_ONCE = auto()
    NEXT_BILL = auto()  # A bill that is drawn up already stays as it is.
    NEXT_OPERATION = auto()  # An operation keeps the policy version that it was created with.
    NEW_CUSTOMERS = auto()


@dataclass(frozen=True, slots=True)
class Reach:
    """The customers of some plans, by where their next renewal stands. Each counts once."""

    unbilled: int
    billed: int
    suspended: int
    not_renewing: int
    first_unbilled_at: datetime | None
    first_renewal_at: datetime | None

    @property
    def customers(self) -> int:
        return self.unbilled + self.billed + self.suspended + self.not_renewing


@dataclass(frozen=True, slots=True)
class Audience:
    """The customers of some plans. With a change of plan waiting, one renews on another."""

    on_it_today: int
    renewing_on_it: Reach
    at_its_price: Reach  # The same, less those who have a price of their own.
    keeping_price: int  # Those whom this very change gives a price of their own.
    owners_with_two: int = 0  # Counted only for a model that becomes exclusive.
    parts: Mapping[KeyPath, "Audience"] = field(default_factory=dict)  # See `part_reached`.

    @property
    def with_own_price(self) -> int:
        return self.renewing_on_it.customers - self.at_its_price.customers


def part_reached(difference: Difference) -> KeyPath | None:
    """A plan's price reaches only those who pay in that currency, and an add-on those with it."""
    if difference.path[0] in ("prices", "addons"):
        return difference.path[:2]
    return difference.path if difference.path == ("price",) else None


@dataclass(frozen=True, slots=True)
class Change:
    """One table that is added, or that replaces a stored one."""

    section: Literal["policy", "model", "plan", "pack", "discount"]
    key: str
    differences: list[Difference]
    plan_keys: list[str]  # The plans whose customers it reaches.
    is_new: bool
    repairs: bool = False  # The stored table is corrupt, so its old values are not known.
    version: int | None = None  # Of a policy.

    @property
    def headline(self) -> str:
        if self.version:
            return f"{self.section} {self.key}: version {self.version}"
        return f"{self.section} {self.key}: {'added' if self.is_new else 'changed'}"

    @property
    def decides_payments(self) -> bool:
        paths = {each.path for each in self.differences}
        decides = any(path in _DECIDES_PAYMENTS or path[0] == "prices" for path in paths)
        return decides and not self.is_new

    @property
    def makes_exclusive(self) -> bool:
        return any(each.path == ("exclusive",) and each.new for each in self.differences)

    @property
    def may_hasten_reminders(self) -> bool:
        """Or a notice of a higher price."""
        sections = {each.path[0] for each in self.differences}
        is_repriced = not self.is_new and sections & {"price", "prices", "term"}
        names = {each.path[-1] for each in self.differences}
        return bool(is_repriced or names & {"remind_before", "price_notice"})

    def difference(self, key: str) -> Difference | None:
        """How a key of a stored table changes, if it does."""
        found = (each for each in self.differences if each.path == (key,) and not self.is_new)
        return next(found, None)

    def is_of_a_policy(self, difference: Difference) -> bool:
        return self.section == "policy" or difference.path[0] == "policy"

    def timing(self, difference: Difference) -> Timing:
        if self.is_of_a_policy(difference):
            at_once = difference.path[-1] in _FROM_THE_NEWEST_POLICY
            return Timing.AT_ONCE if at_once else Timing.NEXT_OPERATION
        if difference.path == ("closed",):
            return Timing.NEW_CUSTOMERS
        return Timing.NEXT_BILL if difference.path[0] in _ON_THE_BILL else Timing.AT_ONCE


def prices_to_keep(found: list[Change]) -> dict[str, Money]:
    """The old price of each plan whose price changes. That of a free plan is 0."""
    prices = {}
    for change in found:
        price = change.difference("price")
        if price is None or change.section != "plan":
            continue
        _check_keepable(change)
        if isinstance(price.old, Price):
            prices[change.key] = Money(price.old.amount, price.old.currency)
        else:
            assert isinstance(price.new, Price)
            prices[change.key] = Money(Decimal(0), price.new.currency)
    return prices


def other_prices_to_keep(found: list[Change]) -> list[tuple[str, Money]]:
    """The same for `prices`: each plan's key, with an old price in another currency."""
    prices = []
    for change in (each for each in found if each.section == "plan" and not each.is_new):
        usual = change.difference("price")
        was_free = usual is not None and usual.old is None
        for each in change.differences:
            old = Decimal(0) if was_free else each.old
            if each.path[0] == "prices" and isinstance(old, Decimal):
                _check_keepable(change)
                prices.append((change.key, Money(old, each.path[1])))
    return prices


def _check_keepable(change: Change) -> None:
    if change.repairs:
        raise _cannot_keep(change, "the stored plan cannot be read, so its price is not known")
    if change.difference("term"):
        raise _cannot_keep(
            change,
            "its term changes too, so the old price would buy a period of another length. "
            "Close this plan, and add one with the new term",
        )


def _cannot_keep(change: Change, reason: str) -> Invalid:
    return Invalid("cannot_keep_prices", f"plans.{change.key}: prices cannot be kept: {reason}.")


def changes(stored: StoredCatalog, catalog: Catalog) -> list[Change]:
    """Policies and models come first, because plans refer to them."""
    check_references(stored, catalog)
    candidates = [
        *(_policy_change(stored, catalog, key) for key in catalog.policies),
        *(_model_change(stored, catalog, key) for key in catalog.models),
        *(_plan_change(stored, catalog, key) for key in catalog.plans),
        *(_offer_change("pack", key, stored.packs, new) for key, new in catalog.packs.items()),
        *(
            _offer_change("discount", key, stored.discounts, new)
            for key, new in catalog.discounts.items()
        ),
    ]
    return [change for change in candidates if change.differences]


def _policy_change(stored: StoredCatalog, catalog: Catalog, key: str) -> Change:
    old = stored.policies.get(key)
    # A plan that joins or leaves the policy shows that as a change of its own.
    leaving = {plan_key for plan_key, plan in catalog.plans.items() if plan.policy != key}
    members = {plan_key for plan_key, plan in stored.plans.items() if plan.policy_key == key}
    return Change(
        "policy",
        key,
        differences(old.policy if old else None, catalog.policies[key]),
        sorted(members - leaving),
        is_new=old is None,
        repairs=old is not None and old.policy is None,
        version=old.version + 1 if old else 1,
    )


def _model_change(stored: StoredCatalog, catalog: Catalog, key: str) -> Change:
    old = stored.models.get(key)
    leaving = {plan_key for plan_key, plan in catalog.plans.items() if plan.model != key}
    members = {plan_key for plan_key, plan in stored.plans.items() if plan.model_key == key}
    found = differences(old, catalog.models[key])
    return Change("model", key, found, sorted(members - leaving), is_new=old is None)


def _offer_change(
    section: Literal["pack", "discount"],
    key: str,
    stored: Mapping[str, Pack | Discount],
    new: Pack | Discount,
) -> Change:
    """What has been bought or given stays as it was, so it reaches no customer."""
    return Change(section, key, differences(stored.get(key), new), [], is_new=key not in stored)


def _plan_change(stored: StoredCatalog, catalog: Catalog, key: str) -> Change:
    old, new = stored.plans.get(key), catalog.plans[key]
    if old is None:
        return Change("plan", key, differences(None, new), [], is_new=True)
    found = differences(old.plan, new)
    if old.policy_key != new.policy:
        # Another policy's name says nothing of what it does, such as turning auto_renew off.
        new_policy = catalog.policies.get(new.policy) or stored.policies[new.policy].policy
        if new_policy:
            found += differences(stored.policies[old.policy_key].policy, new_policy, ("policy",))
    return Change("plan", key, found, [key], is_new=False, repairs=old.plan is None)
