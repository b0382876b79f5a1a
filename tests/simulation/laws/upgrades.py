"""An upgrade bills what its dry run showed, once, and changes nothing until that is paid."""

from datetime import timedelta

from domain.model.outcomes import Failure
from tests.simulation.catalog import money
from tests.simulation.commands import UPGRADE
from tests.simulation.laws import invariant, law, require
from tests.simulation.laws.twins import pay_now, require_same
from tests.simulation.laws.undo import RESTORED
from tests.simulation.steps import episode
from tests.simulation.world import attempt


@law
def the_dry_run_tells_the_truth(scene, history):
    name, shown, asked = "the dry run", scene.report.dry_run, scene.arguments
    if scene.name == "upgrade" and (scene.report.refusal or isinstance(shown, str)):
        require(shown == scene.report.refusal, name, "the request had another answer")
    elif scene.name == "upgrade":
        was, terms = scene.before.terms, shown.purchase.terms
        plan_key = asked.get("plan") or was.plan_key
        wanted = (plan_key, asked.get("seats") or was.seats)
        require((terms.plan_key, terms.seats) == wanted, name, "it is for other terms")
        price = money(asked.get("price")) or (was.price if plan_key == was.plan_key else None)
        earlier = [
            each.price for each in history.agreed if each.plan_key == plan_key != was.plan_key
        ]
        require(terms.price in (price, *earlier), name, "the price was never agreed")
        require(
            0 <= shown.total.amount <= shown.purchase.total.amount, name, "the bill is too high"
        )
    if (part := scene.report.upgrade) and part.sent:
        bill, shown = scene.upgrade_book[part.sent.idempotency_key], history.ordered.dry_run
        billed = (bill.price, bill.starts_at, bill.ends_at)
        require(
            billed == (shown.bill.total, shown.starts_at, shown.ends_at), name, "the bill differs"
        )


@law
def an_upgrade_is_charged_once(scene, history):
    name, part, ordered = "exactly once", scene.report.upgrade, history.ordered
    if scene.did("upgrade", "change", "extend"):
        require(not ordered, name, f"{scene.name} was accepted over an open upgrade")
    if scene.did("upgrade"):
        require(not (history.open_key or history.paid_ahead), name, "an upgrade overtook a bill")
    if part and part.sent:
        key = part.sent.idempotency_key
        require(key not in scene.book, name, "an upgrade took a renewal's key")
        require(part.sent.body == scene.upgrade_book[key].body, name, "a key changed its words")
        require(ordered.key in (None, key), name, "an upgrade was sent under two keys")
        require(ordered.pending_since or not ordered.stopped, "law 7", "a stopped upgrade went on")
        is_late = not ordered.key and scene.after.now >= scene.before.ends_at
        require(not is_late, "law 2", "an upgrade was first sent after the paid end")
    if part and scene.upgraded:
        require(scene.upgrade_book[ordered.key].state == "paid", name, "an upgrade was not paid")


@invariant
def an_upgrade_is_followed_to_its_end(scene, history):
    name, before, upgrade = "law 7", scene.before, scene.after.upgrade
    if upgrade:
        is_moving = upgrade.next_attempt_at or upgrade.in_flight
        require(upgrade.unanswered == bool(history.ordered.key), name, "a key was forgotten")
        require(is_moving or upgrade.failure_kind or history.ordered.stopped, name, "it is stuck")
        require(is_moving or not history.ordered.pending_since, name, "it is no longer asked about")
    elif before.upgrade and before.upgrade.unanswered and not scene.upgraded:
        answer = scene.report.upgrade and scene.report.upgrade.answer
        is_declined = isinstance(answer, Failure) and answer.kind == "Decline"
        is_unpaid = scene.upgrade_book.newest.state in (None, "declined")
        require(is_declined and is_unpaid, name, "the money for an upgrade was lost")


@law
def an_upgrade_tells_how_it_ended(scene, history):
    told, is_over = scene.report.told, scene.before.upgrade and not scene.after.upgrade
    require(len(told("upgrade.completed")) == bool(scene.upgraded), "events", "no upgrade is told")
    if scene.name not in ("tick", "scan"):
        has_failed = bool(is_over and not scene.upgraded)
        require(len(told("upgrade.failed")) == has_failed, "events", "its end is not told once")


@episode(3, **UPGRADE, first=["declines", "is down", "says pending"], hours=[0, 20, 31 * 24])
def decline_upgrade(play, first, hours, **wanted):
    """However long billing takes to say no, it is as if nobody had asked."""
    if play.seen.upgrade or play.system.braked:
        return
    declined, plain = play.fork("is declined an upgrade"), play.fork("does nothing")
    if declined.step("upgrade", **wanted).refusal:
        return
    until = play.seen.now + timedelta(hours=hours)
    if not (play.seen.renewing and first == "is down"):  # Or its answer would decide the access.
        until = min(until, play.seen.ends_at - timedelta(seconds=1))
    if play.seen.resumes_at:  # A pause waits for the answer, and must not be over by then.
        until = min(until, play.seen.resumes_at - timedelta(seconds=1))
    attempt(declined, first)
    for each in (declined, plain):
        each.wait_until(until)
    if declined.seen.upgrade:
        declined.step("bank_decides", paid=False)
        declined.step("resolve")
    require_same(plain.seen, declined.seen, "a declined upgrade", [*RESTORED, "paused", "upgrade"])
    for each in (declined, plain):
        pay_now(each)
    require_same(plain.seen, declined.seen, "a declined upgrade", RESTORED)
    is_same = plain.system.book.payments() == declined.system.book.payments()
    require(is_same, "a declined upgrade", "the bills differ")
