"""A change of the catalog in words: each key's old and new value, then whom it reaches and when."""

from collections.abc import Iterator
from datetime import datetime

from domain.calendar import utc_text
from domain.catalog_changes import Change, Reach, Timing
from domain.differences import Difference, value_text


def details(change: Change, reach: Reach) -> Iterator[str]:
    if change.is_new:
        yield from (_key_line(change, difference) for difference in change.differences)
        return
    if change.repairs:
        yield "The stored table cannot be read, so its old values are not known."
    for timing in Timing:
        together = [each for each in change.differences if change.timing(each) is timing]
        if together:
            yield from (_key_line(change, difference) for difference in together)
            yield from (f"  {line}" for line in _reach_lines(timing, together, reach))


def _key_line(change: Change, difference: Difference) -> str:
    values = value_text(difference.new)
    if not (change.is_new or change.repairs):
        values = f"{value_text(difference.old)} -> {values}"
    return f"{'.'.join(difference.path)}: {values}{_remark(change, difference)}"


def _remark(change: Change, difference: Difference) -> str:
    is_of_another_table = change.section == "plan" and difference.path[:-1] == ("policy",)
    if not difference.left_out or is_of_another_table:
        return ""
    if difference.path == ("price",):
        return " (left out, so the plan is free)"
    return " (left out, so removed)" if difference.new is None else " (left out, so the default)"


def _reach_lines(timing: Timing, together: list[Difference], reach: Reach) -> Iterator[str]:
    if not reach.customers:
        yield "Reaches no customer today."
        return
    match timing:
        case Timing.AT_ONCE:
            yield f"Reaches {_customers(reach.customers)} at once."
            return
        case Timing.NEXT_BILL:
            yield from _from_the_next_bill(reach)
        case Timing.NEXT_OPERATION:
            yield from _from_the_next_operation(together, reach)
    if reach.not_renewing:
        yield (
            f"Does not reach {_customers(reach.not_renewing)} with no renewal scheduled, "
            "unless renewed by hand."
        )


def _from_the_next_bill(reach: Reach) -> Iterator[str]:
    if reach.unbilled:
        first = _first(reach.first_unbilled_at)
        yield f"Reaches {_customers(reach.unbilled)} at their next renewal{first}."
    if reach.billed:
        yield f"Reaches {_customers(reach.billed)} after the bill already drawn up, which stays."
    if reach.suspended:
        yield f"Reaches {_customers(reach.suspended)} now suspended, at the next bill drawn up."


def _from_the_next_operation(together: list[Difference], reach: Reach) -> Iterator[str]:
    scheduled = reach.customers - reach.not_renewing
    if not scheduled:
        return
    first = _first(reach.first_renewal_at)
    yield f"Reaches {_customers(scheduled)} after the renewal already scheduled{first}."
    stops = any(each.path[-1] == "auto_renew" and not each.new for each in together)
    yield f"That renewal still runs under the old policy{', and is the last' if stops else ''}."


def _first(renewal_at: datetime | None) -> str:
    return f" (the first is at {utc_text(renewal_at.replace(microsecond=0))})" if renewal_at else ""


def _customers(count: int) -> str:
    return f"{count:,} customer{'' if count == 1 else 's'}"
