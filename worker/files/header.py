"""Find our columns in a header, however it is spelled or ordered."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Literal

from domain.errors import Invalid
from tasks.importing.rows import OURS, THEIRS, Flags, Stop
from worker.files import values
from worker.files.guesses import guesses
from worker.files.shapes import (
    BASIC,
    COLUMNS,
    LENIENT,
    LIKE_STRIPE,
    REQUIRED,
    SHAPES,
    STRIPE,
    SYNONYMS,
    Shape,
    looks_decisive,
    names_a_figure,
    says_it_renews,
    simplified,
)

_OURS = {simplified(name): name for name in COLUMNS}
_BASIC = {simplified(name) for name in BASIC}
_MOST_SHOWN = 60
Amounts = Literal["cents", "units"]
EmptyFlag = Literal["true", "false"]
_STATUSES = "active, trialing, cancelled, ended, paused or past_due"


@dataclass(frozen=True)
class Layout:
    names: list[str]
    read: dict[str, list[int]]  # Of several positions, the first cell that is filled counts.
    unread: list[int]  # Less those that the user has set aside.
    decisive: list[int]  # Unread, though by their names they may decide a bill.
    figures: list[int]  # Unread, and they decide a bill if they hold a figure.
    harmless_if_false: list[int]
    system: str | None
    repeated: list[str]  # Lenient columns that are unread because they are there twice.

    @property
    def flag_name(self) -> str:
        """Their name for the column that is read as CancelAtPeriodEnd."""
        positions = self.read.get("CancelAtPeriodEnd")
        return self.names[positions[0]] if positions else ""

    @cached_property
    def true_renews(self) -> bool:
        return says_it_renews(self.flag_name)


@dataclass(frozen=True, slots=True)
class Mapping:
    """What the user has said about the file's names."""

    columns: dict[str, str] = field(default_factory=dict)  # Ours, to theirs.
    plans: dict[str, str] = field(default_factory=dict)  # Theirs in lower case, to ours.
    ignored: Sequence[str] = ()
    amounts: str | None = None
    statuses: dict[str, str] = field(default_factory=dict)  # Theirs in lower case, to ours.
    empty_flag: str | None = None
    follows_catalog: bool = False

    def is_header(self, cells: list[str]) -> bool:
        names = {simplified(cell) for cell in cells}
        known = _BASIC | {simplified(name) for name in self.columns.values()}
        return len(names & known) >= 3 or not self.missing(names) or _shape_of(names) is not None

    def missing(self, names: set[str]) -> list[str]:
        return [it for it in REQUIRED if simplified(self.columns.get(it, it)) not in names]


def parse_mapping(flags: Flags) -> Mapping:
    def given(flag: str) -> list[str]:
        return [value for name, value in flags if name == flag]

    single = dict(flags)
    mapping = Mapping(
        ignored=given("--ignore-column"),
        amounts=single.get("--amounts"),
        empty_flag=single.get("--empty-flag"),
        follows_catalog="--follow-catalog" in single,
    )
    for pair in given("--column"):
        ours, _, theirs = pair.partition("=")
        name = _OURS.get(simplified(ours))
        if name is None or not theirs.strip():
            message = f"--column {pair!r} must be OURS=THEIRS. Ours are: {', '.join(COLUMNS)}."
            raise Invalid("bad_flag", message)
        if mapping.columns.setdefault(name, theirs) != theirs:
            raise Invalid("bad_flag", f"--column names {name} twice.")
    for pair in given("--plan"):
        theirs, _, ours = (part.strip() for part in pair.rpartition("="))
        if not (theirs and ours):
            raise Invalid("bad_flag", f"--plan {pair!r} must be THEIRS=OURS.")
        if ours == OURS:  # Not filled in, so the plan is asked for again if a row needs it.
            continue
        if mapping.plans.setdefault(theirs.casefold(), ours) != ours:
            raise Invalid("bad_flag", f"--plan names {theirs!r} twice.")
    for pair in given("--status"):
        theirs, equals, ours = (part.strip() for part in pair.rpartition("="))
        if not (equals and ours and values.standing(ours)):
            raise Invalid("bad_flag", f"--status {pair!r} must be THEIRS=OURS, with {_STATUSES}.")
        if mapping.statuses.setdefault(theirs.casefold(), ours) != ours:
            raise Invalid("bad_flag", f"--status names {theirs!r} twice.")
    return mapping


