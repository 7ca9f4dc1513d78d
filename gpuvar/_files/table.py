"""What the readers take and give, and the rules for choosing and ending columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import _checks as check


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


@dataclass
class Table:
    source: str
    columns: list[tuple[str, np.ndarray]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note_list(self, what: str, names: Sequence[str]) -> None:
        if names:
            more = f" and {len(names) - 50} more" if len(names) > 50 else ""
            self.notes.append(f"{what}: {', '.join(names[:50])}{more}")


def distinct_names(names: Sequence[str]) -> list[str]:
    """A missing name becomes the column's number, and a repeated one gains it."""
    counts = Counter(names)
    return [
        str(number) if not name else name if counts[name] == 1 else f"{name} ({number})"
        for number, name in enumerate(names, start=1)
    ]


def choose(
    names: Sequence[str], numeric: Sequence[bool], options: Options, table: Table
) -> list[int]:
    """The columns asked for, by name or by number from 1; else all that are numeric."""
    if not options.columns:
        skipped = [name for name, ok in zip(names, numeric, strict=True) if not ok]
        table.note_list("skipped columns that are not numeric", skipped)
        return [i for i, ok in enumerate(numeric) if ok]
    places = {str(i + 1): i for i in range(len(names))} | {name: i for i, name in enumerate(names)}
    for wanted in options.columns:
        if wanted not in places:
            guess = check.nearest(wanted, names[:5000])
            raise FileError(f"it has no column {wanted!r}; the nearest is {guess!r}")
    return list(dict.fromkeys(places[wanted] for wanted in options.columns))


class Column:
    """A series that arrives in parts. It may end early, but may not have gaps."""

    def __init__(self, name: str, drop_missing: bool) -> None:
        self.name, self._drop_missing = name, drop_missing
        self._values, self._count = np.empty(0), 0
        self._missing, self._first_gap = 0, ""

    def extend(self, values: np.ndarray, describe: Callable[[int], str]) -> None:
        """`values` is not finite where a cell has no number; describe(i) says where and why."""
        present = np.isfinite(values)
        count = int(np.count_nonzero(present))
        resumes = count and (self._missing or not present[:count].all())
        if count < len(values) and not self._missing:
            self._first_gap = describe(int(present.argmin()))
        if resumes and not self._drop_missing:
            raise FileError(
                f"{self._first_gap}, in mid-series. Use --missing drop to leave such cells out, "
                "or --column to choose other columns"
            )
        self._missing += len(values) - count
        self._append(values if count == len(values) else values[present])

    def _append(self, values: np.ndarray) -> None:
        start, self._count = self._count, self._count + len(values)
        if not start:
            self._values = values  # often the only part, and perhaps a memory map
            return
        if self._count > len(self._values):
            # Room that is never written to takes no memory, so grow in large steps.
            filled, self._values = self._values[:start], np.empty(4 * self._count)
            self._values[:start] = filled
        if len(values):
            self._values[start : self._count] = values

    @property
    def has_values(self) -> bool:
        return self._count > 0

    def finish(self, table: Table) -> None:
        values = self._values[: self._count]
        if not len(values):
            table.notes.append(f"skipped column {self.name}, which holds no numbers")
            return
        if self._missing and self._drop_missing:
            table.notes.append(f"left out {self._missing} cells of column {self.name}")
        elif self._missing:
            table.notes.append(f"{self._first_gap}, so it ends after {len(values)} values")
        table.columns.append((self.name, values))
