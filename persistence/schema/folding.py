"""Text as a search compares it: Müller as Muller, Søren as Soren, Straße as Strasse.

The search indexes hold this expression, so a change to it needs a migration that rebuilds them.
"""

from sqlalchemy import ColumnElement, Text, case, func, literal_column

_ACCENTS = "'[' || chr(768) || '-' || chr(879) || ']'"  # U+0300 to U+036F.
# Unicode does not take these apart. Capitals are listed since the C locale knows only A to Z,
# and I since a Turkish locale would not lower it to i.
_ODD_LETTERS = "ØøŁłĐđÐðĦħI\N{LATIN SMALL LETTER DOTLESS I}"
_PLAIN_LETTERS = "oollddddhhii"
_TWO_LETTERS = {"ß": "ss", "ẞ": "ss", "æ": "ae", "Æ": "ae", "œ": "oe", "Œ": "oe"}


def folded(text: ColumnElement[str]) -> ColumnElement[str]:
    apart = func.normalize(text, literal_column("NFD"))
    plain = func.regexp_replace(apart, literal_column(_ACCENTS), _constant(""), _constant("g"))
    plain = func.translate(plain, _constant(_ODD_LETTERS), _constant(_PLAIN_LETTERS))
    for letter, spelled_out in _TWO_LETTERS.items():
        plain = func.replace(plain, _constant(letter), _constant(spelled_out))
    # Most text is ASCII, and the long way would make a search that reads every row far slower.
    is_ascii = func.octet_length(text) == func.length(text)
    return case((is_ascii, func.replace(text, _constant("I"), _constant("i"))), else_=plain)


def _constant(text: str) -> ColumnElement[str]:
    """Not a parameter, or PostgreSQL might not recognize the expression as the index's."""
    return literal_column(f"'{text}'", Text)
