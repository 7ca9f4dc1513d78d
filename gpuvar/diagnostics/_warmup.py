"""Finding the warm-up period of a run."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._backends.device import to_host
from .._core.emit import emit_warnings
from .._inputs.series import Series
from .._methods import Auto, Maximum
from .._methods.base import Method, MethodLike, as_method, plan_for
from .._statistics.base import Rows
from .._statistics.batches import split_batches
from .._utils.flags import Notice, WarningRecord
from .._utils.params import has_user_code
from .._utils.type_aliases import Array
from .._utils.validation import check_bool, check_choice, check_int, check_real
from ._per_row import RowResults, per_row, read_series

MSER_BATCH_SIZE = 5
_VALUES_AT_ONCE = 2**22  # This bounds the memory that averaging the series takes.
_RETEST_STEPS = 20  # Each retest drops another twentieth of a series, up to half of it.
_MAXIMUM_DOF = 3  # of the estimate of the long-run variance from one maximum


class Warmup(NamedTuple):
    """What `mser` returns.

    Attributes
    ----------
    drop : ndarray of int
        How many values to drop from the start of each series, or -1 if it is not finite.
    pooled : int
        How many to drop from the start of `average`, or -1 if no series is finite.
    average : ndarray
        The mean of the finite series at each time.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.9, start=30), replications=3, n=1000, seed=1)
    >>> warmup = gv.diagnostics.mser(x)
    >>> x[:, warmup.pooled :].shape
    (3, 970)
    """

    drop: np.ndarray
    pooled: int
    average: np.ndarray


class BiasTest(NamedTuple):
    """What `bias_test` returns.

    Attributes
    ----------
    statistic : ndarray
        The t or F statistic of each series.
    p_value : ndarray
        The p-value of each series. A small one is evidence of initialisation bias.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.9, start=30), replications=3, n=1000, seed=1)
    >>> statistic, p_value = gv.diagnostics.bias_test(x[:, 100:])
    >>> print(statistic.round(1), p_value.round(2))
    [ 1.3  0.2 -0.4] [0.26 0.84 0.74]
    """

    statistic: np.ndarray
    p_value: np.ndarray


class Retest(NamedTuple):
    """What `delete_and_retest` returns.

    Attributes
    ----------
    drop : ndarray of int
        How many values were dropped when each series first passed, or half of them if it never
        did. It is -1 for a series that is not finite.
    passed : ndarray of bool
        Whether each series passed in the end.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.9, start=30), replications=3, n=1000, seed=1)
    >>> drop, passed = gv.diagnostics.delete_and_retest(x)
    >>> print(passed)
    [ True  True  True]
    """

    drop: np.ndarray
    passed: np.ndarray


def _length_before_tail(rows: Rows) -> Array:
    """Returns each row's length, less any constant run at its end."""
    tail = rows.xp.first_true(rows.values[:, ::-1] != rows.values[:, -1:], 1)
    return rows.n - rows.xp.where(tail > 1, tail, 0)


def _mser(size: int, guarded: bool, rows: Rows) -> list[Array]:
    xp, k = rows.xp, rows.n // size
    # The last value is a better pivot than the mean, which a transient drags away.
    y = rows.values - rows.values[:, -1:]
    batches = _length_before_tail(rows) // size
    # Column d of each array below is for dropping the first d batches.
    remaining = (batches[:, None] - xp.asarray(np.arange(k))).astype(np.float64)
    batch_sums = split_batches(y, k, size).sum(axis=2)
    backwards = (batch_sums * (remaining > 0.0))[:, ::-1]
    sums, sum_sq = (xp.cumsum(v, axis=1)[:, ::-1] for v in (backwards, backwards * backwards))
    score = (sum_sq - sums * sums / remaining) / (remaining * remaining)
    is_allowed = (2 * remaining >= batches[:, None]) & (remaining > 1.0)
    dropped = xp.argmin(xp.where(is_allowed, score, np.inf), 1)
    if guarded:
        is_retained = (remaining > 0.0) & (remaining <= (batches - dropped)[:, None])
        starts_below = ~xp.any_along(~(batch_sums[:, :1] < batch_sums) & is_retained, 1)
        starts_above = ~xp.any_along(~(batch_sums[:, :1] > batch_sums) & is_retained, 1)
        dropped = xp.where(starts_below | starts_above, dropped, 0)
    return [size * dropped]


def mser_drops(series: Series, batch_size: int, guarded: bool, backend: str) -> RowResults:
    """Returns one column, which says how many values to drop from each series."""
    return per_row(series, functools.partial(_mser, batch_size, guarded), backend)


