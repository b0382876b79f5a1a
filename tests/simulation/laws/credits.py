"""Each credit is paid for or given by a named cause, and goes only by one (law 9)."""

from domain.pricing.purchases import purchase_of
from tests.simulation.history import DAY
from tests.simulation.laws import invariant, law, require

_SIGNS = {"consume": -1, "adjust": 1, "top_up": 1}


@invariant
def a_balance_is_the_sum_of_its_ledger(scene, history):
    name, after = "ledger", scene.after
    for key in history.ledger_sums.keys() | after.balances.keys():
        balance, top_ups = after.balances.get(key, 0), after.top_ups.get(key, 0)
        is_the_sum = balance == history.ledger_sums[key] or scene.awaits_the_scan
        require(is_the_sum, name, "a balance differs from it")
        require(0 <= after.lasting.get(key, 0) <= top_ups <= balance, name, "a lot is overdrawn")
    if after.state == "Exhausted":
        is_empty = after.balances and not (after.unlimited or any(after.balances.values()))
        require(is_empty, name, "exhausted with credits left")


@law
def nothing_is_consumed_without_access(scene, history):
    if scene.did("consume"):
        require(scene.before.has_access, "law 9", "credits were consumed without access")


@law
def credits_move_only_for_a_cause(scene, history):
    name, before, after = "law 9", scene.before, scene.after
    for key in before.balances.keys() | after.balances.keys():
        moved = after.balances.get(key, 0) - before.balances.get(key, 0)
        lasting = after.lasting.get(key, 0) - before.lasting.get(key, 0)
        top_ups = after.top_ups.get(key, 0) - before.top_ups.get(key, 0)
        if scene.did(*_SIGNS) and key == scene.arguments["key"]:
            _check_what_was_asked_for(scene, history, key, moved, lasting)
        elif scene.did("reverse"):
            require(0 <= lasting <= top_ups <= moved, name, "a reversal took credits")
        elif scene.renewed or scene.switched or scene.upgraded:
            require(0 <= lasting <= top_ups, name, "a top-up vanished")
        elif scene.name == "tick" and (key, after.now) in history.lapse_dates:
            is_lapse = key in scene.refilled or moved == top_ups <= 0
            require(is_lapse and not lasting, name, "more lapsed than a top-up")
        elif key not in scene.refilled:
            require(moved == lasting == top_ups == 0, name, "credits moved without a cause")


def _check_what_was_asked_for(scene, history, key, moved, lasting):
    asked, name = _SIGNS[scene.name] * scene.arguments["quantity"], "law 9"
    if scene.name == "consume" and key in scene.before.unlimited:
        asked = 0
    # What is added to a capacity first makes up for use beyond it.
    makes_up = scene.name == "adjust" and _is_capacity(history.limits.get(key))
    require(moved == asked or (makes_up and 0 <= moved < asked), name, "another amount moved")
    if scene.name == "top_up":
        expected = 0 if scene.arguments.get("expires_at") else moved
    else:  # What lasts is taken only when the rest has run out.
        expected = min(0, scene.after.balances.get(key, 0) - scene.before.lasting[key])
    require(lasting == expected, name, "the wrong credits moved")


@law
def a_limit_with_its_own_clock_refills_once_a_month_in_paid_time(scene, history):
    name, after = "law 9", scene.after
    for key in scene.refilled:
        require(after.now < history.bought_until, name, "a refill came in unpaid time")
        since = after.now - history.refilled_at.get(key, after.starts_at)
        require(since > 27 * DAY, name, "a refill came early")
        limit, seats = history.limits[key], after.terms.seats
        given = after.balances[key] - after.top_ups[key]
        is_right = given == _refilled(scene.before, key, limit, seats)
        require(is_right or key in history.used_late, name, "a refill gave another amount")


@law
def a_change_for_now_gives_the_difference(scene, history):
    """The first in a period does. `undo` has the way back."""
    if not (scene.switched and history.unswitched):
        return
    before, terms, old = scene.before, scene.after.terms, history.unswitched
    new = purchase_of(terms, scene.offers[terms.plan_key].plan)
    for key, limit in new.limits.items():
        if _is_an_allowance(limit) and _is_an_allowance(old.limits.get(key)):
            difference = limit.quantity * terms.seats - old.limits[key].quantity * old.terms.seats
            expected = max(before.top_ups[key], before.balances[key] + difference)
            is_right = scene.after.balances[key] == expected
            require(is_right, "law 9", "a change gave another amount than the plans differ by")


@law
def a_renewal_gives_what_was_bought(scene, history):
    """Exactly that, if no credits moved after the paid end. `twins` has the late payer."""
    if not scene.renewed:
        return
    name, before, after = "law 9", scene.before, scene.after
    purchase, at_the_end = before.purchase, history.at_the_paid_end
    for key in after.balances.keys() | purchase.limits.keys():
        limit, balance = purchase.limits.get(key), after.balances.get(key, 0)
        if _is_capacity(limit):
            is_same = limit == history.limits.get(key) and after.terms.seats == before.terms.seats
            require(balance == before.balances.get(key) or not is_same, name, "a capacity moved")
            continue
        if limit and limit.refill and scene.renewed.starts_at + 27 * DAY < after.now:
            continue  # So late that the limit's own refills came with it.
        bought = at_the_end.top_ups.get(key, 0)
        if limit and not limit.is_unlimited:
            bought += _refilled(at_the_end, key, limit, purchase.terms.seats)
        if not history.late_gifts:
            require(balance == bought, name, "a renewal gave another amount than was bought")
        elif at_the_end.ends_at == before.ends_at:
            most = bought + history.late_gifts[key]
            require(balance <= most, name, "a late renewal gave more than was bought")


def _refilled(seen, key, limit, seats):
    unused = seen.balances.get(key, 0) - seen.top_ups.get(key, 0)
    return limit.quantity * seats + min(unused, limit.carry_over * seats)


def _is_capacity(limit):
    return limit is not None and limit.refill == "never"


def _is_an_allowance(limit):
    return limit is not None and not (limit.is_unlimited or _is_capacity(limit))
