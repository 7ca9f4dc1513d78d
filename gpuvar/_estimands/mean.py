"""`estimate`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np

from .. import _backends
from .._backends.base import Backend
from .._backends.device import array_namespace, device_context
from .._backends.programs import Program, needed
from .._core.dask_graph import lazy_findings
from .._core.evaluate import SeriesResults, gather
from .._core.flags import are_plainly_sound, doubts_of, report
from .._core.result import Estimate, estimates_of
from .._inputs import as_series
from .._inputs.series import Series
from .._inputs.transformed import Linearised
from .._methods import Regenerative, as_methods
from .._methods.base import Method, has_custom_compute, is_plan_cached, plan_for
from .._methods.plan import Ends, Plan
from .._statistics.base import MergeableStatistic, Rows
from .._utils.array_namespace import HOST
from .._utils.cache import cached
from .._utils.params import has_user_code
from .._utils.type_aliases import Array, InputArray
from .._utils.validation import check_nan_policy, is_listlike, thread_count
from .._utils.warnings import warn
from .weighted import weighted

MethodLike = Method | Callable[[Any], Any]


def _program(engine: Backend, plans: tuple[Plan, ...], n: int) -> Program:
    return engine.program([statistic for plan in plans for statistic in plan.statistics], n)


_cached_program = cached(_program)


def read_findings(
    series: Series, program: Program, plans: Sequence[Plan], threads: int
) -> SeriesResults:
    """With one value for each row, where the series lives."""
    xp = program.backend.xp
    home = xp if series.on_device else HOST
    is_copied = series.is_copied or home is not xp

    def summarise(start: int, stop: int, threads: int) -> Rows:
        def read(times: slice) -> Array:
            return xp.asarray(series.take(start, stop, times))

        return program.summarise_read(read, stop - start, is_copied, threads)

    size = program.chunk_rows(is_copied)
    if series.is_read_together:
        size, threads = series.count, 1
    return gather(
        program, summarise, plans, count=series.count, size=size, threads=threads, home=home
    )


def _eager_findings(
    series: Series, methods: Sequence[Method], backend: str, threads: int
) -> SeriesResults:
    """In the shape of the batch axes, where the series lives."""
    count, n = series.count, series.n
    plans = tuple(plan_for(method, n) for method in methods)
    engine = _backends.for_data(backend, series.on_device)
    if not count:
        home = engine.xp if series.on_device else HOST
        return SeriesResults.blank(home, plans, n).map(lambda array: array.reshape(series.shape))
    # A GPU program's tables are on one device.
    keep = not engine.xp.on_device and all(is_plan_cached(method, n) for method in methods)
    program = (_cached_program if keep else _program)(engine, plans, n)
    findings = read_findings(series, program, plans, threads)
    return findings if len(series.shape) == 1 else findings.map(lambda a: a.reshape(series.shape))


def _can_be_cut(methods: Sequence[Method], n: int) -> bool:
    statistics = (statistic for method in methods for statistic in plan_for(method, n).statistics)
    return n > Backend.max_unsplit_length and all(
        isinstance(s, MergeableStatistic) for s in needed(statistics)
    )


def estimate_series(
    series: Series,
    methods: Sequence[Method],
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
    *,
    warns: bool = True,
) -> list[Estimate]:
    """With `warns` off, the results still hold their doubts, for the caller to tell."""
    check_nan_policy(nan_policy)
    if threads is None and (series.is_lazy or any(map(has_user_code, methods))):
        threads = 1
    find = functools.partial(
        _eager_findings, methods=methods, backend=backend, threads=thread_count(threads)
    )
    axes = series.axes

    def run(part: Series, corner: Sequence[int]) -> SeriesResults:
        with device_context(part.device_ref):
            findings = find(part)
            if warns and not are_plainly_sound(findings):
                report(doubts_of(findings, methods, part.n), nan_policy, axes, corner)
        return findings

    if series.is_lazy:
        findings = lazy_findings(series.array, run, _can_be_cut(methods, series.n))
    else:
        findings = run(series, ())
    for caution in series.cautions if warns else ():
        warn(caution)
    return estimates_of(findings, methods, series.n, axes, series.name, series.cautions)


def check_linearisable(methods: Sequence[Method], kind: str) -> None:
    for method in methods:
        if isinstance(method, Regenerative) and not has_custom_compute(method):
            raise ValueError(
                f"{method!r} cannot give {kind}, whose error comes from another series, which does "
                "not show the returns to its state: use another method"
            )


def about_points(found: Estimate, given: Linearised) -> Estimate:
    """The results on the series, moved to the points that it stands for."""
    own, shape, means = found._outcome, found._shape, found._findings.means
    xp = array_namespace(means)
    points = given.points.reshape(shape) + 0.0 * means
    squares = found._findings.squares
    if given.squares is not None:  # but a row that is constant, or too small, stays so
        squares = xp.where(given.squares.reshape(shape) > 0, given.squares.reshape(shape), squares)
    outcome = dataclasses.replace(
        own,
        mean=None if own.mean is None else points + (own.mean - means),
        doubts={
            **own.doubts,
            **{doubt: mask.reshape(shape) for doubt, mask in given.doubts.items()},
        },
        ends=tuple(
            Ends(points + (low - means), points + (high - means), level)
            for low, high, level in own.ends
        ),
    )
    findings = SeriesResults(points, squares, [outcome]).map(xp.asarray)
    return dataclasses.replace(
        found, _findings=findings, _kind=given.kind, _can_combine=given.can_combine
    )


def estimate_linearised(
    given: Linearised, methods: Sequence[Method], backend: str, threads: int | None
) -> list[Estimate]:
    """With no warnings yet: see `announce`."""
    each = estimate_series(given.series, methods, backend, threads=threads, warns=False)
    with device_context(given.points), np.errstate(all="ignore"):
        return [about_points(found, given) for found in each]


def announce(results: Sequence[Estimate], nan_policy: str) -> None:
    """Gives the warnings of one call's results, each once."""
    check_nan_policy(nan_policy)
    doubts: dict[str, Array] = {}
    with results[0]._computing():
        for text, mask in (pair for each in results for pair in each._doubts().items()):
            doubts[text] = mask | doubts[text] if text in doubts else mask
        report(doubts, nan_policy, results[0]._axes)
    for caution in results[0]._cautions:
        warn(caution)


