import io
import subprocess
import sys
import zipfile

import pytest
from openpyxl import Workbook

from tests.support.processes import ROOT

READ_UNDER_A_CAP = """
import pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2_000_000_000, 2_000_000_000))
from domain.errors import Invalid
from worker.files.catalog import read_catalog
from worker.files.sheets import read_rows
path = pathlib.Path(sys.argv[1])
try:
    if path.suffix == ".toml":
        read_catalog(path)
    else:
        rows = read_rows(path.open("rb"), lambda cells: "Plan" in cells, None, None, print)
        print(sum(1 for _ in rows), "rows")
except Invalid as refusal:
    print(refusal.message)
"""
SHEET = "xl/worksheets/sheet1.xml"


def workbook(rows="", after="", misstated=None, extra_parts=0):
    plain, content = io.BytesIO(), io.BytesIO()
    Workbook().save(plain)
    header = '<row><c t="str"><v>Plan</v></c></row>'
    sheet = f"<worksheet><sheetData>{header}{rows}</sheetData>{after}</worksheet>"
    with (
        zipfile.ZipFile(plain) as source,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as archive,
    ):
        for name in source.namelist():
            archive.writestr(name, sheet if name == SHEET else source.read(name))
        for number in range(extra_parts):
            archive.writestr(str(number), "")
        if misstated:
            archive.getinfo(SHEET).file_size = misstated
    return content.getvalue()


CASES = {
    "dotted-key.toml": (lambda: "a." * 30_000 + "a = 1", "limit of 20"),
    "quoted-key.toml": (lambda: '"a=" . ' * 30_000 + "a = 1", "limit of 20"),
    "deep-table.toml": (lambda: "[" + "a." * 100_000 + "a]", "limit of 20"),
    "long-integer.toml": (lambda: "a = " + "9" * 5000, "limit of 1,000"),
    "exponent.toml": (lambda: "a = 1e" + "9" * 30, "exponent"),
    "nested.toml": (lambda: "a = " + "[" * 100_000, "not valid TOML"),
    "many-tables.toml": (lambda: "[a.b.c.d]\n" * 200_000, "limit of 500,000"),
    "large.toml": (lambda: "#" * 5_000_001, "limit of 5 MB"),
    "long-line.csv": (lambda: "Plan\n" + "," * 50_000_000, "limit of 1,000,000"),
    "endless-row.csv": (lambda: "Plan\n" + '"\n",' * 1_000_000, "limit of 1,000,000"),
    "long-cell.csv": (lambda: "Plan\n" + "a" * 200_000, "131072"),
    "wide.csv": (lambda: "Plan" + ",a" * 50_000, "limit of 16,384"),
    "wide.xlsx": (lambda: workbook(f"<row>{'<c/>' * 50_000}</row>"), "limit of 16,384"),
    "bomb.xlsx": (lambda: workbook("<row/>" * 5_000_000), "100 times its size"),
    "large.xlsx": (lambda: workbook(misstated=2_000_000_000), "more than 1 GB"),
    "parts.xlsx": (lambda: workbook(extra_parts=11_000), "10,000 parts"),
    "long-cell.xlsx": (lambda: workbook(f"<row><c><v>{'a' * 500_000}</v></c></row>"), "131,072"),
    "merges.xlsx": (
        lambda: workbook(after="".join(f'<mergeCell ref="A{n}:B{n}"/>' for n in range(500_001))),
        "500,000 merged",
    ),
    "last-column.xlsx": (
        lambda: workbook("".join(f'<row><c r="XFD{n}" s="0"/></row>' for n in range(2, 50_000))),
        "1 rows",
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap.")
@pytest.mark.parametrize("name", CASES)
def test_an_outsized_file_gets_one_line_within_2_gb(tmp_path, name):
    build, answer = CASES[name]
    content = build()
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    command = [sys.executable, "-c", READ_UNDER_A_CAP, tmp_path / name]
    ran = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=60, check=False)
    assert (ran.stderr, ran.stdout.count("\n")) == ("", 1)
    assert answer in ran.stdout
