"""A valid command is accepted, and does what it says and no more."""

from tests.simulation.catalog import money
from tests.simulation.commands import PLAN_PRICE
from tests.simulation.laws import law, require
from tests.simulation.steps import STEPS


@law
def a_valid_command_is_not_refused(scene, history):
    if scene.report.refusal and (valid := STEPS[scene.name].valid):
        is_valid = valid(scene.before, **scene.arguments)
        require(not is_valid, "refusals", f"a valid {scene.name} was refused")


@law
def a_pause_lasts_as_long_as_was_asked(scene, history):
    before, after = scene.before, scene.after
    is_over = before.resumes_at and before.resumes_at <= after.now
    is_withdrawn = scene.upgraded and not (history.ordered and history.ordered.stopped_renewals)
    held = history.before_suspension if scene.did("resume") and before.suspended else None
    is_held = held and held.paused and not scene.arguments.get("start") and after.renewing
    if scene.did("pause"):
        expected = (True, scene.arguments.get("until"))
    elif is_held and not (held.resumes_at and held.resumes_at <= after.now):
        expected = (True, held.resumes_at)
    elif scene.did("resume") or scene.suspended or not after.renewing or is_over or is_withdrawn:
        expected = (False, None)
    else:
        expected = (before.paused, before.resumes_at)
    require((after.paused, after.resumes_at) == expected, "pauses", "it is not as was asked")


@law
def the_terms_are_those_agreed(scene, history):
    name, before, after, asked = "terms", scene.before, scene.after, scene.arguments
    was, coming = before.coming_terms, after.coming_terms
    if scene.upgraded:
        return  # `upgrades` holds them against what was ordered.
    if scene.did("change"):
        wanted = (asked.get("plan") or was.plan_key, asked.get("seats") or was.seats)
        extras = asked.get("extras")
        addons = was.addon_quantities if extras is None else (("extra", extras),) if extras else ()
        require(_size(coming) == (*wanted, addons), name, "the change was not taken")
        earlier = [each.price for each in history.agreed if each.plan_key == coming.plan_key]
        prices = [None, *earlier]
        if price := asked.get("price"):
            prices = [None if price == PLAN_PRICE else money(price)]
        require(coming.price in prices, name, "the price was never agreed")
    elif not scene.did("keep_price"):
        require(coming == was, name, "the coming terms moved by themselves")

    if scene.renewed:
        require(_size(after.terms) == _size(before.purchase.terms), name, "not those paid for")
    elif _size(after.terms) != _size(before.terms):
        is_gift = scene.did("change") and asked.get("at_once") and not before.unanswered
        require(is_gift, "law 9", "terms began that nobody paid for or gave")
        if after.terms.plan_key != before.terms.plan_key:
            term = scene.offers[after.terms.plan_key].plan.term
            terms = (history.term, scene.offers[before.terms.plan_key].plan.term)
            require(term in terms, "law 9", "a period got the limits of another term")


@law
def a_change_warns_of_what_it_will_not_do(scene, history):
    if not scene.did("change"):
        return
    name, before, after, warnings = "warnings", scene.before, scene.after, scene.report.warnings
    require(("no_renewal" in warnings) != after.renewing, name, "no_renewal is wrong")
    require(scene.switched or "not_billed" not in warnings, name, "not_billed with no gift")
    if scene.switched and after.terms.plan_key == before.terms.plan_key and after.balances:
        has_more = any(left > before.balances.get(key, 0) for key, left in after.balances.items())
        is_gift = after.terms.seats > before.terms.seats and has_more
        require("not_billed" in warnings or not is_gift, name, "seats were given in silence")
    if scene.arguments.get("at_once") and scene.arguments.get("plan"):
        waits = after.terms.plan_key != scene.arguments["plan"]
        require("change_waits" in warnings or not waits, name, "a change for now waits in silence")


def _size(terms):
    return terms.plan_key, terms.seats, terms.addon_quantities
