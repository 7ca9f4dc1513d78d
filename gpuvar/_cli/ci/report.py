"""The rows, warnings, table and plot of `gpuvar ci`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.series import Series
from ..._plots.series import draw_series
from ..._utils import formatting
from .. import shared
from .arguments import MOST_PANELS, Request
from .figures import Answers, ResultRow
from .lines import Line

Record = dict[str, Any]
_FORMS = {"ess": ".1f", "rhat": ".3f", "sd": ".3g"}


def quieten(lines: Sequence[Line], answers: Answers, are_chains: bool) -> None:
    """A counter is not warned of; nor is a model's constant, while its other variables move."""
    pairs = list(zip(lines, answers, strict=True))
    moving = {
        line.runs[0].table.source
        for line, own in pairs
        if line.is_measure and not own[0].is_constant and own[0].is_usable
    }
    for line, own in pairs:
        table = line.runs[0].table
        for answer in (answer for answer in own if answer.warnings and answer.is_usable):
            is_fixed = answer.is_constant and (are_chains or table.maker) and table.source in moving
            if is_fixed or not line.is_measure:
                answer.warnings = ()


def _of_series(line: Line, answer: ResultRow) -> list[str]:
    own = (run.column.warning for run in line.runs if run.column.warning)
    return [*dict.fromkeys(own), *answer.warnings]


def _of_files(line: Line) -> list[str]:
    found = (text for run in line.runs if run.column.is_measure for text in run.table.warnings)
    return [*dict.fromkeys(found), *line.warnings]


def warnings_of(lines: Sequence[Line], answers: Answers) -> list[str]:
    """Each once, with the series that it is about."""
    doubted: dict[str, dict[int, str]] = defaultdict(dict)
    for i, (line, own) in enumerate(zip(lines, answers, strict=True)):
        for text in (text for answer in own for text in _of_series(line, answer)):
            doubted[text][i] = line.label
    warnings = [text for line in lines for text in line.warnings]
    for text, labels in doubted.items():
        shown = ", ".join(list(labels.values())[:10]) + ", ..." * (len(labels) > 10)
        warnings.append(f"{len(labels)} of {len(lines)} series ({shown}) {text}")
    return warnings


def records_of(
    lines: Sequence[Line], answers: Answers, fields: Sequence[str], question: Request
) -> list[Record]:
    """The `fields` are the figures, and "warmup" if that is to be shown."""
    records, has_groups = [], any(line.group for line in lines)
    chances: list[float | None] = [*question.quantiles] or [None]
    for line, own in zip(lines, answers, strict=True):
        for p, answer in zip(chances, own, strict=True):
            record: Record = {} if line.source is None else {"file": line.source}
            if has_groups:
                record["group"] = ", ".join(line.group)
            record["name"] = line.name
            if p is not None:
                record["p"] = p
            record["n"] = answer.n
            for field in fields:
                record[field] = answer.figures.get(field, math.nan)
            if "warmup" in record:
                record["warmup"] = max(run.warmup for run in line.runs)
            record["warning"] = "; ".join(_of_files(line) + _of_series(line, answer))
            records.append(record)
    return records


def _cells(field: str, records: Sequence[Record]) -> list[Any]:
    values = [record[field] for record in records]
    if field in ("mean", "low", "high") or f"{field}_se" in records[0]:
        error, least = (f"{field}_se", 4) if field.startswith("q") else ("std_error", 6)
        return [
            formatting.format_to_error(record[field], record[error], least) for record in records
        ]
    form = ".3g" if field.endswith("_se") else _FORMS.get(field)
    return [format(value, form) for value in values] if form else values


def table_of(records: Sequence[Record], caption: str) -> str:
    """The warnings are told apart from it."""
    fields = list(records[0])[:-1]
    header = ["value" if field == "mean" and "p" in fields else field for field in fields]
    rows = list(zip(*(_cells(field, records) for field in fields), strict=True))
    return f"{formatting.text_table(header, rows, fields.index('name') + 1)}\n\n{caption}"


class Drawn(NamedTuple):
    line: Line
    interval: tuple[float, float] | None  # that of the table, if it is of this line


def plot(figure: Any, lines: Sequence[Drawn], question: Request, path: str) -> None:
    if len(lines) > MOST_PANELS:
        shared.say(f"plotted the first {MOST_PANELS} of {len(lines)} series; see --column")
    if not lines:
        shared.say("note: plotted nothing, as no series has an interval")
        return
    panels = min(len(lines), MOST_PANELS)
    figure.set_figheight(3.2 * panels)
    for ax, (line, band) in zip(figure.subplots(panels, squeeze=False).flat, lines, strict=False):
        cut, name = min(run.warmup for run in line.runs), " ".join([*line.group, line.name])
        chains = Series(np.array([run.values[run.warmup - cut :] for run in line.runs]))
        draw_series(chains, question.method, question.level, cut, name, ax, warns=False, band=band)
    figure.savefig(path)
