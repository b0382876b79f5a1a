"""What billing is asked for, held against its book: exactly once, and laws 1, 7 and 8."""

from domain.catalog.terms import Money
from domain.model.outcomes import Paid
from tests.simulation.history import quote
from tests.simulation.laws import invariant, law, require
from tests.simulation.laws.periods import whole_terms
from tests.simulation.prices import cost_of_addons


@law
def nothing_is_charged_twice(scene, history):
    name, report = "exactly once", scene.report
    if sent := report.sent:
        require(sent.body == scene.book[sent.idempotency_key].body, name, "a key changed its words")
        is_open = scene.new_bill or sent.idempotency_key == history.open_key
        require(is_open, name, "a key that has its answer was sent again")
    if scene.chosen:
        require(not history.open_key, name, "a new period was begun with a key unanswered")
        require(not history.paid_ahead, name, "a period that is paid ahead was billed")
        require(not scene.before.upgrade, name, "the renewal did not wait for an upgrade")
        require(scene.chosen.starts_at >= scene.before.ends_at, name, "paid time was sold again")
    if report.answer:
        require(history.open_key, name, "an answer was taken twice")
    if isinstance(report.answer, Paid):
        paid = scene.book[history.open_key]
        require(paid.state == "paid", name, "a stale reply paid for another key")
        bought = [(period.starts_at, period.ends_at) for period in report.periods]
        require(bought == [(paid.starts_at, paid.ends_at)], name, "money did not buy its period")


@law
def a_worker_whose_lease_was_taken_changes_nothing(scene, history):
    report = scene.report
    if report.was_stale:
        wrote = (report.upgrade or report).attempted or report.failure or report.entries
        require(scene.after == scene.before and not wrote, "fencing", "a stale worker wrote")


@law
def the_brake_holds_every_bill(scene, history):
    upgrade = scene.report.upgrade
    if scene.braked and scene.name == "begin" and (upgrade or scene.before.needs_billing):
        require(not (upgrade or scene.report).sent, "the brake", "billing was called")
        require(scene.after == scene.before, "the brake", "an attempt was used up")


@law
def a_bill_is_fixed(scene, history):
    chosen, purchase = scene.chosen, scene.before.purchase
    if not chosen:
        return
    is_agreed = purchase.terms == scene.before.coming_terms
    was_served = chosen.ends_at <= scene.before.now and not scene.before.grace_ends_at
    require(is_agreed or was_served, "law 11", "a waiting change did not reach the bill")
    require(quote(purchase) in history.quotes, "law 1", "the bill is not the one drawn up")
    billed = scene.new_bill and scene.new_bill.price
    require(
        billed == scene.before.with_carried(purchase.total), "law 1", "the price is not the bill's"
    )
    lasts = whole_terms(chosen.starts_at, chosen.ends_at, purchase.term)
    require(1 in lasts, "law 1", "the term is not the bill's")


@law
def a_first_bill_has_todays_price(scene, history):
    if scene.new_bill and (history.declined_at or scene.before.starts_at) < scene.before.ends_at:
        terms = scene.before.coming_terms
        is_past = scene.new_bill.ends_at <= scene.before.now
        if is_past and len(history.agreed) > 1:  # It kept the terms that it had before a change.
            return
        if history.keeps_an_old_price(scene, scene.before.purchase):
            return
        price = terms.price or scene.offer.plan.price_in(terms.listed_in)
        amount = (price.amount * terms.seats if price else 0) + cost_of_addons(terms)
        total = Money(amount, (price or terms.addons[0].price).currency)
        require(
            scene.new_bill.price == scene.before.with_carried(total),
            "law 1",
            "the price is not that of the seats",
        )


@law
def stopped_renewals_ask_for_nothing(scene, history):
    is_stopped = history.cancelled or history.suspended or scene.before.paused
    if is_stopped and (scene.report.sent or scene.chosen) and not scene.did("record_payment"):
        require(history.said_pending, "law 7", "a stopped renewal went on")
    if scene.did("renew", "uncancel") and history.open_key and scene.after.state == "Expired":
        is_over = scene.book[history.open_key].ends_at <= scene.after.now
        require(not is_over, "law 7", "a renewal was accepted over an unresolved bill")


@law
def who_has_left_is_charged_only_by_name(scene, history):
    if scene.new_bill and scene.before.state == "Expired":
        require(
            history.asked_at or scene.did("record_payment"),
            "law 8",
            "an expired customer was billed unasked",
        )


@invariant
def money_is_followed_to_its_end(scene, history):
    name, after = "law 7", scene.after
    require(after.unanswered == bool(history.open_key), name, "a key was forgotten")
    if history.said_pending:
        is_followed = after.next_attempt_at or after.in_flight
        require(is_followed, name, "a pending payment is no longer asked about")
    taken = {key for key, entry in scene.book.items() if entry.state in ("paid", "pending")}
    require(taken - history.keys_credited <= {history.open_key}, name, "money was lost")


@invariant
def no_renewal_is_lost(scene, history):
    name, before, after = "exactly once", scene.before, scene.after
    if after.renewing and not (after.on_hold or after.next_attempt_at or after.in_flight):
        require(after.failure_kind, name, "a renewal is stuck and does not say why")
    if history.cancelled:
        require(after.renewing == after.paid_ahead, name, "a renewal outlived its cancel")
    elif scene.upgraded:
        goes_on = scene.offer.policy.auto_renew and after.cycles_left != 0
        require(after.renewing or not goes_on, name, "no renewal follows an upgrade")
    elif scene.renewed or scene.did("change"):
        goes_on = before.renewing and scene.offer.policy.auto_renew and after.cycles_left != 0
        require(after.renewing or not goes_on, name, "no renewal follows")
        if scene.renewed and after.renewing and after.terms == after.coming_terms:
            require(goes_on, name, "a renewal follows the last")
    elif scene.did("renew"):
        require(after.renewing, name, "the renewal that was asked for is missing")
    elif scene.declined and not scene.offer.policy.auto_renew:
        require(before.renewing or not after.renewing, name, "a decline made a renewal up")
    elif not scene.did("uncancel"):
        require(after.renewing == before.renewing, name, "a renewal was lost or made up")
