from zoneinfo import ZoneInfo

import pytest

from domain.errors import Invalid
from domain.reports.months import month_starts
from tests.rules.customer import day, refused

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize("month", ["2027-03", " 2027-3 "])
def test_a_month_runs_from_midnight_to_midnight_in_the_readers_zone(month):
    assert month_starts(month, BERLIN) == [day("02-28 23:00"), day("03-31 22:00")]


def test_earlier_months_reach_into_the_year_before():
    starts = [f"{each:%F}" for each in month_starts("2027-01", BERLIN, 2)]
    assert starts == ["2026-12-01", "2027-01-01", "2027-02-01"]


@pytest.mark.parametrize("month", ["2027-13", "2027-00", "27-04", "April"])
def test_anything_else_is_refused(month):
    message = f"'{month}' is not a month; write it like 2027-04."
    with refused(Invalid, "invalid", "Month", message=message):
        month_starts(month, BERLIN)
