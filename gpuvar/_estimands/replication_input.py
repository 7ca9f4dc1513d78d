"""Reading the input of `across` as replications."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from .._inputs import tables
from .._inputs.joined import JoinedRuns
from .._inputs.run_labels import as_table, axis_of_runs, column_names, is_list_of_runs, is_xarray
from .._inputs.runs import Runs, read_runs
from .._inputs.series import Axis, Series
from .._utils.flags import Notice, WarningRecord
from .replication_checks import name_warnings
from .replication_keys import Keys, labelled_keys, split_keys


class Replications:
    """The runs that `across` was given, with their number, labels and scenarios."""

    def __init__(self, runs: Runs, keys: Keys | None, has_single_values: bool) -> None:
        series = runs.series
        assert series.run_lengths is not None
        self.runs, self.keys = runs, keys
        self.has_single_values = has_single_values  # whether x is one value for each replication
        self.count = series.n if has_single_values else len(series.run_lengths)
        self.scenario_counts = np.bincount(keys.scenario_of_run) if keys else np.array([self.count])
        self.scenarios = keys.scenarios if keys else None
        self.labels = keys.replications if keys else Axis("replication")
        # Runs that have one length and no keys are also one array, and lie along its `run_axis`.
        self.stacked: Series | None = None
        if isinstance(series, JoinedRuns) and len(series.runs.groups) == 1:
            (self.stacked,), self.run_axis = series.runs
            self.labels = self.stacked.axes[self.run_axis]


class _Convention:
    """Where no label says, the replications lie along the first axis that is not time.

    A single series or a list of records has one value for each replication, and no such axis.
    """

    def __init__(self, x: Any, axis: Any) -> None:
        self._are_records = axis is None and tables.is_record_list(x)
        self._has_columns = axis is None and tables.is_tabular(x)
        self.has_single_values = False
        self.warnings: tuple[WarningRecord, ...] = ()

    def __call__(self, series: Series) -> int | None:
        self.has_single_values = self._are_records or not series.shape
        if self.has_single_values:
            return None
        run_axis = axis_of_runs(series.axes, None, "across")
        if series.shape[run_axis] < 2 or not series.n:
            raise ValueError(
                "across needs at least 2 replications of at least 1 value, but x has the shape "
                f"{(*series.shape, series.n)} with time last"
            )
        if self._has_columns:
            self.warnings = name_warnings(series.axes[run_axis].labels)
        return run_axis


class _Layout(NamedTuple):
    """The data without their keys, and the axes with which `read_runs` is to read them."""

    x: Any
    axis: Any
    chain_axis: Any = None
    keys: Keys | None = None
    warnings: tuple[WarningRecord, ...] = ()


def _is_list_of_equal_arrays(x: Any) -> bool:
    if not isinstance(x, list | tuple):
        return False
    shapes = {getattr(run, "shape", ()) for run in x}
    return len(shapes) == 1 and all(shapes) and not is_list_of_runs(x)


def _layout_without_keys(x: Any, axis: Any) -> _Layout:
    """Decides whether axis=0 means a list itself or its arrays' first axis: time is the longer."""
    if not (isinstance(axis, numbers.Integral) and axis == 0 and _is_list_of_equal_arrays(x)):
        return _Layout(x, axis)
    if len(x) > x[0].shape[0]:
        return _Layout(x, axis, warnings=(WarningRecord(Notice.LIST_READ_AS_TIME),))
    return _Layout(x, axis, chain_axis=0)


def _find_layout(x: Any, by: Any, groupby: Any, axis: Any, clock: Any) -> _Layout:
    """Finds what tells the replications apart: a dimension, a key for each row, or neither."""
    if is_xarray(x) and isinstance(by, str) and by in (*x.dims, *x.coords) and groupby is None:
        return _Layout(x, axis, chain_axis=by)
    are_keys_given = by is not None or groupby is not None
    if not are_keys_given and axis not in (None, 0, "index"):
        # Time runs along each row of a table, so a column of keys only labels whole runs.
        return _Layout(labelled_keys(x)[1] if tables.is_tabular(x) else x, axis)
    keys, x = split_keys(x, by, groupby, clock)
    if keys is None:
        return _layout_without_keys(x, axis)
    if are_keys_given and axis is not None and column_names(x):
        raise ValueError("with by or groupby, the values run down the table: leave out axis")
    if axis is None and not column_names(x) and not is_xarray(x):
        axis = 0  # The keys label the rows of a plain array, as they do those of a table.
    return _Layout(x, axis, keys.rows, keys, keys.warnings)


def _read_runs(layout: _Layout, weights: Any, times: Any, convention: _Convention) -> Runs:
    """Calls `read_runs`, and adds advice to its error about a non-numeric column."""
    x, axis, chain_axis = layout.x, layout.axis, layout.chain_axis
    try:
        return read_runs(x, axis, chain_axis, weights, times, convention, check_duplicates=False)
    except TypeError as error:
        names = column_names(x)
        if not names or not str(error).startswith(("x has non-numeric", *map(repr, names))):
            raise
        advice = "If a column names scenarios, pass it as groupby=; if replications, as by=."
        raise TypeError(f"{str(error).rstrip('.')}. {advice}") from None


def read_replications(
    x: Any, by: Any, groupby: Any, axis: Any, weights: Any, times: Any
) -> Replications:
    """Reads the data of `across`, and checks that they are enough for an interval."""
    convention = _Convention(x, axis)
    layout = _find_layout(as_table(x), by, groupby, axis, weights if times is None else times)
    runs = _read_runs(layout, weights, times, convention)
    if convention.has_single_values and runs.weights is not None:
        raise ValueError(
            "x has one value for each replication, so there is nothing for times or weights to "
            "average: pass by to say which values make up a replication, or use estimate"
        )
    runs.series.input_warnings += layout.warnings + convention.warnings
    replications = Replications(runs, layout.keys, convention.has_single_values)
    if (most := replications.scenario_counts.max()) < 2:
        of_what = " of a scenario" if replications.scenarios else ""
        raise ValueError(f"across needs at least 2 replications{of_what}, not {most}")
    if not runs.series.n:
        raise ValueError("across needs replications of at least 1 value, but those of x have none")
    return replications
