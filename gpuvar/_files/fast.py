"""Parses a block of plain lines in compiled code: with Polars if it is installed, or else NumPy.

These parsers give up at anything unusual, and the block is then read cell by cell.
"""

import importlib.util
import io
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .blocks import Block
from .grid import Grid

FOOTER_BYTES = 2048  # a block this short is the end of a file, which may hold a footer
# Polars has a fixed cost for each column of a block, so a wider block is parsed as one column.
_MAX_POLARS_COLUMNS = 128
_FORTRAN_EXPONENT = re.compile(rb"[dD](?<=[0-9.][dD])[+-]?[0-9]")


class Parsed(NamedTuple):
    values: np.ndarray  # its shape is (len(grid.columns), lines)
    is_empty: np.ndarray | None


def _has_stray_quote(data: bytes, delimiter: str) -> bool:
    """Returns whether a quote lies inside a cell, as in "1"2, which NumPy would read as 12."""
    in_cell = rb"[^\n" + re.escape(delimiter.replace(" ", " \t").encode()) + rb"]"
    quoted_cell = rb'"(?<!' + in_cell + rb'")[^"\n]*"(?!' + in_cell + rb")"
    return b'"' in data and b'"' in re.sub(quoted_cell, b"", data)


class Parser:
    def __init__(self, delimiter: str, grid: Grid) -> None:
        self._delimiter, self._grid = delimiter, grid
        self._columns = np.array(grid.columns, np.int64)
        self._reads_all = grid.columns == list(range(grid.width))
        # NumPy needs a converter even for a column that is not used, and `len` is a cheap one.
        self._unread = dict.fromkeys(set(range(grid.width)).difference(grid.columns), len)
        self._parse = self._parse_with_numpy
        if delimiter != " " and delimiter.isascii() and importlib.util.find_spec("polars"):
            is_wide = grid.width > _MAX_POLARS_COLUMNS and not grid.converters
            self._parse = self._parse_as_one_column if is_wide else self._parse_with_polars

    def _converter(self, column: int) -> Callable[[str], float]:
        convert = self._grid.converters[column]
        if self._grid.number_format.mark == ".":
            return convert
        return lambda text: convert(text.replace(".", ","))  # undoes the replacement in `parse`

    def _select(self, cells: np.ndarray) -> np.ndarray:
        """Returns the grid's columns, as (columns, lines), from all the cells in file order."""
        matrix = cells.reshape(-1, self._grid.width)
        return (matrix if self._reads_all else matrix[:, self._columns]).T

    def _read_csv(self, data: bytes, **layout: Any) -> Any:
        import polars

        try:
            return polars.read_csv(
                data,
                has_header=False,
                quote_char='"' if b'"' in data else None,
                encoding="utf8" if data.isascii() or self._grid.converters else "utf8-lossy",
                **layout,
            )
        except polars.exceptions.PolarsError as error:
            raise ValueError from error

    def _parse_with_polars(self, data: bytes) -> Parsed | None:
        import polars

        grid = self._grid
        # Reading every column, if only as text, makes Polars refuse a line with too many cells.
        are_text = self._unread.keys() | grid.converters.keys()
        schema = {
            str(i): polars.String if i in are_text else polars.Float64 for i in range(grid.width)
        }
        frame = self._read_csv(data, schema=schema, separator=self._delimiter)
        values = np.empty((len(grid.columns), len(frame)))
        is_empty = None
        for index, i in enumerate(grid.columns):
            series = frame[str(i)]
            if series.null_count():
                is_empty = np.zeros(values.shape, bool) if is_empty is None else is_empty
                is_empty[index] = series.is_null().to_numpy()
            if i in grid.converters:
                texts = series.drop_nulls().unique(maintain_order=True).to_list()
                if any('"' in text for text in texts):
                    return None
                numbers = list(map(self._converter(i), texts))
                series = series.replace_strict(
                    texts, numbers, default=None, return_dtype=polars.Float64
                )
            values[index] = series.to_numpy()
        return Parsed(values, is_empty)

    def _parse_as_one_column(self, data: bytes) -> Parsed | None:
        import polars

        delimiter, width = self._delimiter.encode(), self._grid.width
        characters = np.frombuffer(data, np.uint8)
        line_ends = np.flatnonzero(characters == ord("\n"))
        is_delimiter = characters == delimiter[0]
        counts = [np.count_nonzero(line) for line in np.split(is_delimiter, line_ends[:-1])]
        if set(counts) != {width - 1} or _has_stray_quote(data, self._delimiter):
            return None
        # The extra first cell makes sure that an empty cell at the start is not skipped.
        cells = b"0" + delimiter + data.replace(b"\n", delimiter)
        layout = {"schema": {"x": polars.Float64}, "separator": "\n", "eol_char": self._delimiter}
        series = self._read_csv(cells, ignore_errors=not self._reads_all, **layout)["x"][1:]
        if len(series) != len(line_ends) * width:
            return None
        is_empty = self._select(series.is_null().to_numpy()) if series.null_count() else None
        if is_empty is not None and not self._reads_all and is_empty.any():
            return self._parse_with_polars(data)  # which tells an empty cell from text
        return Parsed(self._select(series.to_numpy()), is_empty)

    def _parse_with_numpy(self, data: bytes) -> Parsed | None:
        has_non_ascii_labels = self._grid.converters and not data.isascii()
        if has_non_ascii_labels or _has_stray_quote(data, self._delimiter):
            return None
        converters: Any = self._unread | {i: self._converter(i) for i in self._grid.converters}
        matrix = np.loadtxt(
            io.StringIO(data.decode("latin-1")),
            comments=None,
            delimiter=self._delimiter.strip(" ") or None,
            converters=converters or None,
            quotechar='"',
            ndmin=2,
        )
        if matrix.shape[1] != self._grid.width:
            return None
        return Parsed(self._select(matrix), None)

    def parse(self, block: Block) -> Parsed | None:
        data, grid = block.data, self._grid
        if len(data) <= FOOTER_BYTES or block.is_unterminated or not grid.chosen or data.isspace():
            return None
        if (b"#" in data and re.search(rb"(?m)^[^!-~\n]*#", data)) or grid.may_hold_summary(data):
            return None
        if grid.number_format.mark == ",":
            if b"." in data or self._delimiter in ",.":
                return None
            data = data.replace(b",", b".")
        may_be_fortran = (b"D" in data or b"d" in data) and not grid.converters
        if may_be_fortran and _FORTRAN_EXPONENT.search(data, 0, 2**16):
            data = data.translate(bytes.maketrans(b"dD", b"eE"))
        try:
            parsed = self._parse(data)
        except ValueError:
            return None
        if parsed is None or parsed.values.shape[1] != block.n_lines:
            return None
        has_blank_line = parsed.is_empty is not None and parsed.is_empty.all(axis=0).any()
        return None if has_blank_line else parsed
