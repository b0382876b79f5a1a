import csv
import io
from datetime import datetime
from pathlib import Path

import pytest
from openpyxl import Workbook

from tasks.commands.entitlements import renew_manually
from tests.support.processes import ROOT
from tests.support.world import OPERATOR, utc
from worker.files import entitlements

CLEAN = (ROOT / "examples/entitlements.csv").read_text(encoding="utf-8")
ROWS = list(csv.reader(io.StringIO(CLEAN)))
HEADER = "ExternalReference,Plan,Owner,StartsAt,NextRenewal,TimeZone\n"
EXPECTED = [
    ("sub-1001", "pro", "Café Müller GmbH", "2024-01-31 09:00", "2027-02-28 09:00"),
    ("sub-1002", "free", "Northwind, Inc.", "2025-06-15 04:00", "2027-01-15 05:00"),
    ("sub-1003", "pro", "Sakura Studio", "2026-02-28 15:00", "2026-12-31 15:00"),
]


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def workbook(*sheets):
    book, content = Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


SAME_AS_CLEAN = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "semicolons": "sep=;\n" + written(ROWS, delimiter=";"),
    "tabs": written(ROWS, delimiter="\t"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "title and empty rows": 'Our 5" plans\n\n' + CLEAN.replace("\n", "\n,,,,,,\n\n"),
    "reordered with an extra": written([["Notes", *reversed(row)] for row in ROWS]),
    "other case and spacing": CLEAN.replace("ExternalReference", " external_reference")
    .replace("NextRenewal", "NEXT RENEWAL")
    .replace(",pro,", ", Pro ,"),
    "day first": CLEAN.replace("2025-06-15", "15.06.2025").replace("2026-03-01", "01/03/2026"),
    "month first": CLEAN.replace("2025-06-15", "6/15/25").replace("2026-03-01", "3/1/2026"),
    "words": CLEAN.replace("2024-01-31T09:00:00Z", '"Jan 31, 2024 9:00 AM"').replace(
        "2026-03-01", "1-Mar-26"
    ),
    "xlsx": workbook(
        [
            ["Title"],
            *ROWS[:3],
            [*ROWS[3][:4], datetime.fromisoformat("2026-03-01"), None, ROWS[3][6]],
        ]
    ),
}


