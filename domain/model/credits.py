"""What a balance is made of. Each field of a Balance or a Lot is a column of the same name.

Credits that lapse at the same moment are one lot. Two lots live on the balance's own row: the
allowance, and the lasting top-ups. Only top-ups with a date need a row of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from enum import StrEnum
from uuid import UUID

from domain.catalog.plans import NEVER

# Releases before 0.3.0 did not record which lots paid. Migration 0003 dates their loans so.
BEFORE_LOTS = datetime(1970, 1, 1, tzinfo=UTC)


class Source(StrEnum):
    ALLOWANCE = "allowance"
    ADJUSTMENT = "adjustment"  # In the allowance's place, where the plan had nothing to give.
    TOP_UP = "top_up"
    UNLIMITED = "unlimited"


@dataclass(frozen=True, slots=True)
class Share:
    """What one lot paid of a consume."""

    source: Source
    quantity: Decimal
    expires_at: datetime | None = None  # Of a top-up. None is a lasting one.
    loan: datetime | None = None  # It stood in for a late allowance: that LateUse's `first_at`.


@dataclass(frozen=True, slots=True)
class LateUse:
    """What has happened to an allowance since its period ended. It belongs to the next one."""

    ended_at: datetime
    first_at: datetime
    last_at: datetime
    used: Decimal = Decimal(0)  # Less what was reversed or added by an adjustment.
    given: Decimal = Decimal(0)  # By changes of plan or seats.


@dataclass(frozen=True, slots=True)
class Level:
    """A limit under terms that the period has had."""

    plan_key: str
    seats: int
    quantity: Decimal
    allowance: Decimal  # Before any use. An upgrade gives only a share of the quantity.
    refill: str | None = None
    is_paid_for: bool = False  # True of one level: the period's first, or an upgrade's.
    addons: tuple[tuple[str, int], ...] = ()  # Each key and its quantity.


@dataclass(frozen=True, slots=True)
class Shortfall:
    """Credits of an undone pack that had been used, and so could not be taken back."""

    quantity: Decimal
    at: datetime
    id: UUID  # Orders it among the ledger entries of the same instant.
    expires_at: datetime | None = None  # The pack's.


@dataclass(slots=True)
class Balance:
    entitlement_id: UUID
    key: str
    balance: Decimal = Decimal(0)  # The sum of its ledger entries, and of its lots.
    allowance_left: Decimal = Decimal(0)  # With the carry-over and ordinary adjustments.
    lasting_left: Decimal = Decimal(0)

    # The limit as it was bought, for all seats.
    in_plan: bool = True  # A limit that the plan has lost keeps its row, for its ledger entries.
    unlimited: bool = False
    quantity: Decimal = Decimal(0)
    carry_over: Decimal = Decimal(0)
    refill: str | None = None
    low: Decimal | None = None  # Whatever the seats.

    # What the plan has given since the last refill. It is above `quantity` if a smaller plan
    # could not take back what was already used.
    granted: Decimal = Decimal(0)
    earlier_use: Decimal = Decimal(0)  # Of periods without a limit. It counts against a capacity.
    refills: int = 0  # In this period, by the limit's own clock.
    refills_at: datetime | None = None
    allowance_since: datetime | None = None  # Earlier use was of an allowance that has lapsed.
    late: LateUse | None = None
    loans: tuple[Share, ...] = ()  # Top-ups that paid for late use and have not been repaid.
    # The part of `allowance_left` that no change of terms takes back: what adjustments added to a
    # limit that was overused, lost or unlimited. At a refill it becomes an ordinary part.
    spared: Decimal = Decimal(0)
    extra: Decimal = Decimal(0)  # What the carry-over and ordinary adjustments have added to it.
    drawn: Decimal = Decimal(0)  # Ever taken from an allowance, less put in, but not by a plan.
    owed: Decimal = Decimal(0)  # Use whose money an upgrade credited. This period's refills pay.
    levels: tuple[Level, ...] = ()  # The present one is last. Empty until the terms change.
    shortfalls: tuple[Shortfall, ...] | None = None  # A reversal of earlier use makes them up.

    @property
    def is_a_limit(self) -> bool:
        """Not once the plan has lost it and it is empty."""
        return self.in_plan or bool(self.balance)

    @property
    def is_capacity(self) -> bool:
        return self.refill == NEVER

    @property
    def has_no_allowance(self) -> bool:
        return self.unlimited or not self.in_plan

    @property
    def expiring(self) -> Decimal:
        """The part that lies in top-ups with a date."""
        return self.balance - self.allowance_left - self.lasting_left

    @property
    def is_used_up(self) -> bool:
        return not (self.balance or self.unlimited)


@dataclass(slots=True)
class Lot:
    """The top-ups of one limit that lapse at one moment."""

    id: UUID
    entitlement_id: UUID
    key: str
    expires_at: datetime
    remaining: Decimal


@dataclass(frozen=True, slots=True)
class LaterLots:
    """The lots of a limit that were left unread. There may be thousands, and few rules need any."""

    after: datetime  # When the last one that was read lapses.
    read: Callable[[datetime | None], list[Lot]]  # Of that moment, or else all. None comes twice.