def layout(line: int, header: list[str], mapping: Mapping, first_rows: list[list[str]]) -> Layout:
    names = [" ".join(cell.split()) for cell in header]
    simple = [simplified(name) for name in names]
    for name in (*mapping.columns.values(), *mapping.ignored):
        if simplified(name) not in simple:
            raise _bad(line, f"there is no column {name!r}. The columns are: {_listed(names)}.")
    ignored = {simplified(name) for name in mapping.ignored}
    taken = ignored | {simplified(name) for name in mapping.columns.values()}
    shape = _shape_of(set(simple))
    if shape is LIKE_STRIPE and _is_from_stripe(names, simple.index("customerid"), first_rows):
        shape = STRIPE

    read: dict[str, list[int]] = {}
    repeated = []
    for ours in COLUMNS:
        if ours in mapping.columns:
            sources = [simplified(mapping.columns[ours])]
        else:  # An address is still one when it also serves as an id.
            sources = _sources(ours, set(simple) - (ignored if ours == "Email" else taken), shape)
        if any(simple.count(source) > 1 for source in sources):
            if ours not in LENIENT:
                raise _bad(line, f"the column {ours} is there twice.")
            repeated.append(ours)
        elif sources:
            read[ours] = [simple.index(source) for source in sources]

    used = {position for positions in read.values() for position in positions}
    unread = [at for at in range(len(names)) if at not in used and simple[at] not in ignored]
    others = {simple[at]: names[at] for at in unread if simple[at]}
    missing = [name for name in REQUIRED if name not in read]
    lenient = [names[read[ours][0]] for ours in LENIENT if ours in read]
    flags = _suggested_flags([*others.values(), *lenient], missing) if missing else ()
    if shape is None:
        _refuse_near_misses(line, read, others, flags)
    if missing:
        raise _bad(line, _missing(missing, names), flags)
    settled = set(shape.harmless.split()) if shape else set()
    settled |= {simplified(ours) for ours in mapping.columns}  # The user chose another instead.
    unsettled = [at for at in unread if simple[at] not in settled]
    decisive = [at for at in unsettled if looks_decisive(names[at])]
    figures = [at for at in unsettled if names_a_figure(names[at])]
    if_false = [at for at in decisive if shape and simple[at] in shape.harmless_if_false.split()]
    return Layout(
        names, read, unread, decisive, figures, if_false, shape.name if shape else None, repeated
    )


def no_header(names: list[str], mapping: Mapping) -> Stop:
    """`names` is the row that looks most like one."""
    missing = mapping.missing({simplified(name) for name in names})
    taken = {simplified(name) for name in (*mapping.columns.values(), *mapping.ignored)}
    free = [name for name in names if simplified(name) not in taken]
    flags = _suggested_flags(free, [ours for ours in COLUMNS if ours not in mapping.columns])
    return Stop("no_header", f"In the header, {_missing(missing, names)}", flags)


def unread_but_decisive(found: Sequence[tuple[str, int, str]], layout: Layout) -> Stop:
    """Never suggests to ignore a column: that is for somebody who knows what it means."""
    lines = ["These columns are not read, but may decide who is billed, when or how much:"]
    wanted = [ours for ours in COLUMNS if ours not in layout.read]
    guessed = {it: ours for ours, it in guesses([name for name, *_ in found], wanted).items()}
    flags = []
    for name, line, cell in found:
        flags.append(("--column", f"{guessed.get(name, OURS)}={name}"))
        either = f"{shlex.join(flags[-1])} or --ignore-column {shlex.quote(name)}"
        lines.append(f"  {name!r} ({cell[:60]!r} on line {line}): pass {either}")
    lines.append("Before you ignore a column, take out the rows that it says not to bill.")
    lines.append("No tax is added here, so Amount must include it.")
    lines.append(f"Our columns are: {', '.join(COLUMNS)}. Nothing was imported.")
    return Stop("unread_column", "\n".join(lines), tuple(flags))


