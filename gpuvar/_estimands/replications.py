"""`across`: the method of independent replications."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.device import array_namespace, device_context, to_host
from .._core.data import EstimateData
from .._core.emit import LazyArray, emit_warnings
from .._core.engine import estimate_series
from .._core.options import CallOptions, check_options
from .._core.result import Estimate, data_of
from .._inputs import as_series
from .._inputs.arrays import time_last
from .._inputs.run_labels import axis_of_runs
from .._inputs.series import Axis, Series, series_label
from .._inputs.transformed import check_aligned, computed_on_demand
from .._methods import Classical
from .._utils.flags import Flag, Notice, WarningRecord
from .._utils.type_aliases import Array, InputArray
from .base import Estimand, run_estimand

# Among more series than a table has columns, one might count upwards by chance.
_MAX_COLUMNS = 200


def _only_counts(values: np.ndarray, min_length: int) -> bool:
    """Says whether a series moves in equal steps, or numbers runs: 1 1 2 2 3 3, or 1 2 3 1 2 3."""
    if len(values) < min_length:
        return False
    steps = np.diff(values.astype(np.float64))
    if steps[0] and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        return True
    is_first = values == values[0]
    if len(values) < 12 or values[0] not in (0, 1) or is_first.mean() >= 0.5:
        return False
    in_blocks, in_turn = (steps == 0) | (steps == 1), is_first[1:] | (steps == 1)
    return bool(values.max() - values[0] >= 2 and (in_blocks.all() or in_turn.all()))


def first_counter(runs: Sequence[np.ndarray]) -> int | None:
    """Returns the index of the first series that only counts upwards, if there is one."""
    if len(runs) > _MAX_COLUMNS:
        return None
    # A few integers can count upwards by chance, so it takes more of those.
    min_length = 8 if all((run[:8] == np.rint(run[:8])).all() for run in runs) else 3
    return next((i for i, run in enumerate(runs) if _only_counts(run, min_length)), None)


def lie_apart(means: Array, variances: Array) -> Array:
    """Tests whether the means along the last axis vary far more than a typical series does."""
    xp, means, variances = array_namespace(means), to_host(means), to_host(variances)
    # The typical variance is the median of those that are not zero.
    constant = np.count_nonzero(variances == 0, axis=-1, keepdims=True)
    middle = np.minimum((constant + variances.shape[-1] - 1) // 2, variances.shape[-1] - 1)
    typical = np.take_along_axis(np.sort(variances, axis=-1), middle, axis=-1)[..., 0]
    with np.errstate(all="ignore"):
        return xp.asarray((means - means[..., :1]).var(axis=-1, ddof=1) > 100 * typical)


def _warn_of_block(
    axes: Sequence[Axis], array: LazyArray, are_apart: Array, block_info: Any = None
) -> Array:
    corner = [start for start, _ in block_info[0]["array-location"]]
    record = WarningRecord(Flag.NOT_REPLICATIONS, are_apart)
    emit_warnings([record], axes, block=(array, corner))
    return are_apart


@dataclass(frozen=True)
class _MeanOfReplications(Estimand):
    """Its series holds the replications' means, and is flagged if they are too far apart."""

    variances: Array  # of the values within each replication
    input_flags: Flag

    def map_back(self, influence: EstimateData) -> EstimateData:
        data = replace(influence, input_flags=influence.input_flags | self.input_flags)
        if Flag.NOT_REPLICATIONS in data.input_flags:
            return data
        means = self.influence_series
        if not means.is_lazy:
            return data.with_flags({Flag.NOT_REPLICATIONS: lie_apart(means.array, self.variances)})
        import dask.array

        arrays = means.array, self.variances
        are_apart = dask.array.apply_gufunc(
            lie_apart, "(r),(r)->()", *arrays, allow_rechunk=True, output_dtypes=bool
        )
        warn_of_block = functools.partial(_warn_of_block, data.axes, LazyArray(means.count, {}))
        are_apart = are_apart.map_blocks(warn_of_block, meta=are_apart._meta)
        return data.with_flags({Flag.NOT_REPLICATIONS: are_apart})


