"""What the readers of text files and of workbooks share."""

from collections.abc import Callable, Iterable
from typing import Literal

from domain.errors import Invalid

Row = tuple[int, list[str]]  # The line number, and the cells.
IsHeader = Callable[[list[str]], bool]
HiddenRows = Literal["skip", "include"]

HEADER_WITHIN = 50
MOST_COLUMNS = 16_384  # As wide as a spreadsheet gets.


class NoHeader(Invalid):
    """`columns` is the row that looks most like a header, or empty."""

    def __init__(self, candidates: Iterable[list[str]] = ()) -> None:
        super().__init__("no_header", f"No header in the first {HEADER_WITHIN} lines.")
        likeliest: list[str] = max(candidates, key=_word_count, default=[])
        self.columns = [" ".join(cell.split()) for cell in likeliest if cell.strip()]


def _word_count(cells: list[str]) -> int:
    return sum(any(map(str.isalpha, cell)) for cell in cells)


def too_many_columns(line: int) -> Invalid:
    message = f"Line {line} has more columns than the limit of {MOST_COLUMNS:,}."
    return Invalid("file_too_large", message)