def unknown_statuses(lines: dict[str, int]) -> Stop:
    found = ", ".join(f"{word!r} (line {at})" for word, at in lines.items())
    message = (
        f"Statuses that we do not know: {found}. With --status THEIRS=OURS, read each as "
        f"{_STATUSES}. Nothing was imported."
    )
    flags = tuple(("--status", f"{it}={values.likely_status(it) or OURS}") for it in lines)
    return Stop("unknown_status", message, flags)


def _is_from_stripe(names: list[str], customer: int, first_rows: list[list[str]]) -> bool:
    ids = (cell.strip() for row in first_rows for cell in row[customer : customer + 1])
    return "Current Period End (UTC)" in names or any(it.startswith("cus_") for it in ids)


def _shape_of(names: set[str]) -> Shape | None:
    return next((shape for shape in SHAPES if names.issuperset(shape.marks.split())), None)


def _sources(ours: str, free: set[str], shape: Shape | None) -> list[str]:
    if shape and (theirs := [name for name in shape.columns.get(ours, "").split() if name in free]):
        own = simplified(ours)
        return [own, *theirs] if own in free and own not in theirs else theirs
    names = (simplified(ours), *SYNONYMS.get(ours, "").split())
    return [name for name in names if name in free][:1]


def _refuse_near_misses(
    line: int, read: dict[str, list[int]], others: dict[str, str], flags: Flags
) -> None:
    """Ignoring a misspelled NextRenewal or TimeZone would move every renewal."""
    for name in (*BASIC, "Status"):
        if name in read:
            continue
        simple = simplified(name)
        close = get_close_matches(simple, others, n=1, cutoff=0.75 if name in BASIC else 0.8)
        if name in BASIC:
            close += [it for it in others if simple in it or (it in simple and len(it) > 3)]
        if close:
            theirs = others[close[0]]
            fix = (
                f"If {theirs!r} is meant, pass --column {shlex.quote(f'{name}={theirs}')}; "
                f"if not, --ignore-column {shlex.quote(theirs)}."
            )
            if name not in REQUIRED:
                is_guess = name in BASIC or guesses([theirs], [name])
                flags += (("--column", f"{name if is_guess else OURS}={theirs}"),)
            elif (blank := ("--column", f"{name}={THEIRS}")) in flags:
                flags = tuple(
                    ("--column", f"{name}={theirs}") if it == blank else it for it in flags
                )
            raise _bad(line, f"there is no column {name}. {fix}", flags)


def _suggested_flags(names: list[str], wanted: Sequence[str]) -> Flags:
    # A lenient column stays on offer: Email may be the owner's id.
    free = [name for name in names if _OURS.get(simplified(name)) in (None, *LENIENT)]
    present = {_OURS.get(simplified(name)) for name in names}
    wanted = [ours for ours in wanted if ours not in present]
    found = guesses(free, wanted)
    return tuple(
        ("--column", f"{ours}={found.get(ours, THEIRS)}")
        for ours in wanted
        if ours in found or ours in REQUIRED
    )


def _missing(ours: list[str], names: list[str]) -> str:
    return f"these columns are missing: {', '.join(ours)}. The file has: {_listed(names)}."


def _listed(names: list[str]) -> str:
    shown = [repr(name[:60]) for name in names[:_MOST_SHOWN] if name]
    return ", ".join(shown) + (" and more" if len(names) > _MOST_SHOWN else "")


def _bad(line: int, message: str, flags: Flags = ()) -> Stop:
    return Stop("bad_header", f"Line {line}: {message}", flags)