def _average(series: Series, is_usable: np.ndarray) -> np.ndarray:
    """Returns the mean of the usable series at each time, or NaN if there are none."""
    total, step = np.zeros(series.n), max(1, _VALUES_AT_ONCE // series.n)
    for start in range(0, series.count, step):
        chunk = series.take(start, min(start + step, series.count))
        if not is_usable[start : start + step].all():
            chunk = chunk[np.flatnonzero(is_usable[start : start + step])]
        total += to_host(chunk.sum(axis=0, dtype=np.float64))
    return total / is_usable.sum() if is_usable.any() else total + np.nan


def mser(
    x: Any,
    *,
    batch_size: int = MSER_BATCH_SIZE,
    guarded: bool = False,
    axis: int | str | None = None,
    backend: str = "auto",
) -> Warmup:
    """Finds the warm-up by the marginal standard error rule (MSER-5).

    The rule drops the number of initial values, at most half, that leaves the smallest naive
    standard error. A constant run at the end of a series is ignored.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`.
    batch_size : int, optional
        The rule works on the means of batches of this size.
    guarded : bool, optional
        The plain rule also cuts off ordinary excursions, which lowers coverage. With this, a series
        is truncated only if its first batch mean lies outside the range of those that would remain.
    axis, backend
        As in `gpuvar.estimate`.

    Returns
    -------
    Warmup
        How many values to drop from each series, and from the average of the finite series.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.9, start=30), replications=3, n=1000, seed=1)
    >>> warmup = gv.diagnostics.mser(x)
    >>> print(warmup.drop, warmup.pooled)
    [20 20 30] 30
    """
    size, guarded = check_int("batch_size", batch_size), check_bool("guarded", guarded)
    series = read_series(x, axis, 2 * size, "mser")
    (drop,), is_usable, records = mser_drops(series, size, guarded, backend)
    average = _average(series, np.ravel(is_usable))
    if not is_usable.any():
        pooled = -1
    elif series.count == 1:
        pooled = drop.item()
    else:
        of_average = mser_drops(Series(average), size, guarded, "auto")
        pooled = of_average.columns[0].item()
        # The average may underflow even though no series does.
        records += [WarningRecord(r.cause) for r in of_average.warnings if r.mask]
    emit_warnings(records, series.axes)
    return Warmup(drop, pooled, average)


def _area_statistic(method: Method, rows: Rows) -> list[Array]:
    xp, n = rows.xp, rows.n
    # Early bias would inflate the long-run variance and hide itself, so the second half gives that.
    late = plan_for(method, n - n // 2).finish(Rows.from_values(xp, rows.values[:, n // 2 :]))
    if late.bounds:
        raise ValueError(
            f"the area test needs the long-run variance, but {method!r} gives an Interval"
        )
    steps_left = n - np.arange(1.0, n + 1)
    area = -xp.vecdot(rows.centred, xp.asarray(steps_left * (steps_left + 1) / (2 * n)))
    statistic = rows.zero_if_constant(45**0.5 / n**1.5 * area / xp.sqrt(late.long_run_variance))
    return [statistic, xp.zeros(rows.count) + late.dof]


def _maximum_statistic(rows: Rows) -> list[Array]:
    xp, half = rows.xp, rows.n // 2
    ratios = []
    for y in (rows.centred, -rows.centred):  # for a start that is too low, and too high
        early, late = (
            plan_for(Maximum(), half).finish(Rows.from_values(xp, part)).long_run_variance
            for part in (y[:, :half], y[:, -half:])
        )
        ratios.append(xp.where(early == 0.0, 0.0, early / late))
    return [xp.maximum(*ratios), xp.zeros(rows.count) + _MAXIMUM_DOF]


def _t_p_value(statistic: np.ndarray, dof: np.ndarray) -> np.ndarray:
    return 2 * special.stdtr(dof, -np.abs(statistic))


def _f_p_value(statistic: np.ndarray, dof: np.ndarray) -> np.ndarray:
    return np.minimum(2 * special.fdtrc(dof, dof, statistic), 1)


class _Test(NamedTuple):
    statistic_and_dof: Callable[[Rows], list[Array]]
    p_value: Callable[[np.ndarray, np.ndarray], np.ndarray]
    threads: int | None = None


def _choose_test(test: str, method: MethodLike | None) -> _Test:
    if check_choice("test", test, ("area", "maximum")) == "area":
        method = as_method(Auto() if method is None else method)
        threads = 1 if has_user_code(method) else None
        return _Test(functools.partial(_area_statistic, method), _t_p_value, threads)
    if method is not None:
        raise ValueError(f"method applies to test='area' only, but {method!r} was given")
    return _Test(_maximum_statistic, _f_p_value)


def bias_test(
    x: Any,
    *,
    test: str = "area",
    method: MethodLike | None = None,
    axis: int | str | None = None,
    backend: str = "auto",
) -> BiasTest:
    """Tests each series for initialisation bias, in either direction.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`.
    test : {"area", "maximum"}, optional
        "area" is the t test of Schruben, Singh and Tierney (1983), whose statistic is positive if
        the start is low. "maximum" is Schruben's (1982) F test of the two halves' maxima, taken in
        both directions.
    method : Method or callable, optional
        For "area" only. It estimates the long-run variance from the second half of the series.
        The default is `gpuvar.Auto`.
    axis, backend
        As in `gpuvar.estimate`.

    Returns
    -------
    BiasTest
        The statistic and p-value of each series.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.9, start=100), replications=3, n=1000, seed=1)
    >>> print(gv.diagnostics.bias_test(x).p_value.round(3))
    [0.    0.009 0.025]
    """
    series = read_series(x, axis, 8, "bias_test")
    chosen = _choose_test(test, method)
    results = per_row(series, chosen.statistic_and_dof, backend, threads=chosen.threads)
    statistic, dof = results.columns
    emit_warnings(results.warnings, series.axes)
    return BiasTest(statistic, chosen.p_value(statistic, dof))


def _retest(series: Series, test: _Test, alpha: float, backend: str) -> RowResults:
    """Returns flat columns: the drop, whether it passed, and the length before a constant tail."""
    drops = np.arange(_RETEST_STEPS // 2 + 1) * series.n // _RETEST_STEPS

    def test_at_each_drop(rows: Rows) -> list[Array]:
        columns = [_length_before_tail(rows)]
        for drop in drops:
            columns += test.statistic_and_dof(Rows.from_values(rows.xp, rows.values[:, drop:]))
        return columns

    results = per_row(series, test_at_each_drop, backend, threads=test.threads)
    lengths, *tests = results.columns
    passes = test.p_value(np.array(tests[::2]), np.array(tests[1::2])) >= alpha
    passed = passes.any(axis=0)
    drop = np.where(
        passed, drops[passes.argmax(axis=0)], np.where(results.is_usable, drops[-1], -1)
    )
    return results._replace(columns=[np.ravel(drop), np.ravel(passed), np.ravel(lengths)])


def delete_and_retest(
    x: Any,
    *,
    test: str = "area",
    method: MethodLike | None = None,
    alpha: float = 0.05,
    axis: int | str | None = None,
    backend: str = "auto",
) -> Retest:
    """Drops a twentieth of each series at a time, up to half, until `bias_test` passes.

    A long constant run at the end of a series is left out.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`.
    test, method
        As in `bias_test`.
    alpha : float, optional
        A series passes with a p-value of at least this.
    axis, backend
        As in `gpuvar.estimate`.

    Returns
    -------
    Retest
        How many values to drop from each series, and whether it passed. If some series never
        pass, there is a warning.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.9, start=100), replications=3, n=1000, seed=1)
    >>> print(gv.diagnostics.delete_and_retest(x).drop)
    [50 50 50]
    """
    series = read_series(x, axis, _RETEST_STEPS, "delete_and_retest")
    chosen = _choose_test(test, method)
    alpha = check_real("alpha", alpha, above=0, below=1)
    (drop, passed, lengths), _, records = _retest(series, chosen, alpha, backend)
    # Series with a long constant tail are tested again without it, in groups of similar length.
    step = series.n // _RETEST_STEPS
    stops = np.where((lengths > 0) & (lengths < series.n - step), lengths // step * step, 0)
    for stop in np.unique(stops[stops >= _RETEST_STEPS]).tolist():
        rows = np.flatnonzero(stops == stop)
        values = series.array[np.unravel_index(rows, series.shape) if series.shape else None]
        retest = _retest(Series(values[:, :stop]), chosen, alpha, backend)
        drop[rows], passed[rows], _ = retest.columns
        for record in retest.warnings:  # What is left without the tail may underflow.
            mask = np.zeros(series.count, bool)
            mask[rows] = record.mask
            records.append(record._replace(mask=mask.reshape(series.shape)))
    drop, passed = drop.reshape(series.shape), passed.reshape(series.shape)
    records.append(WarningRecord(Notice.STILL_BIASED, (drop >= 0) & ~passed, {"n": series.n}))
    emit_warnings(records, series.axes)
    return Retest(drop[()], passed[()])
