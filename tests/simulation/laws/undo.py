"""Law 10: a command and then its opposite leave what neither would have.

A pair is given what is seen. It returns its two steps, or None where they are not opposites.
"""

from datetime import timedelta

from domain.reports.forecast import expected_renewals
from tests.simulation.history import DAY
from tests.simulation.laws import require
from tests.simulation.laws.twins import pay_now, require_same
from tests.simulation.prices import NOTICE, Notice
from tests.simulation.steps import episode

RESTORED = ["state", "ends_at", "grace_ends_at", "terms", "coming_terms", "cycles_left"]
RESTORED += ["balances", "lasting", "top_ups", "renewing"]


def _stop(command, opposite):
    def pair(play):
        seen = play.seen
        if seen.paused or not seen.has_access:  # Neither opposite brings a pause back.
            return None
        todays = play.system.offers[seen.coming_terms.plan_key].policy
        if command == "cancel" and seen.policy != todays:  # An uncancel takes today's policy.
            return None
        return (command, {}), (opposite, {})

    return pair


def _change(**wanted):
    def pair(play):
        terms, at_once = play.seen.terms, wanted.get("at_once")
        is_new = wanted.get("seats") != terms.seats and wanted.get("plan") != terms.plan_key
        # A change takes today's policy, and one for now today's limits too.
        if not is_new or terms != play.seen.coming_terms or play.catalog_has_changed:
            return None
        if at_once and play.history.limits != play.system.offers[terms.plan_key].plan.limits:
            return None  # The period was bought while the catalog was another.
        if at_once and terms.price and not play.history.unswitched:
            return None  # Only the own price of the plan that the period began on is kept.
        back = {"plan": terms.plan_key, "seats": terms.seats, "at_once": at_once}
        return ("change", wanted), ("change", back)

    return pair


def _extend(play):
    ends_at = play.seen.ends_at
    # Free time settles a debt and drops a moved start, and neither comes back.
    if ends_at <= play.seen.now or play.history.named_start:
        return None
    back = {"until": ends_at, "shorten": True}
    return ("extend", {"until": ends_at + 45 * DAY}), ("extend", back)


def _consume(play):
    if not (everything := play.seen.balances.get("credits")):
        return None
    if "credits" in play.history.late_gifts and play.seen.now >= play.seen.ends_at + DAY:
        return None  # In a catch-up, all late changes count for the period of the last one.
    return ("consume", {"key": "credits", "quantity": everything}), ("reverse", {})


PAIRS = {
    "cancel": _stop("cancel", "uncancel"),
    "pause": _stop("pause", "resume"),
    "suspend": _stop("suspend", "resume"),
    "change plan": _change(plan="team"),
    "change plan now": _change(plan="team", at_once=True),
    "change term": _change(plan="yearly"),
    "change seats and price": _change(seats=50, price="4 EUR"),
    "change seats now": _change(seats=10, at_once=True),
    "extend": _extend,
    "consume": _consume,
}
# One of a kind takes the place of another, so they do not nest.
_STOPS = {"cancel", "pause", "suspend"}
_CHANGES = {name for name in PAIRS if name.startswith("change")}


@episode(
    8,
    outer=list(PAIRS),
    inner=[None] * 6 + ["cancel"] * 3 + list(PAIRS),
    hours=[0, 1, 20, 100],
    adds_a_seat=[False, True],
)
def undo(play, outer, inner=None, hours=0, adds_a_seat=False):
    """Do one pair, perhaps around another, in one copy. Then both copies pay two bills."""
    names = [outer]
    if inner and not any({outer, inner} <= kind for kind in ({outer}, _STOPS, _CHANGES)):
        names.append(inner)
    pairs = [PAIRS[name](play) for name in names]
    if not all(pairs) or play.seen.in_flight or play.seen.unanswered or play.seen.upgrade:
        return
    bills_each = play.seen.policy and play.seen.policy.catch_up == "all"
    if bills_each and play.seen.ends_at <= play.seen.now and _CHANGES.intersection(names):
        hours = 0  # A period that ends in between is billed on the changed terms, late or not.
    until = _within_the_limit(play.seen, timedelta(hours=hours))
    plain, undone = play.fork("does nothing"), play.fork("does and undoes")
    for (name, arguments), _ in pairs:
        if undone.step(name, **arguments).refusal:
            return
    for each in (plain, undone):
        each.wait_until(until)
        if adds_a_seat and not _CHANGES.intersection(names):
            each.step("change", seats=each.seen.terms.seats + 1, at_once=True)
    for _, (name, arguments) in reversed(pairs):
        refusal = undone.step(name, **arguments).refusal
        require(not refusal or play.seen.cycles_left == 0, "law 10", f"{name} was refused")
        if refusal:
            return
    require_same(plain.seen, undone.seen, "law 10", RESTORED)
    if "cancel" not in names:  # An uncancel also asks billing at once.
        dates = [each.seen.next_attempt_at for each in (plain, undone)]
        dates = [date and max(date, until) for date in dates]
        require(dates[0] == dates[1], "law 10", "the next attempt moved")
    if _made_up_for_a_notice(play, plain, undone):
        return  # It came too late for its bill, which keeps the old price: law 12 comes first.
    for each in (plain, undone):
        each.step("brake", on=False)
        pay_now(each)
        pay_now(each)
    require_same(plain.seen, undone.seen, "law 10", RESTORED)
    is_same = plain.system.book.payments() == undone.system.book.payments()
    require(is_same, "law 10", "the bills differ")


def _made_up_for_a_notice(play, plain, undone):
    """One came due in between. It must go out at the undo, unless no later bill is to come."""
    earlier = len(play.history.prices.notices)
    on_time, late = (each.history.prices.notices[earlier:] for each in (plain, undone))
    if not on_time or on_time == late:
        return False
    bill_at = _first_bill_from(undone, undone.seen.now + NOTICE)
    expected = (Notice(on_time[-1].price, bill_at),) if bill_at else ()
    require(late == expected, "law 9", "a missed notice did not go out at the undo")
    return True


def _first_bill_from(play, earliest):
    bills = expected_renewals(play.system.read(), play.seen.now, earliest + 800 * DAY)
    return next((each.at for each in bills if each.at >= earliest), None)


def _within_the_limit(seen, wait):
    """When to undo: before the paid end or, after it, within grace or a day."""
    if seen.now < seen.ends_at:
        limit = seen.ends_at
    elif seen.grace_ends_at and seen.now < seen.grace_ends_at:
        limit = seen.grace_ends_at
    else:
        limit = seen.now + DAY
    return seen.now + wait if seen.now + wait < limit else seen.now
