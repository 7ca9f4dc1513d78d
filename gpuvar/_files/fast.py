"""Parsing a block of plain lines in C: by Polars if it is installed, or else by NumPy.

Anything out of the ordinary makes these give up, and the block is then read cell by cell.
"""

from __future__ import annotations

import importlib.util
import io
import re

import numpy as np

from .blocks import Block
from .grid import Grid

# A block this short is the end of a file, which may hold a footer.
FOOTER_BYTES = 2048
# Fortran's exponent letter, and the decimal comma, as the parsers expect them.
_PLAIN = {".": bytes.maketrans(b"dD", b"eE"), ",": bytes.maketrans(b"dD,", b"eE.")}


def _by_polars(data: bytes, count: int, delimiter: str, grid: Grid) -> list[np.ndarray] | None:
    import polars

    # Reading every column, if only as text, makes Polars refuse a line with too many cells.
    schema = {
        str(i): polars.Float64 if i in grid.columns else polars.String for i in range(grid.width)
    }
    try:
        frame = polars.read_csv(
            data,
            has_header=False,
            schema=schema,
            separator=delimiter,
            quote_char='"' if b'"' in data else None,
            encoding="utf8" if data.isascii() else "utf8-lossy",
        )
    except polars.exceptions.PolarsError:
        return None
    columns = []
    for series in (frame[str(i)] for i in grid.columns):
        columns.append(series.to_numpy())
        if series.null_count() < count and not np.isfinite(columns[-1]).all():
            return None
    return columns


def _has_stray_quote(data: bytes, delimiter: str) -> bool:
    """NumPy would read "1"2 as 12."""
    within = rb"[^\n" + re.escape(delimiter.replace(" ", " \t").encode()) + rb"]"
    whole_cell = rb'"(?<!' + within + rb'")[^"\n]*"(?!' + within + rb")"
    return b'"' in data and b'"' in re.sub(whole_cell, b"", data)


def _by_numpy(data: bytes, count: int, delimiter: str, grid: Grid) -> list[np.ndarray] | None:
    if _has_stray_quote(data, delimiter):
        return None
    # A field for every cell makes NumPy refuse a line with too many or too few.
    fields = [(str(i), "f8" if i in grid.columns else "U1") for i in range(grid.width)]
    text = io.StringIO(data.decode("latin-1"))
    separator = delimiter.strip(" ") or None
    parsed = np.loadtxt(text, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    columns = [parsed[str(i)].copy() for i in grid.columns]
    return columns if all(np.isfinite(column).all() for column in columns) else None


def parse(block: Block, delimiter: str, grid: Grid) -> list[np.ndarray] | None:
    """The block's chosen columns, or None."""
    data, count = block.data, block.lines
    if len(data) <= FOOTER_BYTES or not grid.columns or data.isspace():
        return None
    if (b"#" in data and re.search(rb"(?m)^[^!-~\n]*#", data)) or grid.may_hold_summary(data):
        return None
    mark = grid.numbers.mark
    if mark == "," and (b"." in data or delimiter == ","):
        return None
    if mark == "," or b"D" in data or b"d" in data:
        data = data.translate(_PLAIN[mark])
    by_polars = delimiter != " " and importlib.util.find_spec("polars")
    try:
        columns = (_by_polars if by_polars else _by_numpy)(data, count, delimiter, grid)
    except ValueError:
        return None
    return columns if columns and len(columns[0]) == count else None
