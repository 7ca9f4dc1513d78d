"""Turns rows of cells, from delimited text or a workbook, into named series."""

import itertools
import re
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._inputs.roles import Role
from .._utils.type_aliases import Array
from .._utils.validation import short_repr
from . import numbers
from .collector import MISSING_CELL_ADVICE, Collector, DescribeCell
from .dialects import Layout
from .header import Row, is_text, read_heading
from .infer_roles import RoleInference
from .numbers import is_blank
from .table import FileError, Options, Table, choose_columns, distinct_names, split_advice

SAMPLE_ROWS = 2000  # the layout is worked out from this many first rows
_SAMPLE_CELLS = 50_000  # or from fewer rows, if they hold this many cells
_SUMMARY_WORDS = "(?:grand |sub)?(?:total|sum|summe|mean|average|avg|std|sd)s?"
_SUMMARY = re.compile(f"{_SUMMARY_WORDS}:?", re.IGNORECASE)
# This matches every line whose first cell `_SUMMARY` matches, and few others.
_SUMMARY_LINE = re.compile(rf"\n[^0-9a-z\n]*+{_SUMMARY_WORDS}(?![0-9a-z_])".encode(), re.IGNORECASE)


class Grid:
    """Works out the header and the numeric columns from the first rows, then collects them.

    `columns` lists the columns that it reads: first the `chosen` ones, and then those that only
    `RoleInference` needs. With --rows, `series_lines` holds the line that each series came from.
    """

    def __init__(
        self,
        sample: Sequence[Row],
        options: Options,
        table: Table,
        layout: Layout,
        *,
        expects_comma: bool,
        comment_names: Sequence[str] = (),
        series_lines: Sequence[int] = (),
    ) -> None:
        self._options, self._table, self._series_lines = options, table, series_lines
        rows = [row for row in sample if not row.is_blank]
        rows = rows[: max(40, _SAMPLE_CELLS // max((len(row.cells) for row in rows), default=1))]
        heading = read_heading(rows, options, layout.header, comment_names, table)
        self.first_line, self.width = heading.first_line, heading.width
        data, numeric = heading.data, heading.numeric
        header = list((heading.names or layout.names)[: self.width])
        self._header = header + [""] * (self.width - len(header))
        self._names = names = distinct_names(self._header)

        roles = {i: layout.roles[h] for i, h in enumerate(self._header) if h in layout.roles}
        for i, role in roles.items():
            if role is Role.INTERNAL and any(is_text(row.cell(i)) for row in data):
                numeric[i] = False  # such as OpenMM's speed, which begins as "--"
        row_names = [0] if heading.has_row_names else []
        roles |= dict.fromkeys(row_names, Role.STEP)
        self._inference = inference = RoleInference(
            names, numeric, options, table, roles, "column" if options.series_in_rows else "line"
        )
        self.converters = inference.converters
        self.chosen = choose_columns(names, numeric, options, table, row_names + inference.keys)
        if chosen_text := self.converters.keys() & self.chosen:
            raise FileError(f"column {names[min(chosen_text)]} is text: choose another --column")
        self.number_format = self._infer_number_format(data, expects_comma)

        def first_cells(i: int) -> list[Any]:
            cells = [row.cell(i) for row in data]
            return self.number_format.parse_all(cells) if numeric[i] else cells

        inference.start_monitors(first_cells, angles=layout.periods, not_text=self.chosen)
        self._periods = layout.periods
        self.columns = list(dict.fromkeys([*self.chosen, *inference.columns]))
        self._inference_indices = [self.columns.index(i) for i in inference.columns]
        self.collector = Collector([names[i] for i in self.chosen], options, table, may_stream=True)
        self._rejects_summaries = not (options.last_line or options.series_in_rows)
        self._gap_line: int | None = None  # the first of the blank rows since the last data
        self.data_lines = range(0)
        self.recent: deque[Sequence[Any]] = deque(maxlen=max(5, min(50, 10**5 // self.width)))

    def _infer_number_format(self, rows: list[Row], expects_comma: bool) -> numbers.NumberFormat:
        if self._options.decimal:
            return numbers.NumberFormat(self._options.decimal, grouped=True)
        if not expects_comma and all(numbers.are_plain(row.cells) for row in rows):
            return numbers.NumberFormat(".", grouped=False)
        columns = [i for i in (*self.chosen, *self._inference.keys) if i not in self.converters]
        cells = ((row.line, i, row.cell(i)) for row in rows for i in columns)
        return numbers.infer_number_format(cells, expects_comma, self._locate)

    def _locate(self, line: int, column: int) -> str:
        name, number = self._names[column], str(column + 1)
        if self._series_lines:
            return f"line {self._series_lines[column]}, column {line} (series {name})"
        return f"line {line}, column {number}" + ("" if name == number else f" ({name})")

    def add_rows(self, rows: Iterable[Row]) -> None:
        """Adds rows cell by cell, with every check."""
        data: list[Row] = []
        for row in rows:
            line, cells = row
            if line < self.first_line:
                continue
            if all(map(is_blank, cells)):
                # An empty line in a table of several columns is skipped. Other blank rows are gaps.
                if (len(cells) > 1 or self.width == 1) and (data or self.data_lines):
                    self._gap_line = self._gap_line or line
                continue
            self._check_row(line, cells)
            if self._gap_line:
                data.append(Row(self._gap_line, ()))
                self._gap_line = None
            data.append(row)
        if data:
            self.recent.extend(row.cells for row in data[-50:])
            values, is_empty = self._parse_rows(data)
            lines = np.array([row.line for row in data])
            self._add(values, is_empty, lines, lambda i, row: self._describe(data[row], i))

    def _parse_rows(self, rows: Sequence[Row]) -> tuple[Array, Array]:
        """Returns the values as (columns, rows), and a mask of the chosen columns' empty cells."""
        padded = [row.padded(self.width) for row in rows]
        parse_all = self.number_format.parse_all
        values = np.array([parse_all([cells[i] for i in self.columns]) for cells in padded]).T
        for i, convert in self.converters.items():
            texts = ("" if cells[i] is None else str(cells[i]) for cells in padded)
            values[self.columns.index(i)] = list(map(convert, texts))
        is_empty = np.isnan(values[: len(self.chosen)])
        for row, i in np.argwhere(is_empty.T).tolist():
            cell = padded[row][self.chosen[i]]
            if (value := numbers.parse_not_finite(cell)) is not None:
                values[i, row] = value
                is_empty[i, row] = False
            elif not (self._options.drop_missing or numbers.is_missing(cell)):
                raise FileError(f"{self._describe(rows[row], i)}. {self._advice(rows[row], cell)}")
        return values, is_empty

    def _add(
        self, values: Array, is_empty: Array | None, lines: Array, describe: DescribeCell
    ) -> None:
        self.collector.add(values[: len(self.chosen)], is_empty, describe)
        self._inference.add(values[self._inference_indices], lines)
        self.data_lines = range(self.data_lines.start or lines[0], lines[-1] + 1)

    def add_parsed(self, values: Array, is_empty: Array | None, line: int) -> bool:
        """Adds a block that the fast parser read, or returns False if it needs `add_rows`."""
        if self._gap_line or line < self.first_line:
            return False
        is_empty = None if is_empty is None else is_empty[: len(self.chosen)]
        lines = np.arange(line, line + values.shape[1])
        self._add(values, is_empty, lines, lambda i, row: self._describe(Row(line + row, ()), i))
        return True

    def _check_row(self, line: int, cells: Sequence[object]) -> None:
        if not all(map(is_blank, cells[self.width :])):
            raise FileError(
                f"line {line}, column {self.width + 1}: the line has {len(cells)} cells, but the "
                f"lines before it have {self.width}. Check --delimiter, --decimal and --header"
                f"{self._last_line_advice(line)}"
            )
        if self._rejects_summaries and _SUMMARY.fullmatch(str(cells[0]).strip()):
            raise FileError(
                f"line {line}, column 1: {short_repr(cells[0])} looks like a summary, not data. "
                f"Use --last-line {line - 1} to stop before it, or a later line to keep it"
            )

    def may_hold_summary(self, lines: bytes) -> bool:
        """Returns whether a line such as "Total" may be there, and escape the fast parser."""
        parses_first_column = 0 in self.columns and 0 not in self.converters
        if not self._rejects_summaries or parses_first_column:
            return False
        first_line = b"\n" + lines[: lines.find(b"\n") + 1]
        return bool(_SUMMARY_LINE.match(first_line) or _SUMMARY_LINE.search(lines))

    def _last_line_advice(self, line: int) -> str:
        leaves_data = line > self.first_line + 1 and not self._options.series_in_rows
        return f"; or stop before it with --last-line {line - 1}" if leaves_data else ""

    def _advice(self, row: Row, bad_cell: object) -> str:
        line, cells = row
        if numbers.is_number(bad_cell):
            return numbers.DECIMAL_ADVICE
        repeats_header = [str(cell).strip() for cell in cells[-2:]] == self._header[-2:]
        is_header = repeats_header or (len(cells) > 1 and all(map(is_text, cells)))
        if is_header and self._last_line_advice(line):
            return f"The line looks like a header, as if runs were joined. {split_advice(line)}"
        return MISSING_CELL_ADVICE + self._last_line_advice(line)

    def _describe(self, row: Row, index: int) -> str:
        """Says where the row's cell in the column `chosen[index]` is, and what is wrong with it."""
        cell = row.cell(self.chosen[index])
        problem = "the cell is empty" if is_blank(cell) else f"{short_repr(cell)} is not a number"
        return f"{self._locate(row.line, self.chosen[index])}: {problem}"

    def finish(self) -> None:
        non_measures = self._inference.finish()
        self.collector.finish(
            non_measures={k for k, i in enumerate(self.chosen) if i in non_measures},
            # Delimiters at the ends of lines make columns that nobody meant.
            unnamed={k for k, i in enumerate(self.chosen) if not self._header[i]},
        )
        wrapped = self._inference.wrapped_angles(self._periods)
        for column in self._table.columns:
            if column.name in wrapped:
                column.warning = "are angles that wrap around, so their plain means are misleading"


def read_in_memory(
    rows: Sequence[Row], options: Options, table: Table, *, expects_comma: bool = False
) -> None:
    """Reads rows that are all in memory. With --rows, they are transposed first."""
    series = [row for row in rows if not row.is_blank] if options.series_in_rows else []
    if options.series_in_rows:
        transposed = itertools.zip_longest(*(row.cells for row in series))
        rows = [Row(number, cells) for number, cells in enumerate(transposed, start=1)]
    sample, lines = rows[:SAMPLE_ROWS], [row.line for row in series]
    grid = Grid(sample, options, table, Layout(), expects_comma=expects_comma, series_lines=lines)
    grid.add_rows(rows)
    grid.finish()
