"""Which series make up each line of the output."""

from __future__ import annotations

import dataclasses
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._files.infer_roles import rows_by_group
from ..._files.roles import is_run_name
from ..._files.table import Column, Options, Streamed, Table
from .. import shared

_NAMED_APART = (
    "the columns were taken for replications, but are named as different measures. If each row is "
    "a replication, put --method 'Classical()' in place of --across"
)


@dataclasses.dataclass(slots=True)
class Run:
    """A column of one file, or of one group of its rows."""

    table: Table
    column: Column
    group: tuple[str, ...]
    values: Any  # an array, or what was `Streamed`
    weights: np.ndarray | None = None
    warmup: int = 0

    @property
    def n(self) -> int:
        is_streamed = isinstance(self.values, Streamed)
        return self.values.n if is_streamed else max(len(self.values) - self.warmup, 0)


@dataclasses.dataclass(slots=True)
class Line:
    name: str
    runs: list[Run]
    source: str | None = None  # if there are several files, each with its own lines
    group: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # each goes on from "3 of 8 series"

    @property
    def is_measure(self) -> bool:
        return any(run.column.is_measure for run in self.runs)

    @property
    def label(self) -> str:
        return " ".join(filter(None, [self.source, *self.group, self.name]))


def _run_of(
    table: Table, column: Column, group: tuple[str, ...], rows: np.ndarray | None, options: Options
) -> Run:
    """`rows` are those of the group, if there are groups."""
    values, times = column.values, table.times
    if isinstance(values, Streamed):
        return Run(table, column, group, values, warmup=values.warmup)
    if options.time and times is None:
        times = column.times
    if rows is None and times is None and table.weights is None and not options.drop_missing:
        return Run(table, column, group, values, warmup=table.warmup)
    if rows is None:
        rows = np.arange(len(values if times is None else times))
    weights = None if table.weights is None else table.weights[rows]
    if times is not None:
        # These are found before cells are dropped, so that no row holds for its neighbour's time.
        rows = rows[np.isfinite(times[rows])]
        rows, weights = rows[:-1], np.diff(times[rows])
    is_kept = rows < len(values)
    if options.drop_missing:
        is_kept[is_kept] = np.isfinite(values[rows[is_kept]])
        is_kept &= True if weights is None else np.isfinite(weights)
    rows, weights = rows[is_kept], None if weights is None else weights[is_kept]
    return Run(table, column, group, values[rows], weights, int(np.sum(rows < table.warmup)))


def runs_of(table: Table, options: Options) -> Iterator[Run]:
    if not table.groups:
        yield from (_run_of(table, column, (), None, options) for column in table.columns)
        return
    for rows in filter(len, rows_by_group([key.values for key in table.groups])):
        group = tuple(key.label(key.values[rows[0]]) for key in table.groups)
        yield from (_run_of(table, column, group, rows, options) for column in table.columns)


def separately(runs: Iterable[Run], names_files: bool) -> list[Line]:
    return [
        Line(run.column.name, [run], run.table.source if names_files else None, run.group)
        for run in runs
    ]


def _by_name(runs: Iterable[Run], names_files: bool = False) -> list[Line]:
    """Over the last of their groups, and over the files unless those are named."""
    found = defaultdict(list)
    for run in runs:
        found[run.column.name, run.table.source if names_files else None, run.group[:-1]].append(
            run
        )
    return [Line(name, own, source, group) for (name, source, group), own in found.items()]


def _check_same_columns(tables: Sequence[Table]) -> None:
    names = [{column.name for column in table.columns} for table in tables]
    for table, own in zip(tables, names, strict=True):
        if odd := sorted(own ^ names[0]):
            common = [c.name for c in table.columns if all(c.name in each for each in names)]
            advice = (
                f"choose some that all have, as with --column {shlex.quote(common[-1])}"
                if common
                else "they share none, so leave that out"
            )
            raise ValueError(
                f"--chains needs the same columns in every file, but only one of "
                f"{tables[0].source} and {table.source} has {odd[0]}: {advice}"
            )


def as_chains(runs: Sequence[Run], tables: Sequence[Table], names_files: bool) -> list[Line]:
    """Cut to the shortest."""
    if not names_files:
        _check_same_columns(tables)
    lines, cuts = _by_name(runs, names_files), []
    for line in lines:
        lengths = [run.n for run in line.runs]
        if (least := min(lengths)) < max(lengths):
            cuts.append((least, max(lengths)))
            for run in line.runs:
                stop = run.warmup + least
                run.values = run.values[:stop]
                run.weights = None if run.weights is None else run.weights[:stop]
    if cuts:
        least, most = min(cuts)
        shared.say(
            f"note: cut the chains to the shortest, of {least} values; the longest has {most}"
        )
    return lines


def _measures(runs: Sequence[Run]) -> list[Run]:
    names = {run.column.name for run in runs if run.column.is_measure}
    if names and (others := [run.column.name for run in runs if run.column.name not in names]):
        shown = ", ".join(list(dict.fromkeys(others))[:10])
        shared.say(f"note: left out columns that are not measures: {shown}")
    return [run for run in runs if run.column.name in names or not names]


def as_replications(runs: Sequence[Run], tables: Sequence[Table], options: Options) -> list[Line]:
    """The groups, if there are any; else the files, if they share names; else all the columns."""
    if any(table.groups for table in tables):
        return _by_name(runs)
    for table in tables:
        if table.run_number:
            table.warnings.append(
                f"column {table.run_number} only counts, so each row seems to be a replication, "
                f"and not each column: add --group {table.run_number}"
            )
    counts = Counter(run.column.name for run in runs)
    is_shared = any(count > 1 and not is_run_name(name) for name, count in counts.items())
    runs = runs if options.columns else _measures(runs)
    if is_shared and len(counts) > 1:
        return _by_name(runs)
    if len(runs) > len(tables) > 1:
        shared.say(
            f"note: took all {len(runs)} columns for replications; if a file's columns are "
            "different measures, choose one with --column"
        )
    line = Line("across", list(runs))
    words = {" ".join(re.findall(r"[^\W\d_]{2,}", run.column.name.lower())) for run in runs}
    if not (options.columns or tables[0].run_number) and sum(len(word) > 2 for word in words) > 1:
        line.warnings = (_NAMED_APART,)
    return [line]
