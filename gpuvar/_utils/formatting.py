"""Rows of values as a terminal table, HTML, CSV or JSON. Users' text stays text in each."""

import csv
import html
import io
import json
import math
import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

Cells = Sequence[Sequence[Any]]


def printable(text: str) -> str:
    """Escapes control and direction codes, so that a terminal obeys none of them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _cell(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)


def format_to_error(value: float, error: float, digits: int = 6) -> str:
    """Formats a value, with more digits if they are needed to show the size of its error."""
    if 0 < error < abs(value) < math.inf:
        digits = min(max(digits, int(math.log10(abs(value) / error)) + 3), 16)
    return f"{value:.{digits}g}"


def _terminal_width() -> float:
    """Returns the width to fold at. For a pipe or a file it is infinite, unless COLUMNS is set."""
    is_terminal = getattr(sys.stdout, "isatty", lambda: False)()
    return (
        shutil.get_terminal_size().columns if is_terminal or "COLUMNS" in os.environ else math.inf
    )


def _padded(column: Sequence[str], is_label: bool) -> list[str]:
    widths = list(map(_width, column))
    widest = max(widths)
    gaps = (" " * (widest - width) for width in widths)
    return [t + gap if is_label else gap + t for t, gap in zip(column, gaps, strict=True)]


def _aligned(lines: Sequence[Sequence[str]], labels: int) -> list[str]:
    columns = [_padded(column, i < labels) for i, column in enumerate(zip(*lines, strict=True))]
    return list(map("  ".join, zip(*columns, strict=True))) or [""] * len(lines)


def _folded(lines: Sequence[Sequence[str]], labels: int, width: float) -> str:
    """Puts a label that does not fit above its numbers, and extra columns in a new table."""
    stop = len(lines[0])
    while True:
        numbers = _aligned([line[labels:stop] for line in lines], 0)
        space = int(width) - _width(numbers[0]) - 2
        if space >= 0 or stop <= labels + 1:
            break
        stop -= 1
    names = [name.rstrip() for name in _aligned([line[:labels] for line in lines], labels)]
    space = max((_width(name) for name in names if _width(name) <= space), default=0)
    out = []
    for name, line, cells in zip(names, lines, numbers, strict=True):
        if _width(name) > space:
            out += textwrap.wrap("  ".join(line[:labels]), int(width))
            name = ""
        out.append(f"{name}{' ' * (space - _width(name))}  {cells}".rstrip())
    if stop < len(lines[0]):
        out += ["", _folded([[*line[:labels], *line[stop:]] for line in lines], labels, width)]
    return "\n".join(out)


def text_table(header: Sequence[str], rows: Cells, labels: int = 1) -> str:
    """Aligns the first `labels` columns to the left, and the rest to the right."""
    lines = [[_cell(value) for value in row] for row in (header, *rows)]
    aligned, width = _aligned(lines, labels), _terminal_width()
    if _width(aligned[0]) > width and len(header) > labels:
        return _folded(lines, labels, width)
    return "\n".join(line.rstrip() for line in aligned)


def html_table(caption: str, header: Sequence[str], rows: Cells) -> str:
    def line(tag: str, row: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(_cell(v))}</{tag}>" for v in row) + "</tr>"

    # The classes stop notebooks from typesetting dollar signs in a label as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption>{html.escape(printable(caption))}</caption><thead>{line('th', header)}</thead>"
        f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )


def csv_text(records: Sequence[Mapping[str, Any]]) -> str:
    """Returns the records as CSV, with an empty cell for NaN.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """

    def safe(value: Any) -> Any:
        if isinstance(value, str):
            text = printable(value)
            return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
        return "" if isinstance(value, float) and math.isnan(value) else value

    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([map(safe, records[0])] if records else [])
    writer.writerows(map(safe, record.values()) for record in records)
    return out.getvalue()


def json_text(records: Sequence[Mapping[str, Any]]) -> str:
    """Writes a list of objects, with null for NaN and infinity."""

    def valid(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    objects = [{key: valid(value) for key, value in record.items()} for record in records]
    return json.dumps(objects, indent=2, allow_nan=False) + "\n"
