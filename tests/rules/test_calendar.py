import json
from calendar import monthrange
from datetime import timedelta
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from domain.calendar import Calendar, find_zone, parse_term, utc_text
from domain.errors import Invalid
from tests.support.world import utc

CASES = json.loads((Path(__file__).parents[1] / "data" / "period-cases.json").read_text())
ZONES = ["UTC", "America/New_York", "Europe/Berlin", "Australia/Lord_Howe", "Pacific/Apia"]

instants = st.timedeltas(timedelta(0), timedelta(days=65 * 365)).map(utc("1995-01-01").__add__)
terms = st.sampled_from(["P1D", "P1W", "P1M", "P3M", "P1Y", "P1M15D", "PT1H", "P1DT12H"])
calendars = st.builds(
    Calendar, instants, terms.map(parse_term), st.sampled_from(ZONES).map(find_zone)
)


def boundaries(anchor, term, zone, indexes):
    calendar = Calendar(utc(anchor), parse_term(term), find_zone(zone))
    return [utc_text(calendar.boundary(index)) for index in indexes]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["source"])
def test_boundaries_match_what_other_systems_assert(case):
    expected = case["boundaries_utc"]
    indexes = range(case["first_index"], case["first_index"] + len(expected))
    assert boundaries(case["anchor_utc"], case["interval"], case["zone"], indexes) == expected


def test_a_skipped_local_time_moves_forward_by_the_gap():
    # 02:30 in New York, which 8 March 2026 does not have.
    found = boundaries("2026-02-08T07:30", "P1M", "America/New_York", [1, 2])
    assert found == ["2026-03-08T07:30:00Z", "2026-04-08T06:30:00Z"]


def test_a_repeated_local_time_takes_the_earlier_instant():
    # 01:30 in New York, which 1 November 2026 has twice.
    assert boundaries("2026-10-01T05:30", "P1M", "America/New_York", [1]) == [
        "2026-11-01T05:30:00Z"
    ]


@given(calendars, instants)
def test_every_instant_lies_in_exactly_one_period(calendar, instant):
    index = calendar.index_at(instant)
    assert calendar.boundary(index) <= instant < calendar.boundary(index + 1)


@given(calendars, st.integers(0, 500))
def test_boundaries_never_go_back(calendar, index):
    assert calendar.boundary(index) <= calendar.boundary(index + 1)


@given(instants, st.integers(0, 600))
def test_a_short_month_never_shortens_a_later_one(anchor, index):
    boundary = Calendar(anchor, parse_term("P1M"), find_zone("UTC")).boundary(index)
    assert boundary.day == min(anchor.day, monthrange(boundary.year, boundary.month)[1])
    assert boundary.time() == anchor.time()


@pytest.mark.parametrize("text", ["", "P", "PT", "1M", "P-1M", "P1.5M", "monthly", "P1M\n"])
def test_a_bad_duration_is_refused_with_an_example(text):
    with pytest.raises(Invalid, match="like P1M"):
        parse_term(text)


@pytest.mark.parametrize("name", ["Mars/Olympus", "../UTC", "localtime", ""])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(Invalid, match="not an IANA time zone"):
        find_zone(name)
