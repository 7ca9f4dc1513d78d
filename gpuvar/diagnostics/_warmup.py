"""Finding the warm-up period of a run."""

from __future__ import annotations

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
from ._per_row import per_row, series_of

_RETEST_CUTS = 10


class Warmup(NamedTuple):
    """What `mser` returns.

    Attributes
    ----------
    drop : ndarray of int
        The count of first values to drop from each row, or -1 if the row is not finite.
    pooled : int
        The count to drop from `average`, or -1 if no row is finite.
    average : ndarray
        The mean of the finite rows at each time.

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
        The t or F statistic of each row.
    p_value : ndarray
        A small one shows initialisation bias.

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
        The first cut at which each row passed, or else half the row; -1 if it is not finite.
    passed : ndarray of bool
        Whether it passed at any cut.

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
    """Each row's length, less any constant run at its end."""
    run = rows.xp.first_true(rows.values[:, ::-1] != rows.values[:, -1:], 1)
    return rows.n - rows.xp.where(run > 1, run, 0)


def _mser(size: int, guarded: bool, rows: Rows) -> dict[str, Array]:
    # The last value is a better origin than the mean, which a transient drags away.
    xp, k = rows.xp, rows.n // size
    y = rows.values - rows.values[:, -1:]
    batches = _length_before_tail(rows) // size
    remaining = (batches[:, None] - xp.asarray(np.arange(k))).astype(np.float64)
    batch_sums = split_batches(y, k, size).sum(axis=2)
    backwards = (batch_sums * (remaining > 0.0))[:, ::-1]
    sums, squares = (xp.cumsum(v, axis=1)[:, ::-1] for v in (backwards, backwards * backwards))
    score = (squares - sums * sums / remaining) / (remaining * remaining)
    allowed = (2 * remaining >= batches[:, None]) & (remaining > 1.0)
    cut = xp.argmin(xp.where(allowed, score, np.inf), 1)
    if guarded:
        kept = (remaining > 0.0) & (remaining <= (batches - cut)[:, None])
        is_below = ~xp.any_along(~(batch_sums[:, :1] < batch_sums) & kept, 1)
        is_above = ~xp.any_along(~(batch_sums[:, :1] > batch_sums) & kept, 1)
        cut = cut * (is_below | is_above)
    return {"drop": size * cut}


