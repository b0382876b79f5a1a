"""Open a user's file, and find out which encoding it was saved in."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from domain.errors import Invalid

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BLOCK = 1 << 20
_UNPACK = "Unpack it, and give the file inside."
_SAVE = "Save its table as .xlsx or CSV."
_NOT_TEXT = {
    rb"\xd0\xcf\x11\xe0": f"an old (.xls) or password-protected Excel file. {_SAVE}",
    rb"PK\x03\x04": "a zip archive or a workbook, not text.",
    rb"\x1f\x8b": f"a gzip archive. {_UNPACK}",
    rb"BZh\d1AY&SY": f"a bzip2 archive. {_UNPACK}",
    rb"\xfd7zXZ": f"an xz archive. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"a Zstandard archive. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7z archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"(?s).{256}\x00ustar": f"a tar archive. {_UNPACK}",
    rb"%PDF-": f"a PDF document. {_SAVE}",
    rb"SQLite format 3\x00": f"an SQLite database. {_SAVE}",
    rb"PAR1\x15": f"a Parquet file. {_SAVE}",
    rb"\x89PNG|\xff\xd8\xff": "a picture, not text.",
}

# Almost any bytes decode as Windows-1252. These are the traces that other encodings leave.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]"  # Unassigned.
    rb"|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}"  # UTF-8.
    rb"|[\x80-\xff]{4}"  # Cyrillic, Greek, CJK.
    rb"|[a-z][\x82-\x84\x86-\x8c\x8e\x9f\xc0-\xd6\xd8-\xde]"  # Mac Roman, DOS.
    rb"|[A-Za-z][\x80-\x8c\x8e\x9f\xa1-\xa9\xaf\xb3\xb9\xbc-\xbf][a-z]"  # Central European too.
)


@contextmanager
def private_copy(path: Path, largest: int) -> Iterator[IO[bytes]]:
    """A copy can be read twice and does not change meanwhile, even if `path` is a pipe."""
    with TemporaryFile() as copy:
        try:
            with path.open("rb") as original:
                while copy.tell() <= largest and (block := original.read(_BLOCK)):
                    copy.write(block)
        except OSError as error:
            raise Invalid("unreadable_file", f"Cannot read {path}: {error.strerror}.") from None
        if copy.tell() > largest:
            message = f"{path} is larger than the limit of {largest // 1_000_000} MB."
            raise Invalid("file_too_large", message)
        copy.seek(0)
        yield copy


def as_text(file: IO[bytes], encoding: str | None, notice: Callable[[str], None]) -> IO[str]:
    """With line ends as they are."""
    head = file.read(400)
    file.seek(0)
    for signature, what in _NOT_TEXT.items():
        if re.match(signature, head):
            raise Invalid("unreadable_file", f"This is {what}")
    encoding = encoding or _detect(file, notice)
    try:
        "".encode(encoding)
    except LookupError:
        raise Invalid("bad_encoding", f"--encoding: {encoding!r} is not known.") from None
    if line := _first_bad_line(file, encoding):
        raise _unclear(line, encoding.removesuffix("-sig"))
    is_utf8 = codecs.lookup(encoding).name == "utf-8"
    return io.TextIOWrapper(file, "utf-8-sig" if is_utf8 else encoding, newline="")


def _detect(file: IO[bytes], notice: Callable[[str], None]) -> str:
    head = file.read(400)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    if _first_bad_line(file, "utf-8") is None:
        return "utf-8"
    line = 1
    while block := file.read(_BLOCK):
        if trace := _NOT_WESTERN.search(block):
            raise _unclear(line + block.count(b"\n", 0, trace.start()), "UTF-8 or Windows-1252")
        line += block.count(b"\n")
    notice("The file is not UTF-8, so it was read as Windows-1252. --encoding names another.")
    return "cp1252"


def _first_bad_line(file: IO[bytes], encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    file.seek(0)
    try:
        while block := file.read(_BLOCK):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object.count(b"\n", 0, error.start)
    except UnicodeError:
        return line
    finally:
        file.seek(0)
    return None


def _unclear(line: int, expected: str) -> Invalid:
    return Invalid(
        "bad_encoding",
        f"Line {line} is not {expected} text. Save the file as UTF-8, or name its encoding "
        "with --encoding (such as cp1252, cp1250, cp1251, mac_roman or shift_jis).",
    )
