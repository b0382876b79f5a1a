"""The steps that a customer or an operator takes, and when each must be accepted."""

from decimal import Decimal

from domain import commands
from domain.catalog.terms import Money, Picks
from domain.commands.change import TermsChange
from domain.commands.record_refund import MoneyBack
from domain.commands.record_refund import reverse_refund as take_back
from domain.commands.update import Details
from domain.commands.upgrade import Receipt, UpgradeTo
from domain.errors import Refusal
from domain.model.job import Job
from domain.model.outcomes import Failure, Paid
from domain.model.records import Charge, Statement
from domain.model.states import FailureKind, RefundKind
from tests.simulation.catalog import OTHER_OFFERS, ZONES, money
from tests.simulation.steps import Date, step

KEYS = ["credits", "credits", "calls"]
PLAN_PRICE = "the plan's"
UPGRADE = {
    "plan": [None, None, "pro", "team", "team", *OTHER_OFFERS],
    "seats": [None, 3, 5],
    "price": [None] * 7 + ["49 EUR"],
}
_UNTIL = [Date("end", 0), Date("end", 14), Date("now", 1), Date("now", 20), Date("now", 100)]
_STARTS = [None] * 12 + [Date("end", 0), Date("end", -1)]
_STARTS += [Date("now", days) for days in (-3, 0, 2, 400)]


def _is_live(seen, **_):
    return seen.state != "Revoked"


def _is_running(seen, **_):
    return seen.state not in ("Suspended", "Expired", "Revoked")


def _may_ask(seen, start=None):
    is_stopped = seen.state in ("Suspended", "Revoked")
    is_movable = start is None or (start >= seen.ends_at and _is_settled(seen))
    return not (is_stopped or seen.unanswered) and is_movable


def _is_settled(seen):
    return not (seen.upgrade or seen.paid_ahead)


def _may_change(seen, plan=None, seats=None, price=None, currency=None, **_):
    currencies = (currency, seen.terms.currency, seen.coming_terms.currency)
    clashes = price not in (None, PLAN_PRICE) and "USD" in currencies  # Own prices are in EUR.
    return _is_live(seen) and not (seen.upgrade or clashes) and (plan or seats or price)


def _may_consume(seen, key, quantity):
    return seen.has_access and (key in seen.unlimited or seen.balances.get(key, 0) >= quantity)


def _may_adjust(seen, key, quantity, **_):
    return _is_live(seen) and key in seen.balances and seen.balances[key] + quantity >= 0


@step(
    8,
    lambda seen, start=None, redraw=False: (
        seen.failure_kind and _may_ask(seen, start) and (_is_settled(seen) or not redraw)
    ),
    start=_STARTS,
    redraw=[False, False, True],
)
def retry(system, start=None, redraw=False):
    system.command(
        lambda each, *by: commands.retry(each, _operation(each), start, *by, redraw_bill=redraw)
    )


@step(4, lambda seen, start=None: not seen.renewing and _may_ask(seen, start), start=_STARTS)
def renew(system, start=None):
    system.command(lambda each, *by: commands.renew_manually(each, start, *by))


@step(3)
def resolve(system):
    """The operator looks the newest key up in billing, and tells the truth."""
    operation = _job(system.read()).operation
    newest, report = system.book_for(operation).newest, system.report.part_for(operation)
    state = newest and newest.state
    if state == "pending":
        raise Refusal("still_pending", "The operator waits for billing to decide.")
    paid = Paid() if state == "paid" else None
    system.command(lambda each, *by: commands.resolve(each, _job(each).operation, paid, *by))
    report.answer = paid or Failure(FailureKind.DECLINE, "not_paid", "")


@step(3, lambda seen: seen.renewing and not seen.cancelled)
def cancel(system):
    system.command(commands.cancel_renewals)


@step(
    5,
    lambda seen: seen.cancelled and not seen.renewing and seen.cycles_left != 0 and _may_ask(seen),
)
def uncancel(system):
    system.command(commands.uncancel)


@step(
    3,
    lambda seen, until=None: (
        _is_running(seen)
        and seen.renewing
        and not seen.cancelled
        and (not until or until > seen.now)
    ),
    until=[None, *_UNTIL],
)
def pause(system, until=None):
    system.command(commands.pause, until)


@step(2, _is_running)
def suspend(system):
    system.command(commands.suspend)


@step(7, lambda seen, start=None: seen.on_hold and start is None, start=_STARTS)
def resume(system, start=None):
    system.command(commands.resume, start)


@step(0.2, _is_live)
def revoke(system):
    system.command(commands.revoke)


@step(
    7,
    _may_change,
    plan=[None, None, "pro", "pro", "pro", *OTHER_OFFERS],
    seats=[None, None, 1, 3],
    price=[None] * 6 + ["9 EUR", "0 EUR", PLAN_PRICE],
    at_once=[False, True],
    extras=[None] * 4 + [0, 1, 2],
    currency=[None] * 8 + ["EUR", "USD"],
)
def change(system, plan=None, seats=None, price=None, at_once=False, extras=None, currency=None):
    drops = price == PLAN_PRICE
    wanted = TermsChange(
        plan, seats, None if drops else money(price), at_once, drops, _picks(extras, currency)
    )
    system.command(commands.change_terms, wanted, system.offers)


