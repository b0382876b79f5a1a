"""Credits of a customer who goes up and down. The plan is 30.00 for 300, and April is paid."""

from decimal import Decimal
from itertools import product

import pytest

from domain import commands
from tests.rules.customer import OPERATOR, offer
from tests.rules.upgrading import april, upgraded

MONTHLY_600 = {"quantity": 600, "refill": "P1M"}
PLANS = [
    offer("small", 30, 300),
    offer("medium", 60, 600),
    offer("large", 90, 900),
    offer("endless", 200, "unlimited"),
    offer("rolling", 30, {"quantity": 300, "carry_over": 300}),
    offer("year", 300, 3600, "P1Y"),
    offer("year-by-month", 600, MONTHLY_600, "P1Y"),
]


def on(plan, when="04-16", **options):
    return april(when, plan, plans=PLANS, **options)


def top_up(customer, quantity):
    customer.do(commands.adjust, key="credits", quantity=Decimal(quantity))


def at_refills(customer, *months):
    return [customer.run(f"{month}-01").credits for month in months]


@pytest.mark.parametrize(
    ("used", "seats", "left"),
    [(0, 6, 1650), (0, 5, 1500), (0, 4, 1200), (1500, 6, 150), (1500, 5, 0), (1000, 4, 200)],
)
def test_seats_that_were_paid_for_and_cut_come_back_whole(used, seats, left):
    customer = on("small", seats=5, used=used)
    customer.change(seats=2, now=True)
    assert upgraded(customer, seats=seats).credits == left


def test_the_way_back_may_take_several_steps():
    customer = on("small", seats=5)
    customer.change(seats=2, now=True)
    assert [upgraded(customer, seats=seats).credits for seats in (3, 6)] == [900, 1650]


def test_paid_seats_come_back_whole_after_a_refill():
    customer = on("year-by-month", seats=5)
    customer.change(seats=2, now=True)
    assert upgraded(customer.run("06-16"), seats=6).credits == 3300


@pytest.mark.parametrize("plan", ["large", "endless"])
@pytest.mark.parametrize(("used", "left"), [(0, 300), (100, 200), (500, 0)])
def test_a_change_back_gives_the_old_allowance_less_all_use(plan, used, left):
    customer = upgraded(on("small"), plan)
    if used:
        customer.consume(used)
    customer.change("small", now=True)
    assert customer.credits == left


def test_going_up_again_gives_what_the_upgrade_gave_and_no_more():
    customer = upgraded(on("small"), "large")
    customer.consume(500)
    customer.change("small", now=True)
    customer.change("large", now=True)
    assert customer.credits == 100


def test_a_cut_after_an_upgrade_takes_only_what_the_smaller_terms_lack():
    customer = upgraded(on("small"), seats=4)
    assert customer.credits == 750
    customer.change(seats=2, now=True)
    assert customer.credits == 600


def test_a_seat_beside_given_ones_adds_its_share():
    customer = on("small")
    customer.change(seats=3, now=True)
    assert upgraded(customer, seats=4).credits == 1050


def test_a_gift_that_was_taken_back_does_not_make_other_terms_whole():
    customer = on("small")
    customer.change(seats=100, now=True)
    customer.change(seats=1, now=True)
    assert upgraded(customer, seats=3).credits == 600


def test_the_next_period_has_had_no_terms_yet():
    customer = on("small", seats=5)
    customer.change(seats=2, now=True)
    assert upgraded(customer.run("05-16 12:00"), seats=5).credits == 1050


def test_no_way_up_and_down_gives_more_than_was_paid_for():
    """Each step goes to that many seats, and the customer uses all that they have."""
    for steps in product((1, 2, 4, 6), repeat=4):
        customer, used = on("small", seats=2), 0
        for seats in steps:
            if seats > customer.entitlement.seats:
                upgraded(customer, seats=seats)
            else:
                customer.change(seats=seats, now=True)
            if left := customer.credits:
                customer.consume(left)
                used += left
        assert used <= 600 + 10 * sum(amount for _, _, amount in customer.paid), steps


