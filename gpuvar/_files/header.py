"""Telling a table's titles, header and numeric columns apart, from its first rows."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._checks import shown
from .numbers import SPREADSHEET_ERROR, is_blank, is_missing, is_number
from .table import FileError

# A row's line number, and its cells.
Row = tuple[int, Sequence[Any]]


def cell_at(row: Row, column: int) -> Any:
    return row[1][column] if column < len(row[1]) else None


def is_text(cell: Any) -> bool:
    if isinstance(cell, str) and SPREADSHEET_ERROR.match(cell):
        return False
    return not (is_missing(cell) or is_number(cell))


def numeric_columns(rows: Sequence[Row], width: int) -> list[bool]:
    """Those with at least as many numbers as words, from the first row with a number on."""
    rows = list(itertools.dropwhile(lambda row: not any(map(is_number, row[1])), rows))
    numbers = Counter(i for _, cells in rows for i, cell in enumerate(cells) if is_number(cell))
    words = Counter(i for _, cells in rows for i, cell in enumerate(cells) if is_text(cell))
    return [numbers[i] >= words[i] for i in range(width)]


def find_header(rows: Sequence[Row], width: int) -> tuple[Row | None, int]:
    """The header, if there is one, and the line on which the data begin."""
    filled = {i for row in rows[len(rows) // 2 :] for i, c in enumerate(row[1]) if is_number(c)}
    filled = filled or {i for row in rows for i, c in enumerate(row[1]) if is_number(c)}
    numeric = [i for i, ok in enumerate(numeric_columns(rows, width)) if ok and i in filled]
    header, clean = None, len(rows)
    for place, row in enumerate(rows):
        cells = [cell_at(row, i) for i in numeric]
        if all(map(is_number, cells)) and not _is_pandas_header(row[1]):
            clean = place
            break
        if _is_pandas_header(row[1]) or _names_columns(row[1], cells, width):
            header = place
    for line, above in rows[: header or 0]:
        if len(above) >= width > 1 and not any(map(is_text, above)) and any(map(is_number, above)):
            raise FileError(
                f"line {line} holds data, but a later line looks like the header. "
                "Say where the table begins, with --header or --first-line"
            )
    start = 0 if header is None else header + 1
    while header is None and start < clean and not any(map(is_number, rows[start][1])):
        if not any(map(is_text, rows[start][1])):
            break
        start += 1  # a title with no header below it
    first = rows[min(start, len(rows) - 1)]
    if header is None and _may_be_header(first[1], rows[start + 1 :], numeric):
        raise FileError(
            f"line {first[0]} may be names or data: {shown(list(first[1]))}. "
            f"Say which, with --header {first[0]} or --header none; or skip it with --first-line"
        )
    return (None, first[0]) if header is None else (rows[header], rows[header][0] + 1)


def _names_columns(cells: Sequence[Any], above_numbers: Sequence[Any], width: int) -> bool:
    """Whether a line of words is a header. A title has one cell, at the left."""
    if any(map(is_number, above_numbers)) or not any(map(is_text, above_numbers)):
        return False
    return width == 1 or not all(map(is_blank, cells[1:])) or len(above_numbers) == 1 < len(cells)


def counts_up(cells: Sequence[Any], start: int) -> bool:
    return all(str(cell).strip() == str(i) for i, cell in enumerate(cells, start))


def _is_pandas_header(cells: Sequence[Any]) -> bool:
    return len(cells) > 1 and is_blank(cells[0]) and counts_up(cells[1:], 0)


def _may_be_header(cells: Sequence[Any], later: Sequence[Row], numeric: Sequence[int]) -> bool:
    if any(is_text(cells[i]) for i in numeric if i < len(cells)):
        return True
    numbered = len(cells) > 1 and (counts_up(cells, 0) or counts_up(cells, 1))
    return numbered and any(re.search("[.,]", str(cell_at(r, len(cells) - 1))) for r in later[:20])