@step(7, **UPGRADE, paid=[False, False, True], extras=[None, None, 1, 3])
def upgrade(
    system, plan=None, seats=None, price=None, paid=False, keep_scheduled=False, extras=None
):
    """After a dry run, whose amount the checkout takes if it is `paid` there."""
    wanted = UpgradeTo(plan, seats, money(price), keep_scheduled, picks=_picks(extras))
    receipt = None
    try:
        shown = commands.quote_upgrade(system.read(), system.now, wanted, system.offers)
        if paid and shown.bill.total.amount:
            receipt = Receipt(f"checkout {len(system.paid)}", shown.bill.total.amount)
    except Refusal as refusal:
        shown = refusal.code
    system.report.dry_run = shown
    operation = system.command(commands.upgrade, wanted, system.offers, receipt)
    if receipt:
        added = {type(record): record for record in system.stored.added}
        system.upgrade_book.record(added[Charge], system.now)
        system.keep_if_paid(Job(operation, "{}", added[Statement], added[Charge]))


@step(2, lambda seen: seen.upgrade and not seen.upgrade.unanswered)
def cancel_upgrade(system):
    if not system.read().upgrade:
        raise Refusal("not_found", "No upgrade is open.")
    system.command(lambda each, *by: commands.cancel(each, each.upgrade.operation, *by))


@step(
    3,
    lambda seen: (
        seen.renewing and seen.has_access and seen.purchase.total and _may_ask(seen, seen.ends_at)
    ),
)
def record_payment(system):
    def record(subscription, *by):
        job = subscription.renewal
        commands.record_payment(subscription, _operation(subscription), reference, *by)
        system.book.record(job.charge, system.now)
        system.report.recorded = job.statement.purchase

    reference = f"transfer {len(system.book)}"
    system.command(record)


@step(4, bill=[-1, -1, 0], amount=[None, 5, 20, 500], chargeback=[False] * 4 + [True])
def refund(system, bill=-1, amount=None, chargeback=False):
    """Of the newest payment, or the oldest."""

    def record(subscription, *by):
        job = _paid_job(system, subscription, key)
        back = MoneyBack(amount and Decimal(amount), kind)
        system.refunds += ((key, commands.record_refund(subscription, job, back, *by)),)
        system.keep_if_paid(job)

    if not system.paid:
        raise Refusal("not_found", "Nothing was paid.")
    key = system.report.refunded_key = list(system.paid)[bill]
    kind = RefundKind.CHARGEBACK if chargeback else RefundKind.REFUND
    system.command(record)


@step(0)
def reverse_refund(system):
    """The newest refund fails, or that dispute is won."""

    def record(subscription, *by):
        job = _paid_job(system, subscription, key)
        take_back(subscription, job, newest, system.now, *by)
        system.keep_if_paid(job)

    if not system.refunds:
        raise Refusal("not_found", "Nothing went back.")
    key, newest = system.refunds[-1]
    system.report.refunded_key = key
    system.command(record)
    system.refunds = system.refunds[:-1]


@step(0)
def undo_upgrade(system):
    """The newest that was paid."""

    def undo(subscription, *by):
        job = _paid_job(system, subscription, keys[-1])
        commands.undo(subscription, job, *by, system.offers)
        system.keep_if_paid(job)

    if not (keys := [key for key, job in system.paid.items() if job.operation.upgrade]):
        raise Refusal("not_found", "No upgrade was paid.")
    system.command(undo)


def _paid_job(system, subscription, key):
    return subscription.job(system.paid[key].operation.id) or system.paid[key].copy()


@step(1, _is_live)
def keep_price(system):
    if price := system.offers["pro"].plan.price:
        system.command(commands.keep_price, "pro", Money(price.amount, price.currency))


@step(
    3,
    lambda seen, until, **_: (
        _may_ask(seen, seen.ends_at)
        and until > max(seen.now, seen.ends_at)
        and not seen.was_never_paid
    ),
    until=[*_UNTIL, Date("end", -3)],
    shorten=[False, True],
)
def extend(system, until, shorten=False):
    system.command(commands.extend, until, shorten=shorten)


@step(1, _is_live, time_zone=ZONES)
def move(system, time_zone):
    system.command(commands.update, Details(time_zone=time_zone))


@step(
    5,
    _may_consume,
    key=KEYS,
    quantity=[5, 80, 100, 550],
)
def consume(system, key, quantity):
    system.command(commands.consume, key, Decimal(quantity))


@step(2, _may_adjust, key=KEYS, quantity=[500, -20])
def adjust(system, key, quantity):
    system.command(commands.adjust, key, Decimal(quantity))


@step(
    3,
    lambda seen, key, quantity, **_: quantity > 0 and _may_adjust(seen, key, quantity),
    key=KEYS,
    quantity=[500, 500, 30, -20],
    expires_at=[None, None, Date("now", 3), Date("now", 45)],
)
def top_up(system, key, quantity, expires_at=None):
    lasting = expires_at is None
    system.command(commands.adjust, key, Decimal(quantity), lasting, expires_at=expires_at)


@step(1, quantity=[None, 3])
def reverse(system, quantity=None):
    """Of the newest consume."""
    consumed = next((each for each in system.ledger[::-1] if each.operation == "Consume"), None)
    if consumed is None:
        raise Refusal("not_found", "Nothing was consumed.")
    undone = sum(each.quantity for each in system.ledger if each.reverses_id == consumed.id)
    part = quantity and Decimal(quantity)
    system.command(lambda each, *by: commands.reverse(each, consumed, undone, part, *by))


def _picks(extras, currency=None):
    return Picks(currency, None if extras is None else (("extra", extras),))


def _job(subscription):
    if not subscription.jobs:
        raise Refusal("not_found", "There is no operation.")
    return subscription.jobs[0]


def _operation(subscription):
    if subscription.operation is None:
        raise Refusal("not_found", "There is no renewal operation.")
    return subscription.operation
