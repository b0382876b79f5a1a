"""`make translations`: list the marked sentences, and make room for new ones in each language."""

from pathlib import Path

from babel.messages import Catalog
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po, write_po

from tasks.language.catalogs import OURS

ROOT = Path(__file__).parents[1]
TEMPLATE = OURS / "messages.pot"
_SOURCES = [("**.py", "python"), ("**.html", "jinja2"), ("**.txt", "jinja2")]
_STRICT = {pattern: {"silent": "false"} for pattern, _ in _SOURCES}


def marked():
    catalog = Catalog()
    for package in ("tasks", "worker"):
        for _, _, english, _, _ in extract_from_dir(ROOT / package, _SOURCES, _STRICT):
            catalog.add(english)
    return catalog


def read(path):
    with path.open("rb") as file:
        return read_po(file, abort_invalid=True)


def write(path, catalog):
    """The file keeps its header, which Babel would fill with dates and made-up names."""
    header = path.read_bytes().partition(b"\n\n")[0]
    catalog.obsolete.clear()
    for message in catalog:
        message.flags &= {"fuzzy"}
    with path.open("wb") as file:
        file.write(header + b"\n\n")
        write_po(file, catalog, width=0, sort_output=True, omit_header=True)


if __name__ == "__main__":
    sentences = marked()
    for path in OURS.glob("*.po"):
        catalog = read(path)
        catalog.update(sentences, no_fuzzy_matching=True)
        write(path, catalog)
    write(TEMPLATE, sentences)
