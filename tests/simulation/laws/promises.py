"""What is shown is what will happen (law 6): next attempts, events, the forecast and /access."""

from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from domain.catalog.terms import Money
from domain.model.outcomes import Paid
from domain.renewal import timeline
from domain.reports import access, forecast
from tests.simulation.commands import KEYS
from tests.simulation.laws import invariant, law, require
from tests.simulation.prices import is_a_notice
from tests.simulation.steps import episode
from tests.simulation.world import attempt_when_due


@law
def attempts_keep_to_the_time_shown(scene, history):
    name, before, after = "law 6", scene.before, scene.after
    if scene.name == "begin" and (part := scene.report.upgrade):
        is_due = before.work_at is not None and before.work_at <= before.now and not scene.braked
        require(part.attempted == is_due, name, "an upgrade is off the time shown")
    elif scene.name == "begin" and not (scene.braked and before.needs_billing):
        require(scene.report.attempted == before.is_due, name, "an attempt is off the time shown")
    if scene.name in ("tick", "scan") and before.upgrade == after.upgrade:
        is_same = after.work_at == before.work_at
        require(is_same, name, "time alone moved the next attempt")
    for data in scene.report.told("renewal.failed"):
        told = data["NextAttemptAtUtc"] and datetime.fromisoformat(data["NextAttemptAtUtc"])
        agrees = told == after.next_attempt_at and data["WillRetry"] == bool(told)
        require(agrees, name, "the event names another retry")


@invariant
def events_tell_what_happened(scene, history):
    report = scene.report
    if not scene.awaits_the_scan:
        require(history.told_access == scene.after.has_access, "events", "HasAccess is out of date")
    completed, failed = report.told("renewal.completed"), report.told("renewal.failed")
    require(len(completed) == bool(scene.renewed), "events", "a renewal is not told once")
    require(len(failed) == bool(report.failure), "events", "a failure is not told once")


@law
def a_reminder_comes_once_to_who_will_be_billed(scene, history):
    name, after, upcoming = "reminders", scene.after, scene.report.told("renewal.upcoming")
    sent = [data for data in upcoming if not is_a_notice(data, after)]
    bill_at, price = after.next_attempt_at, after.needs_billing and after.purchase.total
    ends_a_pause = bill_at and bill_at == after.resumes_at
    is_ahead = after.renewing and price and bill_at and bill_at > after.now
    if (
        not is_ahead
        or after.upgrade
        or after.unanswered
        or (after.failure_kind and not ends_a_pause)
    ):
        require(not sent, name, "someone with no new bill ahead was reminded")
        return
    if not scene.report.saved or scene.name in ("change_plan", "change_policy"):
        return
    dates = [bill_at - wait for wait in scene.offer.policy.remind_before]
    last = history.reminded.get(bill_at)
    is_due = any(date <= after.now and (last is None or last < date) for date in dates)
    if last and sent and sent[0]["PreviousAmount"] and sent[0]["Kind"] == "price_change":
        is_due = True  # The bill has risen since.
    require(len(sent) == is_due, name, "one was missed" if is_due else "one came twice or early")
    for data in sent:
        told = (
            datetime.fromisoformat(data["AtUtc"]),
            Money(Decimal(data["Amount"]), data["Currency"]),
        )
        require(told == (bill_at, after.with_carried(price)), name, "it names another bill")
    if ahead := [date for date in dates if date > after.now]:
        wakes = scene.wake_at and scene.wake_at <= min(ahead)
        require(wakes, name, "the scan will sleep through the next")


@episode(2, days=[3, 40])
def run_on_time(play, days):
    """With punctual workers and every bill paid, the run is what was foretold."""
    system, first = play.system, play.seen
    if first.in_flight or (first.upgrade and first.upgrade.in_flight) or system.braked:
        return
    until = first.now + timedelta(min(days, 5) if first.purchase.term == "P1D" else days)
    foretold = list(forecast.expected_renewals(system.read(), first.now, until))
    before = system.read()
    require_the_stored_expectation_to_agree(before, first.now, until, foretold)
    shown_next = forecast.next_renewal(before, first.now)
    timeline.restate(before, first.now)
    renewed = []
    while (due := play.seen.work_at) and due <= until:
        play.wait_until(due)
        seen = play.seen
        if seen.work_at != due:
            continue  # An upgrade has closed meanwhile.
        terms, total = seen.purchase.terms, seen.purchase.total
        if seen.upgrade:
            terms, total = play.history.ordered.dry_run.purchase.terms, seen.upgrade.total
        report = attempt_when_due(play, "pays")
        answer = (report.upgrade or report).answer
        if answer and not isinstance(answer, Paid):
            return  # Billing had declined this key before.
        if report.periods or answer:
            price = (total.amount * (not seen.paid_ahead), total.currency) if total else (0, None)
            renewed.append(forecast.Expected(system.now, terms.plan_key, terms.seats, *price))
        elif report.failure:
            break
    require(renewed == foretold, "law 6", "the run differs from the forecast")
    if first.upgrade:
        return  # The next renewal is shown on the old terms, until the upgrade is paid.
    if not first.renewing or (first.state == "Suspended" and not first.paused):
        require(shown_next is None, "law 6", "a stopped renewal is shown as the next")
    elif first.paused and before.follows_a_payment(before.renewal):
        after_it = renewed[0 if before.charge.gateway.can_withdraw else 1 :]
        in_time = [shown_next] if shown_next and shown_next.at <= until else []
        require(after_it[:1] == in_time, "law 6", "a question is shown as the next renewal")
    elif first.next_attempt_at is None or first.next_attempt_at <= until:
        happened = replace(renewed[0], at=first.next_attempt_at) if renewed else None
        require(shown_next == happened, "law 6", "the next renewal was not the one shown")
        if happened and not first.paid_ahead:
            total = before.operation.expected.total
            stored = (total.amount, total.currency) if total else (0, None)
            charged = (happened.amount, happened.currency)
            require(stored == charged, "law 6", "the lists show another amount")


def require_the_stored_expectation_to_agree(subscription, now, until, foretold):
    """Where `renewals forecast` counts from it."""
    operation = subscription.open_operation
    stored = operation and operation.expected
    if not stored or not stored.tells_all(now, until):
        return
    if (
        subscription.upgrade
        or subscription.pack
        or stored.plan_version != subscription.offer.version
    ):
        return
    price = (stored.total.amount, stored.total.currency) if stored.total else (0, None)
    days = stored.by_day(max(now, operation.run_at), until)
    counted = [(day, stored.plan_key, *price) for day, count in days for _ in range(count)]
    followed = [(it.at.date(), it.plan_key, it.amount, it.currency) for it in foretold]
    require(counted == followed, "law 6", "the stored expectation differs from the forecast")


@episode(3, key=KEYS, quantity=[1, 100, 550])
def ask_access(play, key, quantity):
    """/access allows exactly what a consume would be allowed."""
    subscriptions, seen = [play.system.read()], play.seen
    verdict = access.judge(subscriptions, None, None, seen.now)
    require(verdict.allowed == seen.has_access, "/access", "it differs from the state")
    verdict = access.judge(subscriptions, key, Decimal(quantity), seen.now)
    require(verdict.balance == seen.balances.get(key), "/access", "it shows another balance")
    refusal = play.system.fork().perform("consume", key=key, quantity=quantity).refusal
    require(verdict.allowed == (not refusal), "/access", "it differs from a consume")
