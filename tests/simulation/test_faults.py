"""The laws can fail: each fault here is put into the rules, and a story finds it."""

from dataclasses import replace
from importlib import import_module

import pytest

from domain.catalog.plans import stored_policy
from domain.credits import late_use
from domain.model import prices
from domain.model.states import EffectiveState
from domain.model.subscription import Subscription
from domain.renewal import attempt, coverage, lapses
from tests.simulation.laws import Broken
from tests.simulation.search import first_failure
from tests.simulation.test_stories import DUE, PAYS, play

SEEDS = range(400)
consume = import_module("domain.commands.consume")  # `domain.commands` has a function of that name.
record_refund = import_module("domain.commands.record_refund")


def bill_follows_the_catalog(patch):
    def purchase(subscription):
        is_sent = subscription.unanswered_charge or subscription.is_paid_ahead
        return subscription.statement.purchase if is_sent else subscription.todays_purchase

    patch.setattr(Subscription, "purchase", property(purchase))


def return_keeps_the_old_calendar(patch):
    patch.setattr(coverage, "time_of_return", lambda *_: None)


def late_payment_resets_the_balance(patch):
    patch.setattr(late_use, "note_use", lambda *_: None)


def no_fencing(patch):
    def any_claim_will_do(subscription, claim):
        job = subscription.job(claim.operation_id)
        return job if job and job.operation.lease_until else None

    patch.setattr(attempt, "_still_claimed", any_claim_will_do)


def keep_anchor_is_ignored(patch):
    def next_coverage(subscription, *others):
        policy = stored_policy(subscription.offer.policy_document)
        document = policy.model_copy(update={"after_lapse": "fresh_period"}).model_dump_json()
        offer = replace(subscription.offer, policy_document=document)
        return coverage.next_coverage(replace(subscription, offer=offer), *others)

    patch.setattr(attempt, "next_coverage", next_coverage)


def consuming_needs_no_access(patch):
    patch.setattr(consume, "WITH_ACCESS", tuple(EffectiveState))


def every_stop_forgives_the_debt(patch):
    patch.setattr(lapses, "_can_be_taken_back", lambda *_: False)


def an_upgrade_bills_the_whole_price(patch):
    def purchase_for(subscription, job):
        return job.operation.upgrade.purchase if job.operation.upgrade else subscription.purchase

    patch.setattr(Subscription, "purchase_for", purchase_for)


def a_refund_has_no_limit(patch):
    patch.setattr(record_refund, "_checked_amount", lambda back, paid: back.amount or paid.amount)


def a_price_rises_unannounced(patch):
    patch.setattr(prices, "needs_notice", lambda *_: False)


@pytest.mark.parametrize(
    ("put_in", "laws"),
    [
        (return_keeps_the_old_calendar, ["law 2"]),
        (late_payment_resets_the_balance, ["law 5"]),
        (no_fencing, ["fencing"]),
        (keep_anchor_is_ignored, ["keep_anchor"]),
        (consuming_needs_no_access, ["law 9", "/access"]),
        (every_stop_forgives_the_debt, ["law 9", "law 10"]),
        (an_upgrade_bills_the_whole_price, ["the dry run"]),
        (a_refund_has_no_limit, ["refunds"]),
        (a_price_rises_unannounced, ["law 12"]),
    ],
)
def test_a_fault_is_found_by_the_law_that_it_breaks(monkeypatch, put_in, laws):
    put_in(monkeypatch)

    failure = first_failure(SEEDS, shrink=False)

    assert failure is not None
    assert any(f"breaks {law}:" in failure.splitlines()[0] for law in laws), failure


def test_a_bill_that_follows_the_catalog_is_found(monkeypatch):
    """Few random stories meet this one."""
    dearer = ("change_plan", {"price": "39 EUR", "term": "P1M", "limits": {}})
    story = (DUE, ("attempt", {"billing": "declines"}), dearer, DUE, PAYS)
    play(*story)
    bill_follows_the_catalog(monkeypatch)

    with pytest.raises(Broken, match="law 1:"):
        play(*story)


def test_a_failure_is_cut_down_to_a_short_story(monkeypatch):
    consuming_needs_no_access(monkeypatch)

    failure = first_failure(SEEDS)

    assert len(failure.splitlines()) <= 10, failure
