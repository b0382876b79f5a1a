"""Reading instants and terms. Where periods end is in test_calendar.py."""

from datetime import UTC, datetime, timedelta

import pytest

from domain.calendar import Calendar, Term, checked_instant, parse_term
from domain.errors import Invalid
from tests.rules.customer import day, refused


@pytest.mark.parametrize("written", ["2027-03-01T00:00", "2027-03-01T09:00+09:00"])
def test_an_instant_is_kept_in_utc_and_one_without_a_zone_is_in_it_already(written):
    instant = checked_instant(datetime.fromisoformat(written), "StartsAtUtc")
    assert (instant, instant.tzinfo is UTC) == (day("03-01"), True)


def test_every_part_of_a_term_counts():
    assert parse_term("P1Y2M3W4DT5H6M7.5S") == Term(14, 25, timedelta(seconds=18367.5))
    with refused(Invalid, "invalid_duration"):
        parse_term("P")


def test_hours_add_up_beside_days():
    assert Calendar(day("03-01"), parse_term("P1DT6H"), UTC).boundary(2) == day("03-03 12:00")
