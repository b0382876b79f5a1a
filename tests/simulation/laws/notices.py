"""No higher price unannounced (law 12)."""

from tests.simulation.laws import law, require
from tests.simulation.prices import NOTICE, cost_of_addons, is_promised, list_price, seat_price
from tests.simulation.steps import episode
from tests.simulation.world import attempt_when_due


@law
def a_higher_price_is_billed_only_after_notice(scene, history):
    purchase, bill = scene.before.purchase, scene.new_bill
    if not (bill and is_promised(scene, purchase.terms)):
        return
    if scene.did("record_payment") and scene.before.state == "Expired":
        return  # It is a return too.
    if not (price := seat_price(purchase)):
        return  # Only add-ons are billed.
    allowed = filter(None, history.prices.allowed(max(scene.after.now, bill.starts_at)))
    is_fair = any(
        each.currency == price.currency and each.amount >= price.amount for each in allowed
    )
    require(is_fair, "law 12", "a higher price was billed unannounced")


@episode(2)
def raise_the_price(play):
    """Who pays on time has the old price until a notice allows the new, and no longer."""
    seen, offer = play.seen, play.system.offers["pro"]
    is_plain = seen.has_access and seen.next_attempt_at == seen.ends_at > seen.now
    is_promised = offer.policy.price_notice and seen.coming_terms.plan_key == "pro"
    if not (is_plain and is_promised) or seen.coming_terms.price or play.system.braked:
        return
    if seen.upgrade or seen.paused or seen.paid_ahead or seen.purchase.term != offer.plan.term:
        return
    raised, earliest = play.fork("meets a higher price"), seen.now + NOTICE
    raised.step("change_plan", price="390 EUR", term=offer.plan.term, limits={})
    new_price = list_price(raised.system.offers["pro"], seen.coming_terms.listed_in)
    new_amount = new_price.amount * seen.coming_terms.seats + cost_of_addons(seen.coming_terms)
    while raised.seen.renewing and attempt_when_due(raised, "pays").periods:
        bill = raised.system.book.newest
        is_new = bill and bill.price.amount == new_amount
        is_time = raised.seen.now >= earliest
        require(bool(is_new) == is_time, "law 12", "the new price came early or late")
        if is_time:
            return
