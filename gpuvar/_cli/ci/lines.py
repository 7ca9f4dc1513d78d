"""The lines of the output, and which series make up each of them."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan, nan

import numpy as np

from ..._estimands.replication_checks import name_warnings
from ..._files.infer_roles import rows_by_group
from ..._files.table import Column, Options, Streamed, Table
from ..._inputs.roles import is_run_name
from ..output import say
from .messages import LineWarning, line_warnings

MAX_NAMED = 10  # the number of series that a message names


@dataclass(slots=True)
class Run:
    """One series: a column of a file, or the part of it that belongs to one group."""

    table: Table
    column: Column
    group: tuple[str, ...]
    values: np.ndarray  # It includes the warm-up, and is empty if the column was streamed.
    weights: np.ndarray | None = None
    warmup: int = 0

    @property
    def n(self) -> int:
        """The number of values after the warm-up."""
        if isinstance(self.column.values, Streamed):
            return self.column.values.n
        return max(len(self.values) - self.warmup, 0)

    @property
    def label(self) -> str:
        return " ".join([self.table.source, *self.group])


@dataclass(slots=True)
class ResultRow:
    """The result for a line's mean, or for one of its quantiles."""

    n: int
    metrics: Mapping[str, float] = field(default_factory=dict)  # A missing one stands for NaN.
    warnings: tuple[LineWarning, ...] = ()
    is_constant: bool = False
    why_short: str = ""

    @property
    def is_usable(self) -> bool:
        return not isnan(self.metrics.get("mean", nan))

    @property
    def bounds(self) -> tuple[float, float]:
        return self.metrics["low"], self.metrics["high"]

    def add_warnings(self, warnings: Iterable[LineWarning]) -> None:
        """Adds those that the row does not have yet, as two calls may give the same one."""
        known = {(warning.message, warning.variant) for warning in self.warnings}
        self.warnings += tuple(w for w in warnings if (w.message, w.variant) not in known)


@dataclass(slots=True)
class Line:
    """The runs that give one estimate: a single series, some chains, or some replications."""

    name: str
    runs: list[Run]
    source: str | None = None  # It is set only if each file has separate lines.
    group: tuple[str, ...] = ()
    warnings: tuple[LineWarning, ...] = ()  # about the choice of its runs
    pools_columns: bool = False  # whether its runs are all the columns, whatever their names
    rows: Sequence[ResultRow] = ()  # one for each quantile, or one for the mean

    @property
    def is_measure(self) -> bool:
        return any(run.column.is_measure for run in self.runs)

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(run.n for run in self.runs)

    @property
    def label(self) -> str:
        return " ".join(filter(None, [self.source, *self.group, self.name]))


def _make_run(
    table: Table, column: Column, group: tuple[str, ...], rows: np.ndarray | None, options: Options
) -> Run:
    """`rows` holds the indexes of the group's values, or is None if there are no groups."""
    values, times = column.values, table.times
    if isinstance(values, Streamed):
        return Run(table, column, group, np.empty(0), warmup=values.warmup)
    if options.time and times is None:
        times = column.times
    if rows is None and times is None and table.weights is None and not options.drop_missing:
        return Run(table, column, group, values, warmup=table.warmup)
    if rows is None:
        rows = np.arange(len(values if times is None else times))
    weights = None if table.weights is None else table.weights[rows]
    if times is not None:
        # Durations are found before cells are dropped, so no value gains its neighbour's time.
        rows = rows[np.isfinite(times[rows])]
        weights = np.diff(times[rows])
        rows = rows[:-1]
    is_used = rows < len(values)
    if options.drop_missing:
        is_used[is_used] = np.isfinite(values[rows[is_used]])
        if weights is not None:
            is_used &= np.isfinite(weights)
    rows = rows[is_used]
    weights = None if weights is None else weights[is_used]
    return Run(table, column, group, values[rows], weights, int(np.sum(rows < table.warmup)))


def split_runs(table: Table, options: Options) -> Iterator[Run]:
    """Yields a run for each column of each group."""
    if not table.groups:
        yield from (_make_run(table, column, (), None, options) for column in table.columns)
        return
    for rows in filter(len, rows_by_group([key.values for key in table.groups])):
        group = tuple(key.label(key.values[rows[0]]) for key in table.groups)
        yield from (_make_run(table, column, group, rows, options) for column in table.columns)


def separate_lines(runs: Iterable[Run], by_file: bool) -> list[Line]:
    return [
        Line(run.column.name, [run], run.table.source if by_file else None, run.group)
        for run in runs
    ]


def _pool_by_name(runs: Iterable[Run], by_file: bool = False) -> list[Line]:
    """Pools runs of one name over the last --group column, and over the files unless `by_file`."""
    pools = defaultdict(list)
    for run in runs:
        pools[run.column.name, run.table.source if by_file else None, run.group[:-1]].append(run)
    return [Line(name, pool, source, group) for (name, source, group), pool in pools.items()]


def _check_same_columns(tables: Sequence[Table]) -> None:
    name_sets = [{column.name for column in table.columns} for table in tables]
    for table, names in zip(tables, name_sets, strict=True):
        if unmatched := names ^ name_sets[0]:
            common = set.intersection(*name_sets)
            advice = "they share none, so leave out --chains"
            if common:
                example = [c.name for c in table.columns if c.name in common][-1]
                advice = f"choose some that all have, as with --column {shlex.quote(example)}"
            raise ValueError(
                f"--chains needs the same columns in every file, but only one of "
                f"{tables[0].source} and {table.source} has {min(unmatched)}: {advice}"
            )


def chain_lines(runs: Sequence[Run], tables: Sequence[Table], by_file: bool) -> list[Line]:
    """Returns a line for each variable, whose chains may differ in length."""
    if not by_file:
        _check_same_columns(tables)
    return _pool_by_name(runs, by_file)


def _only_measures(runs: Sequence[Run]) -> Sequence[Run]:
    """Leaves out the columns that are not measures, unless that would leave none."""
    names = {run.column.name for run in runs if run.column.is_measure}
    if not names:
        return runs
    if others := list(dict.fromkeys(r.column.name for r in runs if r.column.name not in names)):
        say(f"note: left out columns that are not measures: {', '.join(others[:MAX_NAMED])}")
    return [run for run in runs if run.column.name in names]


def replication_lines(runs: Sequence[Run], tables: Sequence[Table], options: Options) -> list[Line]:
    """Takes as the replications the groups if there are any, or else the files if they share
    column names, or else all the columns."""
    if any(table.groups for table in tables):
        return _pool_by_name(runs)
    for table in tables:
        if table.run_number_column:
            table.warnings.append(
                f"column {table.run_number_column} only counts upwards, so each line seems to be a "
                f"replication, and not each column: add --group {table.run_number_column}"
            )
    counts = Counter(run.column.name for run in runs)
    has_shared_name = any(count > 1 and not is_run_name(name) for name, count in counts.items())
    runs = runs if options.columns else _only_measures(runs)
    if has_shared_name and len(counts) > 1:
        return _pool_by_name(runs)
    if len(runs) > len(tables) > 1:
        say(
            f"note: took all {len(runs)} columns for replications; if a file's columns are "
            "different measures, choose one with --column"
        )
    line = Line("across", list(runs), pools_columns=True)
    if not (options.columns or tables[0].run_number_column):
        records = name_warnings(list(dict.fromkeys(run.column.name for run in runs)))
        line.warnings = tuple(w for record in records for w in line_warnings(record, 1))
    return [line]