def mser(
    x: Any,
    *,
    batch_size: int = 5,
    guarded: bool = False,
    axis: int | str | None = None,
    backend: str = "auto",
) -> Warmup:
    """MSER-5: the cut, within the first half, that leaves the smallest naive standard error.

    A constant run at the end of a row is ignored.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`.
    batch_size : int, optional
        The rule works on the means of batches of this size.
    guarded : bool, optional
        The plain rule also cuts off ordinary excursions, which lowers coverage. With this, a row is
        cut only if its first batch mean lies outside the range of those that would be kept.
    axis, backend
        As in `gpuvar.estimate`.

    Returns
    -------
    Warmup
        The cut for each row, and that for the average of the finite rows.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.9, start=30), replications=3, n=1000, seed=1)
    >>> warmup = gv.diagnostics.mser(x)
    >>> print(warmup.drop, warmup.pooled)
    [20 20 30] 30
    """
    size, guarded = check_int("batch_size", batch_size), check_bool("guarded", guarded)
    series = series_of(x, axis, 2 * size, "mser")
    rule = functools.partial(_mser, size, guarded)
    found = per_row(series, rule, backend)
    good, total, step = np.ravel(found["good"]), np.zeros(series.n), max(1, 2**22 // series.n)
    for start in range(0, series.count, step):
        chunk = series.take(start, min(start + step, series.count))
        if not good[start : start + step].all():
            chunk = chunk[np.flatnonzero(good[start : start + step])]
        total += to_host(chunk.sum(axis=0, dtype=np.float64))
    if not good.any():
        return Warmup(found["drop"], -1, total + np.nan)
    average = total / good.sum()
    pooled = found["drop"] if series.count == 1 else per_row(Series(average), rule, "auto")["drop"]
    return Warmup(found["drop"], int(np.ravel(pooled)[0]), average)


def _area_test(method: Method, rows: Rows) -> dict[str, Array]:
    xp, n = rows.xp, rows.n
    # Early bias would inflate V and hide itself, so V comes from the second half.
    late = plan_for(method, n - n // 2).finish(Rows.from_values(xp, rows.values[:, n // 2 :]))
    if late.bounds:
        raise ValueError(f"the area test needs V, but {method!r} gives an Interval")
    later = n - np.arange(1.0, n + 1)
    area = -xp.vecdot(rows.centred, xp.asarray(later * (later + 1) / (2 * n)))
    statistic = rows.zero_if_constant(45**0.5 / n**1.5 * area / xp.sqrt(late.long_run_variance))
    return {"statistic": statistic, "dof": xp.zeros(rows.count) + late.dof}


def _maximum_test(rows: Rows) -> dict[str, Array]:
    xp, half = rows.xp, rows.n // 2
    ratios = []
    for y in (rows.centred, -rows.centred):  # for a start that is too low, and too high
        early, late = (
            plan_for(Maximum(), half).finish(Rows.from_values(xp, part)).long_run_variance
            for part in (y[:, :half], y[:, -half:])
        )
        ratios.append(xp.where(early == 0.0, 0.0, early / late))
    return {"statistic": xp.maximum(*ratios)}


class _Tester(NamedTuple):
    run: Callable[[Rows], dict[str, Array]]
    threads: int | None = None


def _tester(test: str, method: Any) -> _Tester:
    if check_choice("test", test, ("area", "maximum")) == "area":
        method = as_method(Auto() if method is None else method)
        return _Tester(functools.partial(_area_test, method), 1 if has_user_code(method) else None)
    if method is not None:
        raise ValueError(f"method applies to test='area' only, but {method!r} was given")
    return _Tester(_maximum_test)


def _p_value(statistic: np.ndarray, dof: np.ndarray | None) -> np.ndarray:
    if dof is None:
        return np.minimum(2 * special.fdtrc(3, 3, statistic), 1)
    return 2 * special.stdtr(dof, -np.abs(statistic))


def bias_test(
    x: Any,
    *,
    test: str = "area",
    method: MethodLike | None = None,
    axis: int | str | None = None,
    backend: str = "auto",
) -> BiasTest:
    """A two-sided test of each row for initialisation bias.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`.
    test : {"area", "maximum"}, optional
        "area" is the t test of Schruben, Singh and Tierney (1983), whose statistic is positive if
        the start is low. "maximum" is Schruben's (1982) F test of the two halves' maxima, taken in
        both directions.
    method : Method or callable, optional
        For "area" only: it gives V, from the second half of the row. `gpuvar.Auto` by default.
    axis, backend
        As in `gpuvar.estimate`.

    Returns
    -------
    BiasTest
        The statistic and p-value of each row.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.9, start=100), replications=3, n=1000, seed=1)
    >>> print(gv.diagnostics.bias_test(x).p_value.round(3))
    [0.    0.009 0.025]
    """
    series, tester = series_of(x, axis, 8, "bias_test"), _tester(test, method)
    found = per_row(series, tester.run, backend, threads=tester.threads)
    return BiasTest(found["statistic"], _p_value(found["statistic"], found.get("dof")))


def _retest(series: Series, tester: _Tester, alpha: float, backend: str) -> tuple[np.ndarray, ...]:
    """Each row's cut, whether it passed, and its length before any constant tail."""
    cuts = np.arange(_RETEST_CUTS + 1) * series.n // (2 * _RETEST_CUTS)

    def at_every_cut(rows: Rows) -> dict[str, Array]:
        tests = (tester.run(Rows.from_values(rows.xp, rows.values[:, cut:])) for cut in cuts)
        named = {f"{name}{i}": v for i, found in enumerate(tests) for name, v in found.items()}
        return named | {"length": _length_before_tail(rows)}

    found = per_row(series, at_every_cut, backend, threads=tester.threads)
    p_values = [_p_value(found[f"statistic{i}"], found.get(f"dof{i}")) for i in range(len(cuts))]
    passes = np.array(p_values) >= alpha
    passed = passes.any(axis=0)
    drop = np.where(passed, cuts[passes.argmax(axis=0)], np.where(found["good"], cuts[-1], -1))
    return np.ravel(drop), np.ravel(passed), np.ravel(found["length"])


def delete_and_retest(
    x: Any,
    *,
    test: str = "area",
    method: MethodLike | None = None,
    alpha: float = 0.05,
    axis: int | str | None = None,
    backend: str = "auto",
) -> Retest:
    """Drops a twentieth of each row at a time, up to half, until `bias_test` passes.

    A long constant run at the end of a row is left out.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`.
    test, method
        As in `bias_test`.
    alpha : float, optional
        A row passes with a p-value of at least this.
    axis, backend
        As in `gpuvar.estimate`.

    Returns
    -------
    Retest
        The cut for each row, and whether it passed. It warns if some never do.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.9, start=100), replications=3, n=1000, seed=1)
    >>> print(gv.diagnostics.delete_and_retest(x).drop)
    [50 50 50]
    """
    series, tester = series_of(x, axis, 20, "delete_and_retest"), _tester(test, method)
    alpha = check_real("alpha", alpha, above=0, below=1)
    drop, passed, lengths = _retest(series, tester, alpha, backend)
    # Rows with a long constant tail go again without it, in groups of like length.
    step = series.n // (2 * _RETEST_CUTS)
    ends = np.where((lengths > 0) & (lengths < series.n - step), lengths // step * step, 0)
    for end in np.unique(ends[ends >= 20]).tolist():
        rows = np.flatnonzero(ends == end)
        chosen = series.array[np.unravel_index(rows, series.shape) if series.shape else None]
        drop[rows], passed[rows], _ = _retest(Series(chosen[:, :end]), tester, alpha, backend)
    failed = ((drop >= 0) & ~passed).reshape(series.shape)
    emit_warnings([WarningRecord(Notice.STILL_BIASED, failed, {"n": series.n})], series.axes)
    return Retest(drop.reshape(series.shape)[()], passed.reshape(series.shape)[()])
