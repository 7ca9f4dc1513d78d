"""Finds a table's titles, header and numeric columns from its first rows."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._utils.validation import short_repr
from .numbers import SPREADSHEET_ERROR, are_plain, is_blank, is_missing, is_number
from .table import FileError, Options, Table, split_advice

_UNIT = (
    r"(?:[fpnuµμmckMG]?(?:s|m|g|l|L|K|N|J|W|V|A|Pa|Hz|mol|bar|cal|eV|Wh|B|bit|bps)|secs?|seconds?"
    r"|mins?|minutes?|h|hrs?|hours?|d|days?|yrs?|years?|atm|deg|degC|rad|°[CF]?|Å|ppm|pcs|bytes?"
    r"|EUR|USD|GBP|CHF|JPY|[%$€£1-])(?:\^?-?[23²³])?"
)
_UNITS = re.compile(rf"\[.*\]|\(.*\)|{_UNIT}(?:[/*· ]{_UNIT})*")


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]  # text, or whatever a workbook holds

    @property
    def is_blank(self) -> bool:
        return all(map(is_blank, self.cells))

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    def cell(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else None

    def padded(self, width: int) -> Sequence[Any]:
        n_missing = width - len(self.cells)
        return [*self.cells, *[None] * n_missing] if n_missing > 0 else self.cells


def is_text(cell: object) -> bool:
    is_error = isinstance(cell, str) and SPREADSHEET_ERROR.match(cell)
    return not (is_error or is_missing(cell) or is_number(cell))


def _numeric_columns(rows: Sequence[Row], width: int) -> list[bool]:
    """Marks the columns with no more words than numbers, from the first row with a number on."""
    balances, n_plain_rows = [0] * width, 0
    for _, cells in itertools.dropwhile(lambda row: not row.has_number, rows):
        if len(cells) >= width and are_plain(cells):
            n_plain_rows += 1
            continue
        for i, cell in enumerate(cells[:width]):
            balances[i] += 1 if is_number(cell) else -1 if is_text(cell) else 0
    return [balance + n_plain_rows >= 0 for balance in balances]


def _columns_with_numbers(rows: Sequence[Row]) -> set[int]:
    columns: set[int] = set()
    for _, cells in rows:
        columns.update(i for i, cell in enumerate(cells) if i not in columns and is_number(cell))
    return columns


def _find_header(rows: Sequence[Row], width: int) -> tuple[Row | None, int]:
    """Returns the header, if there is one, and the line on which the data begin."""
    filled = _columns_with_numbers(rows[len(rows) // 2 :]) or _columns_with_numbers(rows)
    numeric = [i for i, ok in enumerate(_numeric_columns(rows, width)) if ok and i in filled]
    header, first_numeric = None, len(rows)  # both are indices into `rows`
    for index, row in enumerate(rows):
        cells = [row.cell(i) for i in numeric]
        if all(map(is_number, cells)) and not _is_pandas_header(row.cells):
            first_numeric = index
            break
        if header == index - 1 and _are_units(row.cells, rows[index - 1].cells):
            continue
        if _is_pandas_header(row.cells) or _is_header(row.cells, cells, width):
            header = index
    if header is not None:
        for row in rows[:header]:
            if len(row.cells) >= width > 1 and row.has_number and not any(map(is_text, row.cells)):
                raise FileError(
                    f"line {row.line} holds data, but a later line looks like the header. "
                    + split_advice(rows[header].line)
                )
        return rows[header], rows[header].line + 1
    start = 0
    while start < first_numeric and _is_title(rows[start]):
        start += 1
    first = rows[min(start, len(rows) - 1)]
    if _may_be_header(first.cells, rows[start + 1 :], numeric):
        raise FileError(
            f"line {first.line} may be names or data: {short_repr(list(first.cells))}. "
            f"Say which, with --header {first.line} or --header none; or skip it with --first-line"
        )
    return None, first.line


def _is_title(row: Row) -> bool:
    return not row.has_number and any(map(is_text, row.cells))


def _is_header(cells: Sequence[object], above_numbers: Sequence[object], width: int) -> bool:
    """Returns whether a row names the numeric columns. A title has only one cell, at the left."""
    if any(map(is_number, above_numbers)) or not any(map(is_text, above_numbers)):
        return False
    return width == 1 or not all(map(is_blank, cells[1:])) or len(above_numbers) == 1 < len(cells)


def _are_units(cells: Sequence[object], names: Sequence[object]) -> bool:
    filled = [str(cell).strip() for cell in cells if not is_blank(cell)]
    fits_names = len(cells) <= len(names) and any(map(is_text, cells))
    return fits_names and all(map(_UNITS.fullmatch, filled))


def _has_row_names(rows: Sequence[Row]) -> bool:
    """Returns whether the first column holds text, or integers that are distinct or count up."""
    texts = [str(row.cells[0]).strip() for row in rows]
    if not all(text.isascii() and text.isdecimal() and len(text) < 19 for text in texts):
        return is_text(rows[0].cells[0])
    unit_steps = sum(int(b) - int(a) == 1 for a, b in itertools.pairwise(texts))
    return len(set(texts)) == len(texts) or 2 * unit_steps > len(texts)


def _counts_up(cells: Sequence[object], start: int) -> bool:
    return all(str(cell).strip() == str(i) for i, cell in enumerate(cells, start))


def _is_pandas_header(cells: Sequence[object]) -> bool:
    return len(cells) > 1 and is_blank(cells[0]) and _counts_up(cells[1:], 0)


def _may_be_header(cells: Sequence[object], later: Sequence[Row], numeric: Sequence[int]) -> bool:
    if any(is_text(cells[i]) for i in numeric if i < len(cells)):
        return True
    numbered = len(cells) > 1 and (_counts_up(cells, 0) or _counts_up(cells, 1))
    return numbered and any(re.search("[.,]", str(row.cell(len(cells) - 1))) for row in later[:20])


class Heading(NamedTuple):
    names: list[str]  # empty if the table has no header
    first_line: int  # of the data
    width: int
    numeric: list[bool]
    has_row_names: bool
    data: list[Row]  # the sampled rows from `first_line` on


def _header_at(line: int | None, rows: Sequence[Row], width: int) -> tuple[Row | None, int]:
    """Works like `_find_header`, but obeys a known header line (0 for none) and skips units."""
    if line is None:
        header, first_line = _find_header(rows, width)
    else:
        header = next((row for row in rows if row.line == line), None)
        if line and not header:
            raise FileError(f"--header {line} names a line that is blank or too far down")
        first_line = line + 1 if line else rows[0].line
    below = next((row for row in rows if row.line >= first_line), None)
    if not (header and below and _are_units(below.cells, header.cells)):
        return header, first_line
    return header, first_line if any(map(is_number, below.cells[1:])) else below.line + 1


def read_heading(
    rows: Sequence[Row],
    options: Options,
    known_line: int | None,
    comment_names: Sequence[str],
    table: Table,
) -> Heading:
    """Examines a table's first non-blank rows. `comment_names` are used if it has no header."""
    widths = [len(row.cells) for row in rows if row.has_number]
    if not widths:
        raise FileError("no numbers found" + (": check --delimiter and --encoding" if rows else ""))
    usual_width = Counter(widths[:50]).most_common(1)[0][0]
    header_line = known_line if options.header is None else options.header
    header, first_line = _header_at(header_line, rows, usual_width)
    data = [row for row in rows if row.line >= first_line]
    if not known_line:
        titles = [str(row.line) for row in rows if row.line < first_line and row is not header]
        table.note_list(
            f"skipped {'columns' if options.series_in_rows else 'lines'} before the data", titles
        )
    names = ["" if is_blank(cell) else str(cell).strip() for cell in header.cells] if header else []
    width = max(len(names), len(data[0].cells) if data else 0)
    if not header:
        width = max(width, usual_width)
        names = list(comment_names) if len(comment_names) == width > 1 else []
    elif len(names) < width and not is_blank(data[0].cells[-1]):
        if len(names) + 1 == width and _has_row_names(data[:200]):
            names = ["", *names]  # R's row names have no heading
        elif not (options.header or options.series_in_rows):
            raise FileError(
                f"line {header.line} has {len(names)} names, but line {data[0].line} has {width} "
                "cells. Check --delimiter and --decimal; if it is a title, use --first-line "
                f"{header.line + 1}"
            )
    is_first_unnamed = len(names) > 1 and names[0] in ("", "Unnamed: 0") and bool(names[1] and data)
    numeric = _numeric_columns(data, width)
    has_row_names = is_first_unnamed and numeric[0] and _has_row_names(data)
    if has_row_names:
        table.notes.append("took column 1 for row names, as R and pandas write them")
    return Heading(names, first_line, width, numeric, has_row_names, data)
