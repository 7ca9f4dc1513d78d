"""`estimate`: the mean of each series."""

from collections.abc import Sequence
from typing import Any, Unpack, overload

from .._core.options import check_options
from .._core.result import Estimate
from .._inputs.runs import read_runs
from .._methods.base import MethodLike
from .._utils.type_aliases import InputArray, WeightKeywords
from .base import run_estimand
from .weighted import mean_estimand


@overload
def estimate(
    x: InputArray, method: MethodLike | None = None, **keywords: Unpack[WeightKeywords]
) -> Estimate[InputArray]: ...


@overload
def estimate(
    x: InputArray, method: Sequence[MethodLike], **keywords: Unpack[WeightKeywords]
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
    chain_axis: int | str | None = None,
) -> Estimate | list[Estimate]:
    """The mean of each series in `x`, with its long-run variance and confidence interval.

    Parameters
    ----------
    x : array_like, table or labelled array
        One series or many, of real numbers. Every axis but that of time is a batch axis.
    method : Method, callable or list of them, optional
        How to estimate the long-run variance; `Auto` by default. A list takes one pass.
    axis : int or str, optional
        The axis of time, or its name. By default it is an array's last axis, a table's rows,
        or an xarray's "draw" if it has one.
    backend : {"auto", "native", "numpy", "cuda", "cupy"}, optional
        The code that runs. "auto" works where `x` lives, with the compiled kernels if they are
        there. Only the last two, which use a GPU, can take data that are on one.
    nan_policy : {"propagate", "raise"}, optional
        Whether a series with a NaN or an infinity gives NaN and a warning, or a ValueError.
    threads : int, optional
        The number of CPU threads. By default every core is used, but only one thread runs a
        method of your own, or a task of a Dask array.
    weights : array_like, optional
        For a weighted mean, as by holding times or multiplicities. It is 1-D, or shaped as `x`,
        or the name of a column of `x`. For a list of runs it may be a list too.
    times : array_like, optional
        For a time average, in which ``x[i]`` holds from ``times[i]`` to ``times[i + 1]``. With
        as many times as values, the last value is left out. It is given as `weights` is.
    chain_axis : int or str, optional
        The axis of `x` that holds independent runs of one system, or the name of a dimension,
        column or index level that labels them. For a list of runs, whose lengths may differ, it
        is 0. The runs are pooled into one result, as by `Estimate.combine`.

    Returns
    -------
    Estimate or list of Estimate
        One for each method. Results live where `x` lives: CuPy in, CuPy out. A Dask array gives
        lazy results, but is computed at once with `weights`, `times` or `chain_axis`.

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
    options = check_options(method, backend, nan_policy, threads)
    runs = read_runs(x, axis, chain_axis, weights, times)
    return run_estimand(mean_estimand(runs, options, times), options)
