"""Which forms a page offers. The rules are tried on a copy, so the page cannot drift from them."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from uuid import UUID

from domain import commands
from domain.commands.buy import check_can_buy
from domain.commands.erase import erase
from domain.commands.upgrade import check_upgradable
from domain.errors import Refusal
from domain.model.records import Operation
from domain.model.states import LedgerOperation, SourceType
from domain.model.stored import Offer
from domain.model.subscription import Cause, Subscription
from persistence.listing import AnyRow

_NOBODY = Cause("", SourceType.MANUAL, "")


def for_customer(subscription: Subscription, now: datetime) -> set[str]:
    later = _after_the_paid_time(subscription, now)
    names = _not_refused(
        subscription,
        {
            "resume": lambda it: commands.resume(it, _NOBODY, now),
            "resume-at": lambda it: commands.resume(it, _NOBODY, now, later),
            "uncancel": lambda it: commands.uncancel(it, _NOBODY, now),
            "renew": lambda it: commands.renew_manually(it, None, _NOBODY, now),
            "renew-at": lambda it: commands.renew_manually(it, later, _NOBODY, now),
            "upgrade": lambda it: check_upgradable(it, now),
            "buy": lambda it: check_can_buy(it, now),
            "change": _check_changeable,
            "extend": lambda it: commands.extend(it, _NOBODY, now, later),
            "shorten": lambda it: commands.extend(it, _NOBODY, now, None),
            "adjust": lambda it: it.refuse_if_revoked(),
            "pause": lambda it: commands.pause(it, _NOBODY, now),
            "cancel": lambda it: commands.cancel_renewals(it, _NOBODY, now),
            "suspend": lambda it: commands.suspend(it, _NOBODY, now),
            "revoke": lambda it: commands.revoke(it, _NOBODY, now),
            "erase": lambda it: erase(it, _NOBODY, now),
        },
    )
    return names | {"consume"} if subscription.has_access(now) else names


def for_operation(subscription: Subscription, operation_id: UUID, now: datetime) -> set[str]:
    if subscription.job(operation_id) is None:
        return set()
    later = _after_the_paid_time(subscription, now)

    def own(copy: Subscription) -> Operation:
        job = copy.job(operation_id)
        assert job is not None
        return job.operation

    return _not_refused(
        subscription,
        {
            "retry": lambda it: commands.retry(it, own(it), None, _NOBODY, now),
            "retry-at": lambda it: commands.retry(it, own(it), later, _NOBODY, now),
            "redraw": lambda it: commands.retry(it, own(it), None, _NOBODY, now, redraw_bill=True),
            "record-payment": lambda it: commands.record_payment(it, own(it), "", _NOBODY, now),
            "cancel": lambda it: commands.cancel(it, own(it), _NOBODY, now),
            "resolve": lambda it: commands.resolve(it, own(it), None, _NOBODY, now),
        },
    )


def plans_for(subscription: Subscription, offers: Mapping[str, Offer]) -> list[tuple[str, str]]:
    """A closed plan stays open to those who have it, or are about to."""
    entitlement = subscription.entitlement
    theirs = (entitlement.plan_key, entitlement.coming_terms.plan_key)
    return [
        (key, it.plan.name) for key, it in offers.items() if key in theirs or not it.plan.closed
    ]


def uses_left(entries: Sequence[AnyRow]) -> list[AnyRow]:
    """The uses among `entries`, less those that others of them have given back in full."""
    return [
        use
        for use in entries
        if use.operation == LedgerOperation.CONSUME
        and sum(each.quantity for each in entries if each.reverses_id == use.id) < -use.quantity
    ]


def _check_changeable(subscription: Subscription) -> None:
    subscription.refuse_if_revoked()
    subscription.refuse_if_upgrading()


def _after_the_paid_time(subscription: Subscription, now: datetime) -> datetime:
    return max(now, subscription.entitlement.ends_at) + timedelta(seconds=1)


def _not_refused(
    subscription: Subscription, rules: Mapping[str, Callable[[Subscription], object]]
) -> set[str]:
    names = set()
    for name, rule in rules.items():
        try:
            rule(subscription.copy())
        except Refusal:
            continue
        names.add(name)
    return names