@overload
def estimate(
    x: InputArray,
    method: MethodLike | None = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
    weights: Any = None,
    times: Any = None,
) -> Estimate[InputArray]: ...


@overload
def estimate(
    x: InputArray,
    method: Sequence[MethodLike],
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
    weights: Any = None,
    times: Any = None,
) -> list[Estimate[InputArray]]: ...


def estimate(
    x: Any,
    method: MethodLike | Sequence[MethodLike] | None = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
    weights: Any = None,
    times: Any = None,
) -> Estimate | list[Estimate]:
    """The mean of each series in `x`, with its long-run variance and confidence interval.

    Parameters
    ----------
    x : array_like, table or labelled array
        One series or many, of real numbers. Every axis but that of time is a batch axis.
    method : Method, callable or list of them, optional
        How to estimate the long-run variance; `Auto` by default. A list takes one pass.
    axis : int or str, optional
        The axis of time, or its name. By default it is an array's last axis, a table's lines,
        or an xarray's "draw" if it has one.
    backend : {"auto", "native", "numpy", "cuda", "cupy"}, optional
        The code that runs. "auto" works where `x` lives, with the compiled kernels if they are
        there. Only the last two, which use a GPU, can take data that are on one.
    nan_policy : {"propagate", "raise"}, optional
        Whether a series with a NaN or an infinity gives NaN and a warning, or a ValueError.
    threads : int, optional
        The count of CPU threads. The default is every core; but one for a method of your own,
        and in each task of a Dask array.
    weights : array_like, optional
        For a weighted mean, as by holding times or multiplicities. It is 1-D or shaped as `x`.
    times : array_like, optional
        For a time average, in which ``x[i]`` holds from ``times[i]`` to ``times[i + 1]``. With
        as many times as values, the last value is left out. It is 1-D or shaped as `x`.

    Returns
    -------
    Estimate or list of Estimate
        One for each method. Results live where `x` lives: CuPy in, CuPy out. A Dask array gives
        lazy results, but is computed at once with `weights` or `times`.

    Warns
    -----
    EstimateWarning
        If some series have no interval, or one that should not be trusted.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.8, mean=10), replications=3, n=2000, seed=1)
    >>> e = gv.estimate(x)
    >>> print(e.mean.round(2), e.std_error.round(2))
    [10.16 10.09 10.05] [0.1  0.12 0.13]

    On correlated values, the classical standard error is far too small:

    >>> classical, batched = gv.estimate(x, [gv.Classical(), gv.BatchMeans(batches=20)])
    >>> print(classical.std_error.round(2), batched.std_error.round(2))
    [0.04 0.04 0.04] [0.09 0.13 0.13]
    """
    methods = as_methods(method)
    series = as_series(x, axis)
    if weights is None and times is None:
        results = estimate_series(series, methods, backend, nan_policy, threads)
    else:
        check_linearisable(methods, "weighted means")
        results = estimate_linearised(
            weighted(series, weights, times, axis, backend, threads), methods, backend, threads
        )
        announce(results, nan_policy)
    return results if is_listlike(method) else results[0]
