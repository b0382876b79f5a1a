from datetime import timedelta

from hypothesis import given
from hypothesis import strategies as st

from domain.catalog.plans import Policy
from domain.renewal.backoff import outage_wait, pending_wait

POLICY = Policy()
outages, luck = st.integers(1, 100_000), st.floats(0, 1)


def test_the_wait_doubles_from_30_seconds_up_to_an_hour():
    waits = [outage_wait(POLICY, number, luck=1).total_seconds() for number in range(1, 10)]
    assert waits == [30, 60, 120, 240, 480, 960, 1920, 3600, 3600]


@given(outages, luck)
def test_jitter_keeps_between_half_and_the_full_wait(outages, luck):
    full = outage_wait(POLICY, outages, 1)
    assert outage_wait(POLICY, outages, 0) == full / 2
    assert full / 2 <= outage_wait(POLICY, outages, luck) <= full <= timedelta(hours=1)


@given(outages, luck)
def test_a_later_outage_never_waits_less(outages, luck):
    assert outage_wait(POLICY, outages, luck) <= outage_wait(POLICY, outages + 1, luck)


@given(st.timedeltas(timedelta(0), timedelta(days=400)))
def test_a_pending_statement_is_asked_about_at_least_hourly(waited):
    assert timedelta(seconds=30) <= pending_wait(POLICY, waited) <= timedelta(hours=1)
