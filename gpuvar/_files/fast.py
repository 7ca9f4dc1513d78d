"""Parsing a block of plain lines in C: by Arrow if it is installed, or else by NumPy.

Anything out of the ordinary makes these give up, and the block is then read cell by cell.
"""

from __future__ import annotations

import importlib.util
import io
import re
import warnings

import numpy as np

from .blocks import Block
from .grid import Grid

# A block this short is the end of a file, which may hold a footer.
FOOTER_BYTES = 2048
_FORTRAN = bytes.maketrans(b"dD", b"eE")


def _by_arrow(data: bytes, count: int, delimiter: str, grid: Grid) -> list[np.ndarray] | None:
    import pyarrow
    from pyarrow import csv

    names = [str(i) for i in grid.columns]
    if b"D" in data or b"d" in data:
        data = data.translate(_FORTRAN)
    parsed = csv.read_csv(
        pyarrow.BufferReader(data),
        csv.ReadOptions(column_names=[str(i) for i in range(grid.width)], use_threads=False),
        csv.ParseOptions(delimiter=delimiter, quote_char=b'"' in data and '"'),
        csv.ConvertOptions(
            include_columns=names,
            column_types=dict.fromkeys(names, pyarrow.float64()),
            null_values=[""],
            decimal_point=grid.numbers.mark,
        ),
    )
    columns = []
    for column in parsed.columns:
        if column.null_count not in (0, count):
            return None
        # Straight from the buffers, since to_numpy() would import pandas.
        parts = [
            np.frombuffer(c.buffers()[1], count=len(c), offset=8 * c.offset) for c in column.chunks
        ]
        columns.append(np.full(count, np.nan) if column.null_count else np.concatenate(parts))
        if not column.null_count and not np.isfinite(columns[-1]).all():
            return None
    return columns


def _by_numpy(data: bytes, count: int, delimiter: str, grid: Grid) -> list[np.ndarray] | None:
    text = data.decode("latin-1")
    if grid.numbers.mark == ",":
        if "." in text or delimiter == ",":
            return None
        text = text.replace(",", ".")
    if "D" in text or "d" in text:
        text = text.replace("D", "E").replace("d", "e")
    # A field for every cell makes NumPy refuse a line with too many or too few.
    fields = [(str(i), "f8" if i in grid.columns else "U1") for i in range(grid.width)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a block with only blank lines
        parsed = np.loadtxt(
            io.StringIO(text),
            dtype=fields,
            delimiter=delimiter.strip(" ") or None,
            comments=None,
            quotechar='"',
            ndmin=1,
        )
    columns = [parsed[str(i)].copy() for i in grid.columns]
    return columns if all(np.isfinite(column).all() for column in columns) else None


def parse(block: Block, delimiter: str, grid: Grid) -> list[np.ndarray] | None:
    """The block's chosen columns, or None."""
    data, count = block.data, block.lines
    if len(data) <= FOOTER_BYTES or not grid.columns:
        return None
    if b"#" in data and re.search(rb"(?m)^\s*#", data):
        return None
    by_arrow = delimiter != " " and importlib.util.find_spec("pyarrow")
    try:
        columns = (_by_arrow if by_arrow else _by_numpy)(data, count, delimiter, grid)
    except ValueError:
        return None
    return columns if columns and len(columns[0]) == count else None
