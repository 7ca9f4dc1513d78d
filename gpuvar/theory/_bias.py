"""Expected values, in O(n log n) and with no n x n matrix."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .._methods.base import Method, as_method
from .._methods.plan import LinearPlan
from .._processes.base import Process, as_process, is_built_in, stationary_autocovariance
from .._statistics.quadratic_forms import QuadraticForm, variance_of_weighted_sum
from .._utils.validation import check_int, check_memory

# Every value of a parameter is tried while that makes at most this many lag weights in all.
_SEARCH_VALUES = 2**23


def autocovariances(process: Process, lags: int) -> np.ndarray:
    process = as_process(process)
    check_memory(f"the theory at n={lags}", 200.0 * lags)
    gamma = stationary_autocovariance(process, lags)
    if gamma is None:
        why = "has no autocovariance of its own"
        if is_built_in(process):
            why = "has a fixed start, so is not stationary"
        raise ValueError(f"the theory needs a process's autocovariances, and {process!r} {why}")
    return gamma


def quadratic(method: Any, n: int) -> tuple[LinearPlan, QuadraticForm]:
    method = as_method(method)
    n = check_int("n", n)
    plan = method._at_length(n)._plan(n)
    form = plan.form() if isinstance(plan, LinearPlan) else None
    if form is None or not isinstance(plan, LinearPlan):
        raise ValueError(
            f"the theory needs a method that is a known quadratic form in the data, and "
            f"{method!r} is not: measure it with study() instead"
        )
    return plan, form


def target(plan: LinearPlan, gamma: np.ndarray) -> float:
    """What V estimates: n times the variance of the method's point estimate."""
    return len(gamma) * variance_of_weighted_sum(gamma, plan.point_weights)


def variance_of_mean(process: Process, n: int) -> float:
    """The exact variance of the mean of n values.

    Parameters
    ----------
    process : Process
        A stationary process with known autocovariances.
    n : int
        The length of the series.

    Returns
    -------
    float
        The variance. Times n, it tends to the long-run variance.

    Examples
    --------
    >>> import gpuvar as gv
    >>> round(100 * gv.theory.variance_of_mean(gv.AR(0.9), 100), 2)
    90.53
    """
    return variance_of_weighted_sum(autocovariances(process, check_int("n", n)))


def expected_value(process: Process, method: Method, n: int) -> float:
    """The exact mean of a method's estimate V.

    Parameters
    ----------
    process : Process
        A stationary process with known autocovariances.
    method : Method
        A quadratic form in the data.
    n : int
        The length of the series.

    Returns
    -------
    float
        E[V].

    Examples
    --------
    >>> import gpuvar as gv
    >>> round(gv.theory.expected_value(gv.AR(0.9), gv.BatchMeans(batches=10), 1000), 2)
    89.58
    """
    gamma = autocovariances(process, check_int("n", n))
    return float(quadratic(method, n)[1].lag_weights() @ gamma)


def _bias(method: Method, gamma: np.ndarray) -> float:
    plan, form = quadratic(method, len(gamma))
    return float(form.lag_weights() @ gamma / target(plan, gamma) - 1)


def relative_bias(process: Process, method: Method, n: int) -> float:
    """The exact bias of a method's estimate V, as a share of what it estimates.

    Parameters
    ----------
    process : Process
        A stationary process with known autocovariances.
    method : Method
        A quadratic form in the data.
    n : int
        The length of the series.

    Returns
    -------
    float
        E[V] over n times the true variance of the point estimate, less 1.

    Examples
    --------
    >>> import gpuvar as gv
    >>> round(gv.theory.relative_bias(gv.AR(0.9), gv.BatchMeans(batches=10), 1000), 3)
    -0.096
    """
    return _bias(method, autocovariances(process, check_int("n", n)))


def variants(method: Any, n: int, most: int, low: int = 1, high: int = 0) -> dict[int, Method]:
    """The method at each value of its parameter that suits n, thinned geometrically to `most`."""
    method, high = as_method(method), high or n
    if type(method)._with_span is Method._with_span:
        raise ValueError(
            f"method must have batches, a batch size or a bandwidth, unlike {method!r}"
        )
    values = np.arange(low, high + 1) if high - low < most else np.geomspace(low, high, most)
    found = {}
    for value in np.unique(np.rint(values)).astype(int).tolist():
        try:
            variant = method._with_parameter(value)
            variant._at_length(n)._plan(n)
        except ValueError:
            continue
        found[value] = variant
    if not found:
        raise ValueError(f"n={n} is too short for any setting of {method!r}")
    return found


def minimum_bias_parameter(process: Process, method: Method, n: int) -> int:
    """The setting of a method with the smallest absolute bias.

    Up to n = 2,896 every value is tried; beyond, a grid is refined.

    Parameters
    ----------
    process : Process
        A stationary process with known autocovariances.
    method : Method
        A quadratic form given by a count of batches, a batch size or a bandwidth, of any value.
    n : int
        The length of the series.

    Returns
    -------
    int
        The best value of the parameter that `method` is given by.

    Examples
    --------
    >>> import gpuvar as gv
    >>> gv.theory.minimum_bias_parameter(gv.AR(0.5), gv.Spectral(bandwidth=1), 100)
    25
    """
    gamma = autocovariances(process, check_int("n", n))
    most, low, high = max(32, _SEARCH_VALUES // n), 1, n
    bias = functools.cache(lambda variant: abs(_bias(variant, gamma)))
    while True:
        found = variants(method, n, most, low, high)
        values = list(found)
        best = min(values, key=lambda value: bias(found[value]))
        if high - low < most:
            return best
        step = (high / low) ** (1 / (most - 1))
        low, high = max(low, int(best / step)), min(high, int(best * step) + 1)
