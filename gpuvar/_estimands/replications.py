"""`across`: the method of independent replications."""

import numbers
from typing import Any

import numpy as np

from .._backends.device import array_namespace, device_context
from .._core.data import EstimateData
from .._core.emit import emit_warnings
from .._core.options import CallOptions, check_options
from .._core.result import Estimate, data_of
from .._inputs import tables
from .._inputs.arrays import move_axis, time_last
from .._inputs.duplicates import duplicate_run_warnings
from .._inputs.joined import JoinedRuns
from .._inputs.run_labels import as_table, axis_of_runs, column_names, is_list_of_runs, is_xarray
from .._inputs.runs import Runs, read_runs
from .._inputs.series import Axis, Series
from .._methods import Classical
from .._utils.flags import NO_FLAGS, Flag, Notice, WarningRecord, flags_of
from .._utils.type_aliases import InputArray
from .base import Estimand, run_estimand
from .replication_checks import (
    any_doubt,
    counter_warnings,
    doubts,
    joined_counter_warnings,
    lazy_doubts,
    name_warnings,
)
from .replication_keys import Keys, split_keys
from .replication_means import Means, means_of_joined, means_of_list
from .scenarios import estimate_scenarios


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


def _axes_of_list(x: Any, axis: Any) -> tuple[Any, int | None, tuple[WarningRecord, ...]]:
    """Returns the axis and chain_axis to read with. In equal arrays, axis=0 may mean the list."""
    is_list = isinstance(x, list | tuple) and x and isinstance(axis, numbers.Integral)
    if not is_list or len(shapes := {getattr(run, "shape", ()) for run in x}) > 1:
        return axis, None, ()
    (shape,) = shapes
    if not shape or axis != 0 or is_list_of_runs(x):
        return axis, None, ()
    if len(x) > shape[0]:
        return axis, None, (WarningRecord(Notice.LIST_READ_AS_TIME),)
    return axis, 0, ()


def _read(
    x: Any, by: Any, groupby: Any, axis: Any, weights: Any, times: Any
) -> tuple[Runs, Keys | None, bool]:
    """Returns the runs, any keys, and whether x is just a value for each replication."""
    convention, keys = _Convention(x, axis), None
    x = as_table(x)
    chain_axis: Any
    axis, chain_axis, warnings = _axes_of_list(x, axis)
    if is_xarray(x) and isinstance(by, str) and by in (*x.dims, *x.coords) and groupby is None:
        chain_axis = by
    elif by is not None or groupby is not None or axis in (None, 0, "index"):
        keys, x = split_keys(x, by, groupby, weights if times is None else times)
    if keys:
        if axis is not None and column_names(x) and (by is not None or groupby is not None):
            raise ValueError("with by or groupby, the values run down the table: leave out axis")
        is_plain = not (column_names(x) or is_xarray(x))
        axis, chain_axis = 0 if is_plain and axis is None else axis, keys.rows
        warnings = keys.warnings
    try:
        runs = read_runs(x, axis, chain_axis, weights, times, convention, check_duplicates=False)
    except TypeError as error:
        if column_names(x) and str(error).startswith(
            ("x has non-numeric", *map(repr, column_names(x)))
        ):
            advice = "If a column names scenarios, pass it as groupby=; if replications, as by=."
            raise TypeError(f"{str(error).rstrip('.')}. {advice}") from None
        raise
    if convention.has_single_values and runs.weights is not None:
        raise ValueError(
            "x has one value for each replication, so there is nothing for times or weights to "
            "average: pass by to say which values make up a replication, or use estimate"
        )
    runs.series.input_warnings += warnings + convention.warnings
    return runs, keys, convention.has_single_values


def _only_group(series: Series) -> Series | None:
    """Returns the runs along a batch axis, if they all have one length and came with no keys."""
    groups = series.runs.groups if isinstance(series, JoinedRuns) else ()
    return groups[0] if len(groups) == 1 else None


