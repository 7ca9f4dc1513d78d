"""Telling a table's titles, header and numeric columns apart, from its first rows."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._utils.validation import short_repr
from .numbers import SPREADSHEET_ERROR, are_plain, is_blank, is_missing, is_number
from .table import FileError, Options, Table

# A row's line number, and its cells.
Row = tuple[int, Sequence[Any]]
_UNIT = (
    r"(?:[fpnuµμmckMG]?(?:s|m|g|l|L|K|N|J|W|V|A|Pa|Hz|mol|bar|cal|eV|Wh|B|bit|bps)|secs?|seconds?"
    r"|mins?|minutes?|h|hrs?|hours?|d|days?|yrs?|years?|atm|deg|degC|rad|°[CF]?|Å|ppm|pcs|bytes?"
    r"|EUR|USD|GBP|CHF|JPY|[%$€£1-])(?:\^?-?[23²³])?"
)
_UNITS = re.compile(rf"\[.*\]|\(.*\)|{_UNIT}(?:[/*· ]{_UNIT})*")


def cell_at(row: Row, column: int) -> Any:
    return row[1][column] if column < len(row[1]) else None


def is_text(cell: Any) -> bool:
    if isinstance(cell, str) and SPREADSHEET_ERROR.match(cell):
        return False
    return not (is_missing(cell) or is_number(cell))


def _numeric_columns(rows: Sequence[Row], width: int) -> list[bool]:
    """Those with at least as many numbers as words, from the first row with a number on."""
    rows = list(itertools.dropwhile(lambda row: not any(map(is_number, row[1])), rows))
    balance, plain_rows = [0] * width, 0
    for _, cells in rows:
        if len(cells) >= width and are_plain(cells):
            plain_rows += 1
            continue
        for i, cell in enumerate(cells[:width]):
            balance[i] += 1 if is_number(cell) else -is_text(cell)
    return [each + plain_rows >= 0 for each in balance]


def _filled(rows: Sequence[Row]) -> set[int]:
    """The columns that hold a number."""
    found: set[int] = set()
    for _, cells in rows:
        found.update(i for i, cell in enumerate(cells) if i not in found and is_number(cell))
    return found


def _find_header(rows: Sequence[Row], width: int) -> tuple[Row | None, int]:
    """The header, if there is one, and the line on which the data begin."""
    filled = _filled(rows[len(rows) // 2 :]) or _filled(rows)
    numeric = [i for i, ok in enumerate(_numeric_columns(rows, width)) if ok and i in filled]
    header, clean = None, len(rows)
    for place, row in enumerate(rows):
        cells = [cell_at(row, i) for i in numeric]
        if all(map(is_number, cells)) and not _is_pandas_header(row[1]):
            clean = place
            break
        if header == place - 1 and _are_units(row[1], rows[place - 1][1]):
            continue
        if _is_pandas_header(row[1]) or _names_columns(row[1], cells, width):
            header = place
    for line, above in rows[: header or 0]:
        if len(above) >= width > 1 and not any(map(is_text, above)) and any(map(is_number, above)):
            raise FileError(
                f"line {line} holds data, but a later line looks like the header. "
                f"Read the first table with --last-line {rows[header or 0][0] - 1}, or the second "
                f"with --first-line {rows[header or 0][0]}"
            )
    start = 0 if header is None else header + 1
    while header is None and start < clean and not any(map(is_number, rows[start][1])):
        if not any(map(is_text, rows[start][1])):
            break
        start += 1  # a title with no header below it
    first = rows[min(start, len(rows) - 1)]
    if header is None and _may_be_header(first[1], rows[start + 1 :], numeric):
        raise FileError(
            f"line {first[0]} may be names or data: {short_repr(list(first[1]))}. "
            f"Say which, with --header {first[0]} or --header none; or skip it with --first-line"
        )
    return (None, first[0]) if header is None else (rows[header], rows[header][0] + 1)


def _names_columns(cells: Sequence[Any], above_numbers: Sequence[Any], width: int) -> bool:
    """Whether a line of words is a header. A title has one cell, at the left."""
    if any(map(is_number, above_numbers)) or not any(map(is_text, above_numbers)):
        return False
    return width == 1 or not all(map(is_blank, cells[1:])) or len(above_numbers) == 1 < len(cells)


def _are_units(cells: Sequence[Any], names: Sequence[Any]) -> bool:
    """Whether a line gives the units of the names above it."""
    filled = [str(cell).strip() for cell in cells if not is_blank(cell)]
    is_alike = len(cells) <= len(names) and any(map(is_text, cells))
    return is_alike and all(map(_UNITS.fullmatch, filled))


def _are_row_names(cells: Sequence[Any]) -> bool:
    """Whether they are text, or whole numbers as R and pandas give: each new, or counting."""
    texts = [str(cell).strip() for cell in cells]
    if not all(text.isascii() and text.isdecimal() and len(text) < 19 for text in texts):
        return is_text(cells[0])
    ones = sum(int(b) - int(a) == 1 for a, b in itertools.pairwise(texts))
    return len(set(texts)) == len(texts) or 2 * ones > len(texts)


def _counts_up(cells: Sequence[Any], start: int) -> bool:
    return all(str(cell).strip() == str(i) for i, cell in enumerate(cells, start))


def _is_pandas_header(cells: Sequence[Any]) -> bool:
    return len(cells) > 1 and is_blank(cells[0]) and _counts_up(cells[1:], 0)


def _may_be_header(cells: Sequence[Any], later: Sequence[Row], numeric: Sequence[int]) -> bool:
    if any(is_text(cells[i]) for i in numeric if i < len(cells)):
        return True
    numbered = len(cells) > 1 and (_counts_up(cells, 0) or _counts_up(cells, 1))
    return numbered and any(re.search("[.,]", str(cell_at(r, len(cells) - 1))) for r in later[:20])


class Heading(NamedTuple):
    names: list[str]  # none, if the table has no header
    first_line: int
    width: int
    numeric: list[bool]
    has_row_names: bool
    data: list[Row]  # those of the first rows


def _header_at(line: int | None, rows: Sequence[Row], width: int) -> tuple[Row | None, int]:
    if line is None:
        header, first_line = _find_header(rows, width)
    else:
        header = next((row for row in rows if row[0] == line), None)
        if line and not header:
            raise FileError(f"--header {line} names a line that is blank or too far down")
        first_line = line + 1 if line else rows[0][0]
    below = next((row for row in rows if row[0] >= first_line), None)
    if (
        header
        and below
        and _are_units(below[1], header[1])
        and not any(map(is_number, below[1][1:]))
    ):
        return header, below[0] + 1
    return header, first_line


def _completed(names: list[str], line: int, data: Sequence[Row], options: Options) -> list[str]:
    """Of a header that is shorter than the rows below it."""
    if len(names) + 1 == len(data[0][1]) and _are_row_names([cells[0] for _, cells in data[:200]]):
        return ["", *names]  # R's row names have no heading
    if options.header or options.rows:
        return names
    raise FileError(
        f"line {line} has {len(names)} names, but line {data[0][0]} has {len(data[0][1])} cells. "
        f"Check --delimiter and --decimal; if it is a title, use --first-line {line + 1}"
    )


def read_heading(
    rows: Sequence[Row],
    options: Options,
    known_line: int | None,
    spare_names: Sequence[str],
    table: Table,
) -> Heading:
    """From a table's first rows that are not blank. Spare names serve if there is no header."""
    widths = [len(cells) for _, cells in rows if any(map(is_number, cells))]
    if not widths:
        raise FileError("no numbers found" + ": check --delimiter and --encoding" * bool(rows))
    usual = Counter(widths[:50]).most_common(1)[0][0]
    header, first_line = _header_at(
        known_line if options.header is None else options.header, rows, usual
    )
    data = [row for row in rows if row[0] >= first_line]
    if not known_line:
        titles = [str(row[0]) for row in rows if row[0] < first_line and row is not header]
        table.note_list(f"skipped {'columns' if options.rows else 'lines'} before the data", titles)
    names = ["" if is_blank(cell) else str(cell).strip() for cell in (header or (0, ()))[1]]
    width = max(len(names), len(data[0][1]) if data else 0)
    if not header:
        width = max(width, usual)
        names = list(spare_names) if len(spare_names) == width > 1 else []
    elif len(names) < width and not is_blank(data[0][1][-1]):
        names = _completed(names, header[0], data, options)
    is_first_unnamed = len(names) > 1 and names[0] in ("", "Unnamed: 0") and bool(names[1] and data)
    numeric = _numeric_columns(data, width)
    has_row_names = is_first_unnamed and numeric[0] and _are_row_names([row[1][0] for row in data])
    if has_row_names:
        table.notes.append("took column 1 for row names, as R and pandas write them")
    return Heading(names, first_line, width, numeric, has_row_names, data)
