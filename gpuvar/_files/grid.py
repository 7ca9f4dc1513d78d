"""From rows of cells, as in delimited text or a sheet, to named series."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._checks import shown
from .header import Row, cell_at, counts_up, find_header, is_text, numeric_columns
from .numbers import is_blank, is_missing, is_number, settle
from .table import Column, FileError, Options, Table, choose, distinct_names

# The layout is worked out from this many first rows, or fewer if they hold this many cells.
SAMPLE_ROWS, _SAMPLE_CELLS = 2000, 50_000
_SUMMARY_WORDS = "(?:grand |sub)?(?:total|sum|summe|mean|average|avg|std|sd)s?"
_SUMMARY = re.compile(f"{_SUMMARY_WORDS}:?", re.IGNORECASE)
# Every line that `_SUMMARY` could object to, and few others.
_SUMMARY_LINE = re.compile(rf"\n[^0-9a-z\n]*+{_SUMMARY_WORDS}(?![0-9a-z_])".encode(), re.IGNORECASE)


class Grid:
    """Works out the header and the numeric columns from the first rows, then collects them."""

    def __init__(
        self,
        sample: Sequence[Row],
        options: Options,
        table: Table,
        *,
        expects_comma: bool = False,
        spare_names: Sequence[str] = (),
        series_lines: Sequence[int] = (),
    ) -> None:
        self._options, self._table, self._series_lines = options, table, series_lines
        rows = [row for row in sample if not all(map(is_blank, row[1]))]
        rows = rows[: max(40, _SAMPLE_CELLS // max((len(row[1]) for row in rows), default=1))]
        if not any(is_number(cell) for row in rows for cell in row[1]):
            raise FileError("no numbers found" + ": check --delimiter and --encoding" * bool(rows))
        widths = [len(cells) for _, cells in rows if any(map(is_number, cells))]
        usual = Counter(widths[:50]).most_common(1)[0][0]
        header, self.first_line = self._header(rows, usual)
        data = [row for row in rows if row[0] >= self.first_line]
        titles = [str(row[0]) for row in rows if row[0] < self.first_line and row is not header]
        table.note_list(f"skipped {'columns' if options.rows else 'lines'} before the data", titles)
        names = ["" if is_blank(cell) else str(cell).strip() for cell in (header or (0, ()))[1]]
        self.width = max(len(names), len(data[0][1]) if data else 0)
        if not header:
            self.width = max(self.width, usual)
            names = list(spare_names) if len(spare_names) == self.width > 1 else []
        elif len(names) < self.width and not is_blank(data[0][1][-1]):
            names = self._complete(names, header[0], data)
        given = names + [""] * (self.width - len(names))
        self._names = distinct_names(given)
        numeric = numeric_columns(data, self.width)
        self._watches_labels = not (options.last_line or options.rows)
        self.columns = {
            i: Column(self._names[i], options.drop_missing)
            for i in choose(self._names, numeric, options, table)
        }
        # Delimiters at the ends of lines make columns that nobody meant.
        self._unnamed = {i for i in self.columns if not given[i]}
        cells = ((row[0], i, cell_at(row, i)) for row in data for i in self.columns)
        self.numbers = settle(cells, options.decimal, expects_comma, self.where)
        self._blank_since: int | None = None
        self.data_lines = range(0)

    def _header(self, rows: Sequence[Row], width: int) -> tuple[Row | None, int]:
        line = self._options.header
        if line is None:
            return find_header(rows, width)
        found = next((row for row in rows if row[0] == line), None)
        if line and not found:
            raise FileError(f"--header {line} names a line that is blank or too far down")
        return found, line + 1 if line else rows[0][0]

    def _complete(self, names: list[str], line: int, data: Sequence[Row]) -> list[str]:
        numbered = counts_up([row[1][0] for row in data[:20]], 1)
        if len(names) + 1 == self.width and (numbered or is_text(data[0][1][0])):
            return ["", *names]  # R's row names have no heading
        if self._options.header or self._options.rows:
            return names
        raise FileError(
            f"line {line} has {len(names)} names, but line {data[0][0]} has {self.width} cells. "
            f"Check --delimiter and --decimal; if it is a title, use --first-line {line + 1}"
        )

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
        if kept:
            self._saw(kept[0][0], kept[-1][0])
        for i, column in self.columns.items():
            values = np.array(
                [self.numbers.read(cell_at(row, i)) for row in kept], dtype=np.float64
            )
            describe = self._describer(kept, i)
            for place in np.flatnonzero(~np.isfinite(values)).tolist():
                if not (self._options.drop_missing or is_missing(cell := cell_at(kept[place], i))):
                    raise FileError(f"{describe(place)}. {self._remedy(kept[place][0], cell)}")
            column.extend(values, describe)

    def _saw(self, first: int, last: int) -> None:
        self.data_lines = range(self.data_lines.start or first, last + 1)

    def _check_row(self, line: int, cells: Sequence[Any]) -> None:
        if not all(map(is_blank, cells[self.width :])):
            raise FileError(
                f"line {line}, column {self.width + 1}: the line has {len(cells)} cells, and those "
                f"before it {self.width}. Check --delimiter, --decimal and --header"
            )
        if self._watches_labels and _SUMMARY.fullmatch(str(cells[0]).strip()):
            raise FileError(
                f"line {line}, column 1: {shown(cells[0])} looks like a summary, not data. "
                f"Use --last-line {line - 1} to stop before it, or a later line to keep it"
            )

    def may_hold_summary(self, lines: bytes) -> bool:
        """For a fast reader, which would see one only in a column that it reads as numbers."""
        if not self._watches_labels or 0 in self.columns:
            return False
        first_line = b"\n" + lines[: lines.find(b"\n") + 1]
        return bool(_SUMMARY_LINE.match(first_line) or _SUMMARY_LINE.search(lines))

    @staticmethod
    def _remedy(line: int, cell: Any) -> str:
        if is_number(cell):
            return "Give the decimal mark, with --decimal . or --decimal ,"
        return (
            f"Use --missing drop to leave such cells out, --last-line {line - 1} to stop before "
            "it, or --column to choose other columns"
        )

    def _describer(self, rows: Sequence[Row], column: int) -> Callable[[int], str]:
        def describe(place: int) -> str:
            cell = cell_at(rows[place], column)
            problem = "the cell is empty" if is_blank(cell) else f"{shown(cell)} is not a number"
            return f"{self.where(rows[place][0], column)}: {problem}"

        return describe

    def add_numbers(self, columns: Sequence[np.ndarray], line: int) -> bool:
        """Takes consecutive lines that a fast reader has parsed, unless they need a closer look.

        Each column must be all finite, or all NaN for empty cells.
        """
        if self._blank_since or not any(np.isfinite(values[0]) for values in columns):
            return False
        for (i, column), values in zip(self.columns.items(), columns, strict=True):
            column.extend(values, self._describer([(line, ())], i))
        self._saw(line, line + len(columns[0]) - 1)
        return True

    def finish(self) -> None:
        for i, column in self.columns.items():
            if column.has_values or i not in self._unnamed:
                column.finish(self._table)


def read_whole(rows: Sequence[Row], options: Options, table: Table, **hints: Any) -> None:
    """Rows that are all in memory. With the series in rows, lines and columns change places."""
    if options.rows:
        lines = [row for row in rows if not all(map(is_blank, row[1]))]
        rows = list(enumerate(itertools.zip_longest(*(cells for _, cells in lines)), start=1))
        hints["series_lines"] = [line for line, _ in lines]
    grid = Grid(rows[:SAMPLE_ROWS], options, table, **hints)
    grid.add_rows(rows)
    grid.finish()
