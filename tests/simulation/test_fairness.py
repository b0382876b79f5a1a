"""A seeded part of the search, and proof that it can fail. `make simulate` plays the whole."""

from importlib import import_module

import pytest

from domain.renewal import outside, upgrades
from tests.simulation.fairness.moves import STANDINGS
from tests.simulation.fairness.search import every_story, first_failure, play, random_stories

# `domain.commands` has functions of these names.
suspend = import_module("domain.commands.suspend")
upgrade = import_module("domain.commands.upgrade")

OVERPAID = "they paid for more than they had"


@pytest.mark.parametrize("standing", STANDINGS)
def test_every_move_is_fair_from_every_standing(standing):
    failure = first_failure(every_story(standing, 2 if standing == "paid" else 1))

    assert failure is None, failure


def test_long_stories_are_fair():
    failure = first_failure(random_stories(range(150)))

    assert failure is None, failure


@pytest.mark.parametrize(
    "story",
    [
        ("paid", "buy a year at the checkout", "refund in full", "upgrade to team"),
        ("in grace", "cancel", "wait ten days", "come back"),
        ("paid", "cut a seat now", "upgrade to team", "refund in full"),
        ("refunded", "charge back", "come back", "upgrade to yearly"),
    ],
)
def test_a_story_that_the_whole_search_once_failed_is_fair(story):
    assert play(*story).seen.has_access


def only_the_money_kept_counts(patch):
    def old(subscription, *_):
        return subscription.period.terms, subscription.period.kept

    patch.setattr(upgrade, "_old_on_the_same_term", old)


def a_late_payment_buys_the_days_that_are_gone(patch):
    patch.setattr(upgrades, "_takes_effect_at", lambda _, __, upgrade, ___: upgrade.starts_at)


def a_cancel_leaves_the_upgrade_open(patch):
    patch.setattr(outside, "note_a_stop", lambda *_: False)


def choices_go_without_a_warning(patch):
    patch.setattr(upgrade, "warn_of_withdrawals", lambda *_: None)


def a_suspension_ends_the_pause(patch):
    patch.setattr(suspend, "_pause_that_goes_on", lambda *_: None)


def a_change_in_grace_wipes_the_debt(patch):
    patch.setattr(upgrade, "_start", lambda _, now, __: now)


@pytest.mark.parametrize(
    ("put_back", "standing", "length", "complaint"),
    [
        (only_the_money_kept_counts, "gifted", 1, OVERPAID),
        (only_the_money_kept_counts, "refunded", 1, OVERPAID),
        (a_late_payment_buys_the_days_that_are_gone, "paid", 2, OVERPAID),
        (a_cancel_leaves_the_upgrade_open, "paid", 2, "an upgrade was charged after a cancel"),
        (choices_go_without_a_warning, "cancelled", 1, "a cancel was dropped without a word"),
        (a_suspension_ends_the_pause, "paused", 2, "a pause was dropped without a word"),
        (a_change_in_grace_wipes_the_debt, "in grace", 3, "they had more than was paid for"),
    ],
)
def test_an_unfair_rule_is_found(monkeypatch, put_back, standing, length, complaint):
    put_back(monkeypatch)

    failure = first_failure(every_story(standing, length))

    assert failure is not None
    assert complaint in failure.splitlines()[0], failure