@pytest.mark.parametrize(("used", "kept"), [(0, 500), (150, 500), (200, 450), (650, 0)])
def test_a_plain_top_up_lasts_until_the_old_end(used, kept):
    customer = on("small")
    top_up(customer, 500)
    if used:
        customer.consume(used)
    assert upgraded(customer, "year").run("04-30 23:59").credits == 3600 + kept
    assert customer.run("05-01").credits == 3600


def test_a_top_up_that_was_taken_back_is_not_kept():
    customer = on("small")
    top_up(customer, 100)
    top_up(customer, -100)
    assert upgraded(customer, "year").credits == 3600


def test_the_carry_over_lasts_until_the_old_end_and_is_used_first():
    customer = upgraded(on("rolling", "05-16 12:00"), "year")
    assert customer.credits == 3900
    customer.consume(200)
    assert (customer.credits, customer.run("06-01").credits) == (3700, 3600)


def test_a_top_up_outlasts_the_refills_that_an_upgrade_brings():
    customer = on("year", "04-01")
    top_up(customer, 500)
    assert at_refills(upgraded(customer, "year-by-month"), "04", "05") == [1100, 1100]


def test_a_years_credits_that_were_used_come_out_of_the_monthly_refills():
    customer = upgraded(on("year", "04-01", used=3600), "year-by-month")
    assert at_refills(customer, "04", "05", "09", "10") == [0, 0, 0, 600]


def test_the_ledger_says_what_each_refill_has_paid_of_that_use():
    customer = upgraded(on("year", "04-01", used=1500), "year-by-month").run("08-01")
    taken = [each.quantity for each in customer.ledger if each.reason_code == "used_in_advance"]
    assert taken == [-600, -300]  # April's 600 were never given.


def test_a_smaller_plan_on_the_way_does_not_clear_that_use():
    customer = on("year", "04-01", used=3600)
    customer.apply(offer("lean-year", 100, 100, "P1Y"))
    customer.change("lean-year", now=True)
    assert at_refills(upgraded(customer, "year-by-month"), "09", "10") == [0, 600]


def test_use_in_advance_comes_out_of_the_refills_of_another_term():
    customer = upgraded(on("small", "04-01", seats=5, used=1500), "year-by-month", 1)
    assert at_refills(customer, "04", "05", "06", "07") == [0, 0, 300, 600]


def test_use_in_advance_ends_with_the_first_new_period():
    customer = on("year", "04-01", used=3600)
    customer.apply(offer("dear", 900, 100))
    assert at_refills(upgraded(customer, "dear"), "04", "05") == [0, 100]


def test_use_that_is_reversed_is_owed_no_more():
    customer = on("year", "04-01")
    entry = customer.consume(3600)
    upgraded(customer, "year-by-month")
    commands.reverse(
        customer.subscription, entry, Decimal(0), Decimal(2700), OPERATOR, customer.now
    )
    assert at_refills(customer, "04", "05", "06") == [0, 300, 600]


def test_going_back_counts_the_use_of_refills_that_are_over():
    customer = upgraded(on("year", "04-01"), "year-by-month")
    for month in ("04", "05", "06"):
        customer.run(f"{month}-02").consume(500)
    customer.change("year", now=True)
    assert customer.credits == 2100


def test_use_that_a_cut_could_not_take_back_is_not_held_against_refills():
    customer = on("year-by-month", seats=5, used=3000)
    customer.change(seats=1, now=True)
    assert at_refills(upgraded(customer, seats=2), "05") == [1200]


@pytest.mark.parametrize(("used", "left"), [(600, 3600), (750, 3600), (1500, 2850)])
def test_the_elapsed_share_is_that_of_the_seats_that_were_paid_for(used, left):
    customer = on("small", seats=5, used=used)
    customer.change(seats=2, now=True)
    assert upgraded(customer, "year", 1).credits == left
