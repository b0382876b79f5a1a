"""What `renewals entitlements` says of one entitlement: when asked, and before it acts."""

from collections import defaultdict
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from domain.catalog.terms import Money
from domain.model.records import Entitlement
from domain.model.subscription import Subscription
from domain.reports.forecast import Expected, expected_renewals, next_renewal
from persistence import catalog
from persistence.lists import entitlements
from tasks.runtime.work import Work
from worker.cli.output import facts, say, table
from worker.cli.shared import transact
from worker.views.changes import changes, once_paid
from worker.views.entitlements import entitlement_detail
from worker.views.free_time import free_time
from worker.views.outlook import outlook
from worker.views.picks import picks_in_words


def show_entitlement(entitlement_id: UUID, as_json: bool) -> None:
    if as_json:
        print(transact(lambda work: entitlement_detail(work, entitlement_id)).model_dump_json())
        return
    subscription, names, now = transact(
        lambda work: (entitlements.get(work.db, entitlement_id, work.now), _names(work), work.now)
    )
    entitlement, operation = subscription.entitlement, subscription.open_operation
    price = entitlement.own_price
    say(outlook(subscription, names, now), "bold")
    say()
    facts(
        {
            "Subscription": f"#{entitlement.number} {entitlement.id}",
            "Customer": _owner(entitlement),
            "Reference": entitlement.external_reference,
            "Plan": f"{names[entitlement.plan_key]} ({entitlement.plan_key})",
            "Seats": entitlement.seats,
            "Own price": price and f"{_money(price)} a seat",
            **picks_in_words(entitlement),
            "Carried": ", ".join(map(_money, entitlement.carried or ())) or None,
            "State": subscription.effective_state(now),
            "Access": "yes" if subscription.has_access(now) else "no",
            "Period kind": subscription.periods[-1].kind,
            "Period ends": entitlement.ends_at,
            "Trial ends": entitlement.trial_ends_at,
            "Grace ends": entitlement.grace_ends_at,
            "Paused until": entitlement.resumes_at,
            "Cycles left": entitlement.cycles_left,
            "Time zone": entitlement.time_zone,
            "Billing customer": entitlement.billing_customer_id,
            "Payment method": entitlement.payment_method_id,
            "Email": entitlement.email,
            "Locale": entitlement.locale,
            "Operation": operation and f"{operation.id} ({operation.status})",
            "Upgrade": entitlement.upgrade_id,
            "Pack": entitlement.pack_id,
        }
    )
    if limits := sorted(subscription.limits.items()):
        say()
        table(
            ("Limit", "Balance", "Lasting", "Expiring", "Next expiry", "Next refill"),
            (
                (
                    key,
                    "unlimited" if limit.unlimited else plain(limit.balance),
                    plain(limit.lasting_left),
                    plain(limit.expiring),
                    subscription.next_expiry(key),
                    limit.refills_at,
                )
                for key, limit in limits
            ),
        )


def consequences(work: Work, entitlement_id: UUID, before: Subscription | None = None) -> list[str]:
    """Of what `work` has just done: who it is, what follows and what is billed at once."""
    names, now = _names(work), work.now
    after = entitlements.get(work.db, entitlement_id, now, every_lot=True)
    who, lines = _owner(after.entitlement), [f"Afterwards: {outlook(after, names, now)}"]
    if before:
        bill = bill_of(next_renewal(before, now)) or "none"
        who = f"#{before.entitlement.number} {_owner(before.entitlement)}, next bill: {bill}"
        if changed_now := changes(before, after, names, now):
            lines += ["Changes at once:", *(f"  {line}" for line in changed_now)]
        if changed_later := once_paid(before, after, names, now):
            lines += ["Once it is paid:", *(f"  {line}" for line in changed_later)]
        if gift := free_time(before, after):
            lines.append(gift)
    bills = " and ".join(map(_money, _billed_at_once(after, now)))
    return [who, *lines, f"Billed at once: {bills or 'nothing'}."]


def bill_of(expected: Expected | None) -> str | None:
    if expected is None:
        return None
    if expected.currency is None:
        return "free"
    return _money(Money(expected.amount, expected.currency)) if expected.amount else "paid"


def plain(quantity: Decimal) -> str:
    return f"{quantity.normalize():,f}"


def _billed_at_once(subscription: Subscription, now: datetime) -> list[Money]:
    totals: dict[str, Decimal] = defaultdict(Decimal)
    if subscription.outside_the_schedule or next_renewal(subscription, now):
        for expected in expected_renewals(subscription, now, until=now):
            if expected.currency and expected.amount:
                totals[expected.currency] += expected.amount
    return [Money(amount, currency) for currency, amount in sorted(totals.items())]


def _names(work: Work) -> dict[str, str]:
    return {key: row.plan_name for key, row in catalog.plan_names(work.db).items()}


def _owner(entitlement: Entitlement) -> str:
    name, owner_id = entitlement.owner_name, entitlement.owner_id
    return f"{name} ({owner_id})" if name else owner_id


def _money(money: Money) -> str:
    return f"{money.amount:,f} {money.currency}"