def _means_along_axis(group: Series, axis: int, options: CallOptions) -> Means:
    # It warns of single replications, by their own labels, and leaves a Dask array lazy.
    data = data_of(run_estimand(Estimand(Series(group.array, group.axes, group.name)), options))
    return Means(time_last(data.mean, axis), time_last(data.result.long_run_variance, axis))


def _replication_means(
    runs: Runs, keys: Keys | None, options: CallOptions, times: Any
) -> tuple[Means, tuple[WarningRecord, ...]]:
    """Returns the means, and warnings about the whole call. It warns of those that are NaN."""
    series, group = runs.series, _only_group(runs.series)
    assert series.run_lengths is not None
    is_joined = isinstance(series, JoinedRuns)
    axis = series.runs.axis if isinstance(series, JoinedRuns) else 0
    labels = keys.replications if keys else group.axes[axis] if group else Axis("replication")
    warnings: tuple[WarningRecord, ...] = ()
    if not (group and group.is_lazy and runs.weights is None):
        warnings = duplicate_run_warnings(series, keys.scenario_of_run if keys else None)
        is_flat = group and not series.shape
        warnings += (
            counter_warnings(group)
            if group and is_flat
            else joined_counter_warnings(series, labels)
        )
    if group and runs.weights is None and group.n > 1:
        return _means_along_axis(group, axis, options), warnings
    if group and runs.weights is None:
        means = Means(time_last(group.array[..., 0], axis))
        if group.is_lazy:
            return means, warnings
    elif is_joined and runs.weights is None:
        means = means_of_list(series, options)
    else:
        pivot_runs = np.arange(len(series.run_lengths))
        if keys and not keys.scenarios and runs.weights is None:
            pivot_runs[:] = keys.rows.runs[0]  # The table's first row is the pivot.
        means = means_of_joined(runs, labels, pivot_runs, options, times)
    values = Series(move_axis(means.means, -1, 0))
    with device_context(values.device_ref):
        is_finite = array_namespace(means.means).isfinite(values.take(0, values.count))
        record = WarningRecord(Flag.NOT_FINITE, ~is_finite.reshape(*values.shape, values.n))
    emit_warnings([record], [labels, *series.axes], options.nan_policy)
    return means, warnings


def _with_doubts(data: EstimateData, records: list[WarningRecord], means: Means) -> EstimateData:
    """Warns of the doubts, and flags their series."""
    if means.are_counters is not None:
        with device_context(data.mean):
            records = [
                r._replace(mask=data.xp.asarray(r.mask & ~means.are_counters)) for r in records
            ]
    emit_warnings(records, data.axes)
    return data.with_flags({Flag.NOT_REPLICATIONS: any_doubt(records)})


