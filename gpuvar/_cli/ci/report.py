"""The records, warnings, table and plot that `gpuvar ci` prints or saves."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._files.table import Table
from ..._inputs.series import Series
from ..._mcmc.convergence import LATER_COLUMNS
from ..._plots.series import draw_series
from ..._utils.formatting import format_to_error, text_table
from ..output import Record, say
from .arguments import MAX_PANELS, Request
from .lines import MAX_NAMED, Line
from .messages import FROM_READER, LineWarning, text_warning

_FORMATS = {"ess": ".1f", "ess_tail": ".1f", "rhat": ".3f", "sd": ".3g"}


def drop_needless_warnings(lines: Sequence[Line], are_chains: bool) -> None:
    """Drops the warnings about counters, and about a model's constants if other variables vary."""
    varying_files = {
        line.runs[0].table.source
        for line in lines
        if line.is_measure and not line.rows[0].is_constant and line.rows[0].is_usable
    }
    for line in lines:
        table = line.runs[0].table
        may_be_constant = (are_chains or table.dialect_name) and table.source in varying_files
        for row in (row for row in line.rows if row.warnings):
            is_expected = (row.is_constant and may_be_constant) or not line.is_measure
            if is_expected and row.is_usable:
                row.warnings = ()


def _input_warnings(line: Line) -> list[LineWarning]:
    texts = dict.fromkeys(run.column.warning for run in line.runs if run.column.warning)
    return [*line.warnings, *(text_warning(FROM_READER, text) for text in texts)]


def summarise_warnings(tables: Sequence[Table], lines: Sequence[Line]) -> Iterator[str]:
    """Yields each warning once, with the names of the series that it is about."""
    yield from (f"{table.source}: {text}" for table in tables for text in table.warnings)
    groups: dict[Hashable, dict[int, LineWarning]] = defaultdict(dict)
    for i, line in enumerate(lines):
        for warning in _input_warnings(line) + [w for row in line.rows for w in row.warnings]:
            groups[warning.message, warning.variant].setdefault(i, warning)
    for by_line in groups.values():
        named = list(by_line)[:MAX_NAMED]
        yield by_line[named[0]].word([lines[i].label for i in named], len(by_line), len(lines))


def _warning_cell(line: Line, warnings: Sequence[LineWarning]) -> str:
    of_files = (text for run in line.runs if run.column.is_measure for text in run.table.warnings)
    sentences = " ".join(warning.word() for warning in (*_input_warnings(line), *warnings))
    return "; ".join(filter(None, [*dict.fromkeys(of_files), sentences]))


def make_records(
    lines: Sequence[Line], fields: Sequence[str], request: Request, with_warnings: bool
) -> list[Record]:
    """Returns a record for each row. `fields` names its metrics, and may include "warmup"."""
    records = []
    has_groups = any(line.group for line in lines)
    for line in lines:
        for i, row in enumerate(line.rows):
            record: Record = {} if line.source is None else {"file": line.source}
            if has_groups:
                record["group"] = ", ".join(line.group)
            record["name"] = line.name
            if request.quantiles:
                record["p"] = request.quantiles[i]
            record["n"] = row.n
            for field in fields:
                record[field] = row.metrics.get(field, math.nan)
            if "warmup" in record:
                record["warmup"] = max(run.warmup for run in line.runs)
            if with_warnings:
                record["warning"] = _warning_cell(line, row.warnings)
            later = {name: record.pop(name) for name in LATER_COLUMNS if name in record}
            records.append(record | later)
    return records


def _format_column(field: str, records: Sequence[Record]) -> list[Any]:
    if field in ("mean", "low", "high"):
        return [format_to_error(record[field], record["std_error"]) for record in records]
    if f"{field}_se" in records[0] and field not in _FORMATS:
        return [format_to_error(record[field], record[f"{field}_se"], 4) for record in records]
    spec = ".3g" if field.endswith("_se") else _FORMATS.get(field)
    return [format(record[field], spec) if spec else record[field] for record in records]


def format_table(records: Sequence[Record], caption: str) -> str:
    fields = list(records[0])
    header = ["value" if field == "mean" and "p" in fields else field for field in fields]
    rows = list(zip(*(_format_column(field, records) for field in fields), strict=True))
    return f"{text_table(header, rows, labels=fields.index('name') + 1)}\n\n{caption}"


class Panel(NamedTuple):
    line: Line
    interval: tuple[float, float] | None = None  # the table's, if the table has this line


def plot(figure: Any, lines: Sequence[Panel], request: Request, path: str) -> None:
    if len(lines) > MAX_PANELS:
        say(f"plotted the first {MAX_PANELS} of {len(lines)} series; choose others with --column")
    if not lines:
        say("note: plotted nothing, as no series has an interval")
        return
    panels = min(len(lines), MAX_PANELS)
    figure.set_figheight(3.2 * panels)
    for ax, (line, band) in zip(figure.subplots(panels, squeeze=False).flat, lines, strict=False):
        cut, name = min(run.warmup for run in line.runs), " ".join([*line.group, line.name])
        # The picture is of the chains' average, so it ends where the shortest does.
        n = cut + min(line.lengths)
        chains = Series(np.array([run.values[run.warmup - cut :][:n] for run in line.runs]))
        draw_series(chains, request.method, request.level, cut, name, ax, band=band)
    figure.savefig(path)
