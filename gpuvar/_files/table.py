"""What the readers take and give, and the rules for choosing columns."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._core.data import EstimateData
from .._stream.estimator import StreamEstimator
from .._utils.validation import closest_match


class FileError(ValueError):
    """A file cannot be read as it is. The message says where, and which option settles it."""


@dataclass(frozen=True)
class Options:
    columns: Sequence[str] = ()
    rows: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None  # a line number, or 0 for none
    first_line: int = 1
    last_line: int | None = None
    drop_missing: bool = False
    sheet: str | None = None
    groups: Sequence[str] = ()
    time: str | None = None
    weight: str | None = None
    pools: bool = False  # whether the last of the groups are replications or chains
    warmup: int | None = None  # if it is a count of rows
    is_stacked: bool = False  # whether the series share a column, so that rows are not related
    new_stream: Callable[[], StreamEstimator] | None = None  # if the values need not be held


class Streamed(NamedTuple):
    """What is left of a column that was too long to hold."""

    n: int  # after the warm-up
    warmup: int
    results: EstimateData | None  # of all the table's columns, unless there were too few values
    place: int


@dataclass(slots=True)
class Column:
    """Its values are NaN in any cell that is to be dropped."""

    name: str
    values: np.ndarray | Streamed
    is_measure: bool = True  # and not a counter, a clock, a setting or a sampler's own
    warning: str = ""
    times: np.ndarray | None = None  # if it has its own


class Key(NamedTuple):
    """A column that says which group each row is in."""

    values: np.ndarray
    label: Callable[[float], str]


@dataclass
class Table:
    source: str
    columns: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # about all of its measures
    maker: str | None = None
    warmup: int = 0  # the rows that its maker marks as such
    groups: list[Key] = field(default_factory=list)
    holds_chains: bool = False  # whether its maker says that the groups are chains
    times: np.ndarray | None = None
    weights: np.ndarray | None = None
    run_number: str | None = None  # a column that gives each row a run of its own

    def note_list(self, what: str, names: Sequence[str]) -> None:
        if names:
            more = f" and {len(names) - 50} more" if len(names) > 50 else ""
            self.notes.append(f"{what}: {', '.join(names[:50])}{more}")

    def note_half_written(self, line: int, advice: str = "") -> None:
        self.notes.append(f"left out line {line}, which seems to be half written{advice}")

    def recognise(self, maker: str) -> None:
        self.maker = maker
        self.notes.append(f"read as {maker}")


def either_part(line: int) -> str:
    """Advice for a file in which another table begins at that line."""
    return f"with --last-line {line - 1} or --first-line {line}"


def distinct_names(names: Sequence[str]) -> list[str]:
    """A missing name becomes the column's number, and a repeated one gains it."""
    counts = Counter(names)
    return [
        str(number) if not name else name if counts[name] == 1 else f"{name} ({number})"
        for number, name in enumerate(names, start=1)
    ]


def as_argument(name: str, column: int) -> str:
    """A column as it should be typed in a shell."""
    return shlex.quote(name) if name.isprintable() and name[0] != "-" else str(column + 1)


def places_of(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Of columns that are given by name, or by number from 1."""
    if not wanted:
        return []
    places = {str(i + 1): i for i in range(len(names))} | {name: i for i, name in enumerate(names)}
    for name in wanted:
        if name not in places:
            guess = closest_match(name, names[:5000])
            raise FileError(f"it has no column {name!r}; the nearest is {guess!r}")
    return list(dict.fromkeys(places[name] for name in wanted))


def choose(
    names: Sequence[str],
    numeric: Sequence[bool],
    options: Options,
    table: Table,
    spoken_for: Sequence[int] = (),
) -> list[int]:
    """The columns asked for; else all that are numeric, and have no other use."""
    if options.columns:
        return places_of(options.columns, names)
    free = [i for i in range(len(names)) if i not in spoken_for]
    skipped = [names[i] for i in free if not numeric[i]]
    table.note_list("skipped columns that are not numeric", skipped)
    return [i for i in free if numeric[i]]


def refuse_keys(options: Options, kind: str) -> None:
    """For a file whose series do not lie side by side."""
    if options.groups or options.time or options.weight:
        raise FileError(f"{kind} has no column for --group, --time or --weight: leave those out")