def across(
    x: InputArray,
    *,
    by: Any = None,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
    groupby: Any = None,
    times: Any = None,
    weights: Any = None,
) -> Estimate[InputArray]:
    """One interval from the means of r independent replications, with r - 1 degrees of freedom.

    It warns if the replications look like different measures or scenarios, if some are copies of
    others, or if their means are serially correlated.

    Parameters
    ----------
    x : array_like, table, labelled array or list
        The replications. A dimension, column or index level named "chain" or "replication" says
        which is which, as does a table's "rep", "replicate" or "run" if it holds integers or
        strings. With no such label, they lie along the first axis that is not time. `x` may also
        be a list of runs of any lengths, or have one value for each replication: a 1-D array, or a
        list of records, which gives an interval for each field.
    by : str or array_like, optional
        The column or index level that says which replication each row belongs to, or a key for
        each row.
    axis : int or str, optional
        The axis of time, as in `estimate`. In a list of runs, count it from the end. If the runs
        have one shape, an axis of 1 or more counts the list as axis 0. For plain arrays so does
        ``axis=0``, with a warning, if the list is longer than each run's first axis.
    backend, nan_policy, threads
        As in `estimate`.
    groupby : str or list of str, optional
        The columns or index levels that name each row's scenario. The result then has the batch
        axes (scenario, measure). If nothing labels the replications, each row is one.
    times, weights : str, array_like or list, optional
        As in `estimate`, or the name of a column or index level. Each replication then gives its
        time average or weighted mean. Times start afresh in each replication.

    Returns
    -------
    Estimate
        It treats the replications' means as its data, so each counts the same, and its `n` is r.
        With `groupby`, ``details["replications"]`` has each scenario's r, and `n` is the smallest.
        Each `std_error` and `dof` is that of its own scenario, and `long_run_variance` is `n` times
        the squared standard error. A scenario with one replication has a mean, but no interval.

    Examples
    --------
    >>> import gpuvar as gv
    >>> runs = gv.simulate(gv.MM1(0.5, 1), replications=10, n=1000, seed=1)
    >>> e = gv.across(runs)
    >>> print(e.n, e.mean.round(2), e.std_error.round(2))
    10 0.99 0.04
    >>> print(gv.across([4.1, 5.2, 4.7, 5.0]).mean.round(2))
    4.75
    >>> table = {"run": [1, 1, 2, 2, 2, 3], "wait": [1.0, 3.0, 2.0, 4.0, 6.0, 6.0]}
    >>> print(gv.across(table, by="run").mean)
    [4.]
    >>> table = {"servers": [1, 1, 1, 2, 2], "wait": [5.0, 7.0, 6.0, 1.0, 2.0]}
    >>> e = gv.across(table, groupby="servers")
    >>> print(e.mean.ravel(), e.dof.ravel())
    [6.  1.5] [2. 1.]
    """
    options = check_options(Classical(), backend, nan_policy, threads)
    runs, keys, has_single_values = _read(x, by, groupby, axis, weights, times)
    series, group = runs.series, _only_group(runs.series)
    assert series.run_lengths is not None
    count = series.n if has_single_values else len(series.run_lengths)
    counts = np.bincount(keys.scenario_of_run) if keys else np.array([count])
    if counts.max() < 2:
        of_what = " of a scenario" if keys and keys.scenarios else ""
        raise ValueError(f"across needs at least 2 replications{of_what}, not {counts.max()}")
    if not series.n:
        raise ValueError("across needs replications of at least 1 value, but those of x have none")
    if has_single_values and group:
        means = Means(group.array[0])
    else:
        means, warnings = _replication_means(runs, keys, options, times)
        series.input_warnings += warnings
    of_means: Series = Series(means.means, series.axes, series.name)
    # Weights allow for uneven times, and a column of single values has only one reading.
    moot = Flag.UNEVEN_TIMES if runs.weights else NO_FLAGS
    moot |= Flag.AMBIGUOUS_AXIS if series.n == count else NO_FLAGS
    of_means.input_warnings = tuple(r for r in series.input_warnings if not flags_of([r]) & moot)
    # One explanation of why these are not replications is enough.
    is_explained = Flag.NOT_REPLICATIONS in flags_of(of_means.input_warnings)
    if keys and keys.scenarios:
        records: list[WarningRecord]
        data, records, doubted = estimate_scenarios(
            means, of_means, keys.scenarios, counts, options
        )
        emit_warnings([*records, *of_means.input_warnings], data.axes, options.nan_policy)
        emit_warnings([WarningRecord(Notice.ONE_REPLICATION, counts == 1)], [keys.scenarios])
        return Estimate(data if is_explained else _with_doubts(data, doubted, means))
    data = data_of(run_estimand(Estimand(of_means), options))
    if is_explained:
        return Estimate(data)
    if of_means.is_lazy:
        return Estimate(
            data.with_flags({Flag.NOT_REPLICATIONS: lazy_doubts(of_means, means.variances)})
        )
    values = (
        np.ma.filled(means.means.astype(float), np.nan)
        if np.ma.isMaskedArray(means.means)
        else means.means
    )
    return Estimate(_with_doubts(data, doubts(values, means.variances, of_means.count), means))