def _counter_warnings(series: Series) -> tuple[WarningRecord, ...]:
    if series.is_lazy or series.on_device or series.count > _MAX_COLUMNS:
        return ()
    counter = first_counter(list(series.take(0, series.count, slice(2**22 // series.count))))
    if counter is None:
        return ()
    label = series_label(series.axes, np.unravel_index(counter, series.shape))
    return (WarningRecord(Notice.COUNTER_AMONG_RUNS, facts={"counter": label}),)


def _means_of_ragged(runs: Iterable[Any], axis: int | str | None, options: CallOptions) -> Series:
    """Returns the means of runs of unequal lengths, along a new last axis."""
    replications = [as_series(run, axis) for run in runs]
    first, means = replications[0], []
    for series in replications:
        if series.shape != first.shape or not series.n:
            raise ValueError(
                "across needs replications of at least 1 value, alike but for their lengths, "
                f"not of the shapes {(*first.shape, first.n)} and {(*series.shape, series.n)}"
            )
        check_aligned(first.axes, series.axes, "the replications")
        if series.n == 1:
            means.append(computed_on_demand(series).take(0, series.count).reshape(series.shape))
        else:
            (data,) = estimate_series(series, options.methods, options.backend, options.threads)
            means.append(data.computed().mean)
    with device_context(means[0]):
        stacked = Series(array_namespace(means[0]).stack(means, axis=-1), first.axes, first.name)
    stacked.input_warnings = tuple(r for series in replications for r in series.input_warnings)
    return stacked


def across(
    x: InputArray,
    *,
    by: Any = None,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Estimate[InputArray]:
    """One interval from the means of r independent replications, with r - 1 degrees of freedom.

    Parameters
    ----------
    x : array_like, table, labelled array or list
        The replications, along the dimension named "chain" or "replication", or else the first
        axis that is not time. It warns if these look like different measures. `x` may also be a
        list of runs of unequal lengths, or a long table with `by`, which get no such warning.
    by : str, optional
        The column of a long table that says which replication each row belongs to.
    axis, backend, nan_policy, threads
        As in `estimate`.

    Returns
    -------
    Estimate
        It treats the replications' means as its data, so each counts the same, and its `n` is r.

    Examples
    --------
    >>> import gpuvar as gv
    >>> runs = gv.simulate(gv.MM1(0.5, 1), replications=10, n=1000, seed=1)
    >>> e = gv.across(runs)
    >>> print(e.n, e.mean.round(2), e.std_error.round(2))
    10 0.99 0.04
    >>> table = {"run": [1, 1, 2, 2, 2, 3], "wait": [1.0, 3.0, 2.0, 4.0, 6.0, 6.0]}
    >>> print(gv.across(table, by="run").mean)
    [4.]
    """
    options = check_options(Classical(), backend, nan_policy, threads)
    if by is not None or are_ragged(x):
        if by is not None and axis is not None:
            raise ValueError("with by, the values run down the table: leave out axis")
        means = _means_of_ragged(x, axis, options) if by is None else means_by(x, by)
        if means.n < 2:
            raise ValueError(f"across needs at least 2 replications, not {means.n}")
        return run_estimand(Estimand(means), options)
    series: Series = as_series(x, axis)
    if isinstance(x, list | tuple) and x and hasattr(x[0], "shape") and axis == 0:
        series.input_warnings += (WarningRecord(Notice.LIST_READ_AS_TIME),)
    run_axis = axis_of_runs(series.axes, None, "across") if series.shape else None
    if run_axis is None or series.shape[run_axis] < 2 or not series.n:
        raise ValueError(
            "across needs at least 2 replications of at least 1 value, but x has the shape "
            f"{(*series.shape, series.n)} with time last"
        )
    axes = [other for i, other in enumerate(series.axes) if i != run_axis]
    if series.n == 1:
        means = Series(time_last(series.array[..., 0], run_axis), axes, series.name)
        return run_estimand(Estimand(means), options)
    # This first stage warns of single replications, by their own labels.
    runs = data_of(run_estimand(Estimand(series), options))
    means = Series(time_last(runs.mean, run_axis), axes, series.name)
    means.input_warnings = _counter_warnings(series)
    variances = time_last(runs.result.long_run_variance, run_axis)
    return run_estimand(_MeanOfReplications(means, variances, runs.input_flags), options)
