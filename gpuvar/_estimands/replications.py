"""`across`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._backends.device import array_namespace, device_context, to_host
from .._core.result import Estimate
from .._inputs import as_series
from .._inputs.arrays import time_last
from .._inputs.replications import are_ragged, means_by
from .._inputs.series import Series, axis_of_runs
from .._inputs.transformed import check_aligned, computed_on_demand
from .._methods import Classical
from .._methods.plan import Doubt
from .._utils.type_aliases import Array, InputArray
from .._utils.warnings import warn
from .mean import estimate_series

_NOT_RUNS = "so they may be different measures, not replications of one"
COUNTS = f"one of the series only counts, as a run number or a clock does, {_NOT_RUNS}"
APART = f"the means lie over ten times as far apart as the values within a series, {_NOT_RUNS}"
_ALONG_LIST = (
    "the arrays in x are of one length, so were stacked, and axis=0 took the list itself for time. "
    "If each is a run, count its axis from the end, as with axis=-1; if not, stack them yourself"
)
# Among more series than a table has columns, one might count by chance.
_MOST_COLUMNS = 200


def _only_counts(values: np.ndarray, least: int) -> bool:
    """Whether it moves in equal steps, or numbers runs: 1 1 2 2 3 3, or 1 2 3 1 2 3."""
    if len(values) < least:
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
    """The number of a series that only counts, among no more than a table would have."""
    if len(runs) > _MOST_COLUMNS:
        return None
    # A few whole numbers can count by chance, so among such it takes more of them.
    least = 8 if all((run[:8] == np.rint(run[:8])).all() for run in runs) else 3
    return next((i for i, run in enumerate(runs) if _only_counts(run, least)), None)


def lie_apart(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Along the last axis, against the median variance of the series that are not constant."""
    constant = np.count_nonzero(variances == 0, axis=-1, keepdims=True)
    middle = np.minimum((constant + variances.shape[-1] - 1) // 2, variances.shape[-1] - 1)
    typical = np.take_along_axis(np.sort(variances, axis=-1), middle, axis=-1)[..., 0]
    with np.errstate(all="ignore"):
        return np.asarray((means - means[..., :1]).var(axis=-1, ddof=1) > 100 * typical)


def _warned_apart(means: Array, variances: Array) -> Array:
    apart = lie_apart(to_host(means), to_host(variances))
    if apart.any():
        warn(APART if not apart.ndim else f"in {apart.sum()} of {apart.size} cases {APART}")
    return array_namespace(means).asarray(apart)


def _has_counter(series: Series) -> bool:
    if series.is_lazy or series.on_device or series.count > _MOST_COLUMNS:
        return False
    first_values = series.take(0, series.count, slice(2**22 // series.count))
    return first_counter(list(first_values)) is not None


def _means_of_each(runs: Iterable[Any], axis: Any, backend: str, threads: int | None) -> Series:
    """Of runs of unequal lengths, along a new last axis."""
    every, means = [as_series(run, axis) for run in runs], []
    for series in every:
        if series.shape != every[0].shape or not series.n:
            raise ValueError(
                "across needs replications of at least 1 value, alike but for their lengths, "
                f"not of the shapes {(*every[0].shape, every[0].n)} and {(*series.shape, series.n)}"
            )
        check_aligned(every[0].axes, series.axes, "the replications")
        if series.n == 1:
            means.append(computed_on_demand(series).take(0, series.count).reshape(series.shape))
        else:
            (found,) = estimate_series(series, [Classical()], backend, threads=threads, warns=False)
            means.append(found.compute()._points)
    with device_context(means[0]):
        stacked = Series(
            array_namespace(means[0]).stack(means, axis=-1), every[0].axes, every[0].name
        )
    stacked.cautions = tuple(dict.fromkeys(each for series in every for each in series.cautions))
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
        The column of a long table that says which replication each line is of.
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
    options = backend, nan_policy, threads
    if by is not None or are_ragged(x):
        if by is not None and axis is not None:
            raise ValueError("with by, the values run down the table: leave out axis")
        given = _means_of_each(x, axis, backend, threads) if by is None else means_by(x, by)
        if given.n < 2:
            raise ValueError(f"across needs at least 2 replications, not {given.n}")
        return estimate_series(given, [Classical()], *options)[0]
    series: Series = as_series(x, axis)
    if isinstance(x, list | tuple) and x and hasattr(x[0], "shape") and axis == 0:
        series.cautions += (_ALONG_LIST,)
    runs = axis_of_runs(series.axes, None, "across") if series.shape else None
    if runs is None or series.shape[runs] < 2 or not series.n:
        raise ValueError(
            "across needs at least 2 replications of at least 1 value, but x has the shape "
            f"{(*series.shape, series.n)} with time last"
        )
    others = [each for i, each in enumerate(series.axes) if i != runs]
    if series.n == 1:
        of_values = Series(time_last(series.array[..., 0], runs), others, series.name)
        return estimate_series(of_values, [Classical()], *options)[0]
    (each,) = estimate_series(series, [Classical()], *options)
    means, variances = (time_last(a, runs) for a in (each.mean, each.long_run_variance))
    (result,) = estimate_series(Series(means, others, series.name), [Classical()], *options)
    if _has_counter(series):
        warn(COUNTS)
        return dataclasses.replace(result, _cautions=(*series.cautions, COUNTS))
    if series.is_lazy:
        import dask.array

        apart = dask.array.apply_gufunc(
            _warned_apart, "(r),(r)->()", means, variances, allow_rechunk=True, output_dtypes=bool
        )
    else:
        with device_context(means):
            apart = _warned_apart(means, variances)
    result = result._with_outcome(doubts={Doubt(APART): apart})
    return dataclasses.replace(result, _cautions=series.cautions)