@pytest.fixture
def load(world, cli):
    world.at("2026-12-20")

    def run(content, *flags):
        Path("file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli("import", "file", *flags)

    return run


def stored(world):
    rows = world.sql(
        "SELECT e.*, p.anchor FROM entitlements AS e JOIN periods AS p"
        " ON (p.entitlement_id, p.number) = (e.id, e.period_number) ORDER BY e.number"
    )
    return [
        (
            e.external_reference,
            e.plan_key,
            e.owner_name,
            f"{e.anchor:%F %H:%M}",
            f"{e.ends_at:%F %H:%M}",
        )
        for e in rows
    ]


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_a_file_as_people_save_it_gives_the_same_result(world, load, content):
    assert load(content).out == "Imported 3 subscriptions; 0 already there. 0 will renew at once.\n"
    assert stored(world) == EXPECTED


def test_a_dry_run_and_a_second_run_add_nothing_and_the_past_is_never_billed(world, load):
    assert load(CLEAN, "--dry-run").out.startswith("Would import 3 ")
    assert stored(world) == []
    load(CLEAN)
    assert load(CLEAN).out.startswith("Imported 0 subscriptions; 3 already there.")
    assert world.run() == []


def test_a_truly_ambiguous_date_names_the_flag_that_settles_it(world, load):
    content = HEADER + "a,pro,c,03/04/2026,,"
    assert (
        "line 2, column StartsAt: '03/04/2026' could be 4 March 2026 or 3 April"
        in load(content).err
    )
    assert "--date-order dmy or --date-order mdy" in load(content).err
    load(content, "--date-order", "dmy")
    assert stored(world)[0][3] == "2026-04-03 00:00"


def test_every_bad_row_is_listed_and_nothing_is_imported(world, load):
    rows = [
        "a,pro,c,2026-01-01,,",
        "b,gold,c,2026-01-01,,",
        "c,pro,,2026-02-30,,Atlantis",
        "a,pro,c,2026-01-01,,",
        "1.23E+11,pro,c,2026-01-01,,",
        "f,pro,c,2026-01-01,2025-01-01,",
        "g,pro,Smith, Inc,2026-01-01,,UTC",
    ]
    ran = load(HEADER + "\n".join(rows))
    assert [line.partition(":")[0] for line in ran.err.splitlines()[:-3]] == [
        "line 3, column Plan",
        *(f"line 4, column {name}" for name in ("Owner", "TimeZone", "StartsAt")),
        *(f"line {number}, column ExternalReference" for number in (5, 6)),
        "line 7, column NextRenewal",
        "line 8",
    ]
    assert (ran.code, stored(world)) == (1, [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "No header"),
        (CLEAN.replace("Café Müller", "Кафе Мюллер").encode("cp1251"), "--encoding"),
        (CLEAN.replace("NextRenewal", "NextRenewl"), "If 'NextRenewl' is meant"),
        (CLEAN.replace('Inc."', "Inc."), "Line 3 cannot be read"),
        (workbook([ROWS[0], [*ROWS[1][:5], "=DATE(2027,2,28)"]]), "formula in cell F2"),
        (workbook(ROWS, ROWS), "--sheet"),
        (workbook(ROWS)[:900], "not a readable xlsx"),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_be_read_for_sure_says_why(world, load, content, cause):
    ran = load(content)
    assert (ran.code, cause in ran.err, stored(world)) == (1, True, []), ran.err


def test_the_size_limit_is_stated(load, monkeypatch):
    monkeypatch.setattr(entitlements, "LARGEST_FILE", 1_000_000)
    assert "larger than the limit of 1 MB" in load(CLEAN * 5000).err


def test_next_renewal_keeps_the_anchor_on_its_calendar_and_moves_it_otherwise(world, load):
    rows = [
        "on,free,c,2026-01-31,2027-02-28,",
        "off,free,c,2026-01-31,2027-02-10,",
        "late,free,c,2026-01-15,2026-12-15,",
    ]
    ran = load(HEADER + "\n".join(rows))
    assert ran.err.startswith("warning: line 3, column NextRenewal: off the calendar")
    assert ran.out.endswith("1 will renew at once.\n")
    world.run("2027-02-28")
    assert [row[4][:10] for row in stored(world)] == ["2027-03-31", "2027-03-10", "2027-03-15"]


def test_an_export_imports_again_with_the_same_calendars(world, cli, load):
    load(CLEAN + "=cmd,pro,-5,@home,2026-10-31,,UTC")
    world.cancel(world.grant(starts="2026-10-01"))
    assert "Left out 1 " in cli("export", "out.csv").err
    exported = Path("out.csv").read_text(encoding="utf-8-sig")
    assert "'=cmd,pro,'-5,'@home" in exported
    assert load(exported).out.startswith("Imported 0 subscriptions; 4 already there.")

    load(exported.replace("sub-", "new-").replace("=cmd", "=new"))
    rows = [row[1:] for row in stored(world)]
    assert rows[5:] == rows[:4]


def test_an_export_keeps_a_start_that_was_put_off(world, cli):
    entitlement = world.grant()
    world.cancel(entitlement)
    world.do(renew_manually, entitlement, OPERATOR, utc("2026-06-01"))
    (row,) = csv.DictReader(io.StringIO(cli("export").out))
    assert row["NextRenewal"] == "2026-06-01T00:00:00Z"
    assert row["PaidUntil"] < "2026-06"


def test_a_short_row_and_a_date_that_differs_from_the_stored_one_are_pointed_out(load):
    assert "shorter than the header: 1, first on line 2" in load(HEADER + "a,pro,c,2026-01-10").err
    assert (
        "another plan, customer or renewal" in load(HEADER + "a,pro,c,2026-01-10,2027-12-10,").err
    )


@pytest.mark.parametrize(
    ("flags", "day"), [([], "2010-01-26"), (["--date-order", "ymd"], "2026-01-10")]
)
def test_around_a_month_name_the_day_comes_first_unless_told_otherwise(world, load, flags, day):
    load(HEADER + "a,pro,c,26-Jan-10,,", *flags)
    assert stored(world)[0][3][:10] == day
