"""From rows of cells, as in delimited text or a sheet, to named series."""

from __future__ import annotations

import itertools
import re
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._utils.validation import short_repr
from .collector import Collector
from .dialects import Layout
from .header import Row, cell_at, is_text, read_heading
from .infer_roles import RoleInference
from .numbers import are_plain, is_blank, is_missing, is_number, not_finite, settle
from .roles import Role
from .table import FileError, Options, Table, choose, distinct_names, either_part

# The layout is worked out from this many first rows, or fewer if they hold this many cells.
SAMPLE_ROWS, _SAMPLE_CELLS = 2000, 50_000
_SUMMARY_WORDS = "(?:grand |sub)?(?:total|sum|summe|mean|average|avg|std|sd)s?"
_SUMMARY = re.compile(f"{_SUMMARY_WORDS}:?", re.IGNORECASE)
# Every line that `_SUMMARY` could object to, and few others.
_SUMMARY_LINE = re.compile(rf"\n[^0-9a-z\n]*+{_SUMMARY_WORDS}(?![0-9a-z_])".encode(), re.IGNORECASE)


class Grid:
    """Works out the header and the numeric columns from the first rows, then collects them.

    It reads its `columns`: first the chosen ones, and then those that only the survey needs.
    """

    def __init__(
        self,
        sample: Sequence[Row],
        options: Options,
        table: Table,
        layout: Layout,
        *,
        expects_comma: bool = False,
        spare_names: Sequence[str] = (),
        series_lines: Sequence[int] = (),
    ) -> None:
        self._options, self._table, self._series_lines = options, table, series_lines
        rows = [row for row in sample if not all(map(is_blank, row[1]))]
        rows = rows[: max(40, _SAMPLE_CELLS // max((len(row[1]) for row in rows), default=1))]
        heading = read_heading(rows, options, layout.header, spare_names, table)
        self.first_line, self.width, data = heading.first_line, heading.width, heading.data
        given = [*(heading.names or layout.names)[: self.width]]
        given += [""] * (self.width - len(given))
        self._names, self._header, numeric = distinct_names(given), given, heading.numeric
        roles = {i: layout.roles[name] for i, name in enumerate(given) if name in layout.roles}
        for i, role in roles.items():  # such as OpenMM's speed, which begins as "--"
            numeric[i] &= role is not Role.OWN or not any(is_text(cell_at(row, i)) for row in data)
        row_names = [0] if heading.has_row_names else []
        roles |= dict.fromkeys(row_names, Role.STEP)
        place = "column" if options.rows else "line"
        self._survey = RoleInference(self._names, numeric, options, table, roles, place)
        self.converters = self._survey.converters
        self.chosen = choose(self._names, numeric, options, table, row_names + self._survey.keys)
        if both := self.converters.keys() & self.chosen:
            raise FileError(f"column {self._names[min(both)]} is text: choose another --column")
        decimals = [i for i in (*self.chosen, *self._survey.keys) if i not in self.converters]
        is_plain = not expects_comma and all(are_plain(cells) for _, cells in data)
        cells = ((row[0], i, cell_at(row, i)) for row in data if not is_plain for i in decimals)
        self.numbers = settle(cells, options.decimal, expects_comma, self.where)

        def first_cells(i: int) -> list[Any]:
            cells = [cell_at(row, i) for row in data]
            return self.numbers.read_all(cells) if numeric[i] else cells

        self._survey.select(first_cells, layout.periods, not_text=self.chosen)
        self.columns = list(dict.fromkeys([*self.chosen, *self._survey.columns]))
        self._surveyed = [self.columns.index(i) for i in self._survey.columns]
        self.reads_first_as_number = 0 in self.columns and 0 not in self.converters
        self._collector = Collector([self._names[i] for i in self.chosen], options, table, True)
        self._watches_labels = not (options.last_line or options.rows)
        self._blank_since: int | None = None
        self.data_lines = range(0)
        self.recent: deque[Sequence[Any]] = deque(maxlen=max(5, min(50, 10**5 // self.width)))

    @property
    def rows(self) -> int:
        return self._collector.rows

    def where(self, line: int, column: int) -> str:
        name = self._names[column]
        if self._series_lines:
            return f"line {self._series_lines[column]}, column {line} (series {name})"
        return f"line {line}, column {column + 1}" + f" ({name})" * (name != str(column + 1))

    def add_rows(self, rows: Iterable[Row]) -> None:
        """Cell by cell, with every check."""
        kept: list[Row] = []
        for row in rows:
            line, cells = row
            if line < self.first_line:
                continue
            if all(map(is_blank, cells)):
                # An empty line within several columns holds no cells; anywhere else it is a gap.
                if (len(cells) > 1 or self.width == 1) and (kept or self.data_lines):
                    self._blank_since = self._blank_since or line
                continue
            self._check_row(line, cells)
            if self._blank_since:
                kept.append((self._blank_since, ()))
                self._blank_since = None
            kept.append(row)
        if not kept:
            return
        self.recent.extend(cells for _, cells in kept[-50:])
        values, is_empty = self._values_of(kept)

        def describe(place: int, row: int) -> str:
            return self._describe(kept[row], self.chosen[place])

        self._add(values, is_empty, np.array([line for line, _ in kept]), describe)

    def _values_of(self, rows: Sequence[Row]) -> tuple[np.ndarray, np.ndarray]:
        padded = [[*cells, *[None] * (self.width - len(cells))] for _, cells in rows]
        read_all = self.numbers.read_all
        values = np.array([read_all([cells[i] for i in self.columns]) for cells in padded]).T
        for i, convert in self.converters.items():
            texts = ("" if cells[i] is None else str(cells[i]) for cells in padded)
            values[self.columns.index(i)] = list(map(convert, texts))
        is_empty = np.isnan(values[: len(self.chosen)])
        for row, place in np.argwhere(is_empty.T).tolist():
            cell = padded[row][self.chosen[place]]
            if (value := not_finite(cell)) is not None:
                values[place, row], is_empty[place, row] = value, False
            elif not (self._options.drop_missing or is_missing(cell)):
                problem = self._describe(rows[row], self.chosen[place])
                raise FileError(f"{problem}. {self._remedy(rows[row], cell)}")
        return values, is_empty

    def _add(self, values: np.ndarray, is_empty: Any, lines: np.ndarray, describe: Any) -> None:
        self._collector.add(values[: len(self.chosen)], is_empty, describe)
        self._survey.add(values[self._surveyed], lines)
        self.data_lines = range(self.data_lines.start or lines[0], lines[-1] + 1)

    def add_numbers(self, values: np.ndarray, is_empty: np.ndarray | None, line: int) -> bool:
        """Takes consecutive lines that a fast reader has parsed, unless they need a closer look."""
        if self._blank_since or line < self.first_line:
            return False

        def describe(place: int, row: int) -> str:
            return self._describe((line + row, ()), self.chosen[place])

        is_empty = None if is_empty is None else is_empty[: len(self.chosen)]
        self._add(values, is_empty, np.arange(line, line + values.shape[1]), describe)
        return True

    def _check_row(self, line: int, cells: Sequence[Any]) -> None:
        if not all(map(is_blank, cells[self.width :])):
            raise FileError(
                f"line {line}, column {self.width + 1}: the line has {len(cells)} cells, and those "
                f"before it {self.width}. Check --delimiter, --decimal and --header"
                f"{self._stop_before(line)}"
            )
        if self._watches_labels and _SUMMARY.fullmatch(str(cells[0]).strip()):
            raise FileError(
                f"line {line}, column 1: {short_repr(cells[0])} looks like a summary, not data. "
                f"Use --last-line {line - 1} to stop before it, or a later line to keep it"
            )

    def may_hold_summary(self, lines: bytes) -> bool:
        """For a fast reader, which would see one only in a column that it reads as numbers."""
        if not self._watches_labels or self.reads_first_as_number:
            return False
        first_line = b"\n" + lines[: lines.find(b"\n") + 1]
        return bool(_SUMMARY_LINE.match(first_line) or _SUMMARY_LINE.search(lines))

    def _stop_before(self, line: int) -> str:
        """That advice, if it would leave some data."""
        is_useful = line > self.first_line + 1 and not self._options.rows
        return f"; or stop before it with --last-line {line - 1}" if is_useful else ""

    def _remedy(self, row: Row, cell: Any) -> str:
        line, cells = row
        if is_number(cell):
            return "Give the decimal mark, with --decimal . or --decimal ,"
        is_header = [str(each).strip() for each in cells[-2:]] == self._header[-2:]
        if self._stop_before(line) and (is_header or (cells[1:] and all(map(is_text, cells)))):
            return f"A header comes here, as where runs were joined: read one, {either_part(line)}"
        return (
            "Use --missing drop to leave such cells out, or --column to choose other "
            f"columns{self._stop_before(line)}"
        )

    def _describe(self, row: Row, column: int) -> str:
        cell = cell_at(row, column)
        problem = "the cell is empty" if is_blank(cell) else f"{short_repr(cell)} is not a number"
        return f"{self.where(row[0], column)}: {problem}"

    def finish(self) -> None:
        others, wrapping = self._survey.finish()
        places = list(enumerate(self.chosen))
        # Delimiters at the ends of lines make columns that nobody meant.
        unmeant = {place for place, i in places if not self._header[i]}
        self._collector.finish({place for place, i in places if i in others}, unmeant)
        for column in self._table.columns if wrapping else ():
            if column.name in wrapping:
                column.warning = "are angles that wrap around, so their plain means mislead"


def read_whole(rows: Sequence[Row], options: Options, table: Table, **hints: Any) -> None:
    """Rows that are all in memory. With the series in rows, lines and columns change places."""
    if options.rows:
        lines = [row for row in rows if not all(map(is_blank, row[1]))]
        rows = list(enumerate(itertools.zip_longest(*(cells for _, cells in lines)), start=1))
        hints["series_lines"] = [line for line, _ in lines]
    grid = Grid(rows[:SAMPLE_ROWS], options, table, Layout(), **hints)
    grid.add_rows(rows)
    grid.finish()
