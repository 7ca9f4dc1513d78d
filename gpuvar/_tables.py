"""Rows of values as a terminal table, HTML, CSV or JSON. Users' text stays text in each."""

from __future__ import annotations

import csv
import html
import io
import json
import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

Cells = Sequence[Sequence[Any]]


def printable(text: str) -> str:
    """The text with control and direction codes spelled out, so that a terminal obeys none."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _cell(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)


def beside_error(value: float, error: float) -> str:
    """A value with enough digits to show differences of the size of its error."""
    digits = 6
    if 0 < error < abs(value) < math.inf:
        digits = min(max(digits, int(math.log10(abs(value) / error)) + 3), 16)
    return f"{value:.{digits}g}"


def text_table(header: Sequence[str], rows: Cells, labels: int = 1) -> str:
    """The first `labels` columns are set to the left, and the rest to the right."""
    lines = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

    def padded(place: int, text: str) -> str:
        gap = " " * (widths[place] - _width(text))
        return text + gap if place < labels else gap + text

    return "\n".join("  ".join(map(padded, range(len(widths)), line)).rstrip() for line in lines)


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
    """NaN is an empty cell. Text that a spreadsheet would run as a formula gets a leading '."""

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
    """A list of objects, with null for NaN and infinity."""

    def valid(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    objects = [{key: valid(value) for key, value in record.items()} for record in records]
    return json.dumps(objects, indent=2, allow_nan=False) + "\n"
