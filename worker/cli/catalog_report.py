"""A change of the catalog in words: each key's old and new value, then whom it reaches and when."""

from collections.abc import Iterator
from datetime import datetime

from domain.calendar import utc_text
from domain.catalog.changes import Audience, Change, Reach, Timing, part_reached
from domain.catalog.differences import Difference, value_text

_NOBODY = "Reaches no customer today."


def details(change: Change, audience: Audience) -> Iterator[str]:
    if change.is_new:
        yield from (_key_line(change, difference) for difference in change.differences)
        return
    if change.repairs:
        yield "The stored table cannot be read, so its old values are not known."
    # Keys that reach the same customers at the same time share their lines.
    groups: dict[tuple[str, ...], list[Difference]] = {}
    in_order = sorted(change.differences, key=lambda each: change.timing(each).value)
    for difference in in_order:
        lines = tuple(_audience_lines(change, difference, audience))
        groups.setdefault(lines, []).append(difference)
    for lines, together in groups.items():
        yield from (_key_line(change, difference) for difference in together)
        yield from (f"  {line}" for line in lines)


def term_warning(change: Change, audience: Audience) -> str | None:
    if not (change.difference("term") and audience.with_own_price) or change.repairs:
        return None
    return (
        f"{_customers(audience.with_own_price)} with a price of their own "
        "will pay that same price for a period of the new length"
    )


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
    is_removed = difference.new is None and not change.is_new
    return " (left out, so removed)" if is_removed else " (left out, so the default)"


def _audience_lines(change: Change, difference: Difference, audience: Audience) -> Iterator[str]:
    if part := part_reached(difference):
        audience = audience.parts[part]
    timing, reach = change.timing(difference), audience.renewing_on_it
    if change.section in ("pack", "discount"):
        yield f"Reaches only those who get the {change.section} from now on."
    elif difference.path[0] == "addons" and difference.path[2] != "limits":
        yield from _addon_lines(difference, reach)
    elif difference.path == ("exclusive",) and difference.new:
        count = audience.owners_with_two
        yield f"Customers who have more than one live subscription, and keep them: {count:,}."
    elif timing is Timing.NEW_CUSTOMERS:
        yield "Reaches only new customers. Today's go on renewing."
    elif timing is Timing.AT_ONCE:
        count = reach.customers if change.is_of_a_policy(difference) else audience.on_it_today
        yield f"Reaches {_customers(count)} at once." if count else _NOBODY
    elif difference.path[0] in ("price", "prices"):
        yield from _price_lines(change, audience)
    else:
        yield from _renewal_lines(change, timing, reach)


def _addon_lines(difference: Difference, holders: Reach) -> Iterator[str]:
    if not holders.customers:
        yield _NOBODY
    elif difference.path[2] == "name":
        yield f"Reaches {_customers(holders.customers)} at once."
    else:
        kept = f"The old price is kept by {_customers(holders.customers)}."
        yield f"Reaches only those who add it from now on. {kept}"


def _price_lines(change: Change, audience: Audience) -> Iterator[str]:
    if audience.keeping_price:
        yield f"The old price is kept by {_customers(audience.keeping_price)}, as their own."
    else:
        yield from _renewal_lines(change, Timing.NEXT_BILL, audience.at_its_price)
    if audience.with_own_price:
        yield f"Does not reach {_customers(audience.with_own_price)} with a price of their own."


def _renewal_lines(change: Change, timing: Timing, reach: Reach) -> Iterator[str]:
    if not reach.customers:
        yield _NOBODY
    elif timing is Timing.NEXT_BILL:
        yield from _from_the_next_bill(reach)
    else:
        yield from _from_the_next_operation(change.differences, reach)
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


def _from_the_next_operation(differences: list[Difference], reach: Reach) -> Iterator[str]:
    scheduled = reach.customers - reach.not_renewing
    if not scheduled:
        return
    first = _first(reach.first_renewal_at)
    yield f"Reaches {_customers(scheduled)} after the renewal already scheduled{first}."
    stops = any(each.path[-1] == "auto_renew" and not each.new for each in differences)
    yield f"That renewal still runs under the old policy{', and is the last' if stops else ''}."


def _first(renewal_at: datetime | None) -> str:
    return f" (the first is at {utc_text(renewal_at.replace(microsecond=0))})" if renewal_at else ""


def _customers(count: int) -> str:
    return f"{count:,} customer{'' if count == 1 else 's'}"
