from collections import Counter
from datetime import timedelta
from decimal import Decimal

import pytest

from domain import commands
from domain.model.expectation import SPAN
from domain.model.states import GatewayKind
from domain.reports.forecast import expected_renewals, next_renewal
from tests.rules.customer import PENDING, Customer, day, eur, offer
from tests.rules.test_price_notice import raised


@pytest.mark.parametrize(("on", "amount"), [("04-17", 39), ("04-17 00:01", 29), ("04-10", 39)])
def test_a_notice_counts_if_it_will_be_in_time(on, amount):
    customer = raised(on)
    assert customer.operation.expected.total == eur(amount)
    assert customer.run("05-01").paid[0][2] == amount


@pytest.mark.parametrize("cycles", [None, 2, 5])
@pytest.mark.parametrize("term", ["P1M", "P1W", "P1D", "P1DT1H", "PT7H"])
def test_later_renewals_are_counted_as_they_come_across_a_change_of_the_clocks(term, cycles):
    plans = [offer("short", 3, 1, term=term)]
    customer = Customer("short", "03-10", plans=plans, time_zone="Europe/Berlin", cycles=cycles)
    expected, now = customer.operation.expected, customer.now
    coming = list(expected_renewals(customer.subscription.copy(), now, expected.exact_until))
    assert expected.is_exact(customer.entitlement.ends_at + SPAN)
    for count, each in enumerate(coming[1:], start=2):
        assert expected.sum_until(each.at).amount == 3 * count
        assert expected.sum_until(each.at - timedelta.resolution).amount == 3 * (count - 1)
    assert expected.sum_until(expected.exact_until).amount == Decimal(3 * len(coming))
    for until in (now, now + timedelta(3), now + SPAN):
        assert expected.tells_all(now, until) == (cycles is None)
        by_day = Counter()
        for on, count in expected.by_day(coming[0].at, until):
            by_day[on] += count
        assert by_day == Counter(each.at.date() for each in coming if each.at <= until)


def test_it_does_not_tell_all_of_a_late_renewal_or_of_a_far_future():
    customer = Customer()
    expected, due = customer.operation.expected, customer.entitlement.ends_at
    hours = [timedelta(hours=each) for each in (12, 13)]
    assert [expected.tells_all(due + late, due + late) for late in hours] == [True, False]
    assert [expected.tells_all(due, due + SPAN + more) for more in hours] == [True, False]


def test_a_sum_that_reaches_a_later_price_is_not_exact():
    expected = raised().operation.expected
    assert expected.is_exact(day("05-31")) and not expected.is_exact(day("06-01"))


@pytest.mark.parametrize("gateway", [GatewayKind.ENDPOINT, GatewayKind.STRIPE_TEST])
@pytest.mark.parametrize("until", [None, day("05-10")])
def test_paused_with_a_bill_pending_the_next_renewal_is_after_the_pause(gateway, until):
    customer = Customer()
    customer.gateway = gateway
    customer.billing.will(PENDING)
    customer.run("03-01")
    customer.do(commands.pause, until=until)
    shown = next_renewal(customer.subscription, customer.now)
    assert (shown and shown.at) == until
