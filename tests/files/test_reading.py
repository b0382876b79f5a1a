import bz2
import gzip
import io
import zipfile
from datetime import UTC, datetime

import pytest
from openpyxl import Workbook

from domain.errors import Invalid
from tests.support.processes import ROOT
from worker.files import dates
from worker.files.sheets import NoHeader, read_rows
from worker.files.zones import read_zone


def read(content, hidden_rows=None, notice=lambda _: None):
    rows = read_rows(
        io.BytesIO(content), lambda cells: "Plan" in cells, None, None, notice, hidden_rows
    )
    return [cells for _, cells in rows]


def sample(name):
    return (ROOT / f"tests/data/workbooks/{name}.xlsx").read_bytes()


def workbook(*rows, number_format=None):
    book, content = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if number_format:
        book.active["A2"].number_format = number_format
    book.save(content)
    return content.getvalue()


def zipped(name):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(name, "Plan")
    return content.getvalue()


def test_every_row_of_a_merged_cell_has_its_value():
    assert [row[5:] for row in read(sample("merged-cells"))[1:]] == [
        ["2027-07-15", "Asia/Tokyo"]
    ] * 2


def test_an_escaped_character_is_that_character():
    assert read(sample("x000D"))[1][0] == "m10a\r"
    assert read(workbook(["Plan"], ["a_x005F_x000D_"]))[1] == ["a_x000D_"]


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        (124, "00000", "00124"),
        (123456, "000", "123456"),
        (1234, "000\\-000", "001-234"),
        (7, '"SUB-"0', "SUB-7"),
        (1900, '"$"#,##0.00', "1900"),
        (19.5, "0", "19.5"),
        (1.1 * 3, "General", "3.3"),
        (46218.5, "d/m/yy h:mm", "2026-07-15T12:00:00"),
    ],
)
def test_an_id_keeps_its_format_and_an_amount_its_value(value, number_format, shown):
    assert read(workbook(["Plan"], [value], number_format=number_format))[1] == [shown]


def test_hidden_rows_need_a_choice():
    with pytest.raises(Invalid, match=r"first on line 3.*--hidden-rows"):
        read(sample("filtered-row"))
    assert [row[0] for row in read(sample("filtered-row"), "skip")[1:]] == ["h1"]
    assert [row[0] for row in read(sample("filtered-row"), "include")[1:]] == ["h1", "h2"]


def test_what_lies_outside_the_table_is_not_read():
    notices = []
    assert read(sample("note-beside-table"), notice=notices.append)[1][-1] == "2026-07-15"
    assert notices == ["Cells under no header are not read: 1, first I2."]
    assert len(read(sample("formula-on-other-sheet"))) == 2


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    april_3 = datetime.fromisoformat("2026-04-03")
    across_columns = workbook(["Plan", "Next"], [april_3, "04/13/2027"])
    for content in sample("excel-half-converted-dates"), across_columns:
        with pytest.raises(Invalid, match="swapped"):
            read(content)
    assert len(read(workbook(["Plan"], [april_3], ["2026-04-13"]))) == 3


def test_a_header_cell_may_hold_a_line_break_but_a_title_cannot_swallow_it():
    content = b'"Title\nPlan,"Notes\n(ours)",Next\npro,x,y\n'
    assert read(content) == [["Plan", "Notes\n(ours)", "Next"], ["pro", "x", "y"]]


@pytest.mark.parametrize(
    "content",
    [b"Report\nid;product\n1;pro\n", workbook(["Report"], ["id", "product"], [1, "pro"])],
    ids=["text", "workbook"],
)
def test_without_a_header_the_likeliest_row_is_told(content):
    with pytest.raises(NoHeader) as refusal:
        read(content)
    assert refusal.value.columns == ["id", "product"]


OTHER_FORMATS = {
    "JSON": b'[\n {"Plan": "pro"}]',
    "HTML": b"<html><table>",
    "gzip": gzip.compress(b"Plan"),
    "bzip2": bz2.compress(b"Plan"),
    "zip archive": zipped("a.csv"),
    "ods": zipped("content.xml"),
    "old": b"\xd0\xcf\x11\xe0",
}


@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_another_format_is_named(name):
    with pytest.raises(Invalid, match=name):
        read(OTHER_FORMATS[name])


@pytest.mark.parametrize(
    "text",
    [
        "1706691600",
        "1706691600000",
        "1706691600.0",
        "2024-01-31 01:00:00 PST",
        "Jan 31, 2024 4:00 AM EST",
        "Wed Jan 31 10:00:00 CET 2024",
        "2024-01-31 14:30:00 +0530 IST",
        "Wed Jan 31 2024 10:00:00 GMT+0100 (Central European Standard Time)",
    ],
)
def test_an_instant_is_read_as_systems_write_it(text):
    expected = datetime(2024, 1, 31, 9, tzinfo=UTC)
    assert dates.parse(text, set(dates.DateOrder), read_zone("Tokyo")[0]) == (expected, False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2024-01-31 09:00 IST", "IST has several meanings"),
        ("2024-01-31 09:00 XYZ", "'XYZ' is not a time zone"),
        ("2024013109", "not a date"),
        ("202401310900", "not a date"),
    ],
)
def test_an_unclear_instant_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        dates.parse(text, set(dates.DateOrder), UTC)


@pytest.mark.parametrize(
    ("text", "key", "warns"),
    [
        ("america/new york", "America/New_York", False),
        ("Pacific Time (US & Canada)", "America/Los_Angeles", False),
        ("W. Europe Standard Time", "Europe/Berlin", False),
        ("(UTC+01:00) Amsterdam, Berlin, Bern", "Europe/Amsterdam", False),
        ("UTC+2", "Etc/GMT-2", True),
        ("-08:00", "Etc/GMT+8", True),
        ("GMT+5:30", "Asia/Kolkata", True),
        ("EST", "EST", True),
        ("PDT", "America/Los_Angeles", True),
    ],
)
def test_a_zone_is_read_as_systems_name_it(text, key, warns):
    zone, warning = read_zone(text)
    assert (zone.key, bool(warning)) == (key, warns)


@pytest.mark.parametrize("text", ["CST", "UTC+25", "Mars"])
def test_an_unclear_zone_is_refused_by_name(text):
    with pytest.raises(Invalid) as refusal:
        read_zone(text)
    assert text in refusal.value.message
