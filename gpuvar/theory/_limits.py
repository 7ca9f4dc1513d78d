"""What happens as n grows."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy import special

from .._core.intervals import t_quantile
from .._methods import Area, BatchMeans, Combination, Cosine, Pooled
from .._methods.base import ENDLESS, Method, as_method, has_custom_compute
from .._processes.base import BuiltIn, Process, has_custom_path
from .._utils.params import has_user_code, is_user_class
from .._utils.validation import check_int, check_level
from ._bias import autocovariances, quadratic

_MOST_LAGS = 2**24
_LARGE = 2**54  # a rule in n is judged by how it changes from here to ENDLESS
_FAR_BEYOND = 2**200  # where one as slow as log(log(n)) has moved too


def _long_run_variance(process: Process) -> float:
    autocovariances(process, 1)
    value = getattr(process, "long_run_variance", None)
    if has_custom_path(process) and isinstance(process, BuiltIn):
        # A built-in parent's need not be that of a subclass's own paths.
        owner = next(kind for kind in type(process).__mro__ if "long_run_variance" in vars(kind))
        value = value if is_user_class(owner) else None
    if not value:
        raise ValueError(f"limits need a positive long_run_variance, and {process!r} has {value}")
    return float(value)


def _settled(method: Method) -> Method:
    """What its rules in n come to: numbers, a count of batches, or else they go on changing."""
    method = as_method(method)
    early, late = method._at_length(_LARGE), method._at_length(ENDLESS)
    if early is late or early == late:
        return late if late == method._at_length(_FAR_BEYOND) else method
    if isinstance(late, BatchMeans | Area) and isinstance(early, BatchMeans | Area):
        as_counts = [
            dataclasses.replace(each, batches=each._cut(n)[0], batch_size=None)
            for each, n in ((early, _LARGE), (late, ENDLESS))
        ]
        return as_counts[0] if as_counts[0] == as_counts[1] else method
    return method


def _is_consistent(method: Method) -> bool:
    """Whether its rule makes both the batches and their count grow for ever, or its terms."""
    early, late = method._at_length(_LARGE), method._at_length(ENDLESS)
    if isinstance(early, Cosine) and isinstance(late, Cosine):
        first, last = int(early.terms or 0), int(late.terms or 0)
    else:
        first, last = early._span(_LARGE) or 0, late._span(ENDLESS) or 0
    is_plain = not has_user_code(method) and not isinstance(method, Combination)
    return is_plain and first < last < 0.99 * first * (ENDLESS // _LARGE)


def _limit(process: Process, method: Method) -> tuple[float, float]:
    """The limits of E[V] and of the degrees of freedom."""
    method, sigma2 = _settled(method), _long_run_variance(process)
    if method._has_rule():
        if not _is_consistent(method) or getattr(method, "dof", None):
            raise ValueError(f"no limit is known for {method!r}: give it a fixed count or size")
        return sigma2, np.inf
    span = method._span(ENDLESS)
    if span is not None and span == method._span(2 * ENDLESS):
        plan, form = quadratic(method, ENDLESS)
        if plan.centred_on_mean:
            weights = form.limiting_lag_weights()
            mean = float(weights @ autocovariances(process, len(weights)))
            return max(mean, 0.0), getattr(method, "dof", None) or np.inf
    if isinstance(method, Cosine) and not has_custom_compute(method):
        return sigma2, float(method.terms or np.inf)
    inner = method.method if isinstance(method, Pooled) else method
    if isinstance(inner, BatchMeans | Area):
        # With the count of batches fixed, V tends to sigma^2 times chi-square over its dof.
        return sigma2, quadratic(method, 2 * int(inner.batches or 1))[0].dof
    raise ValueError(
        f"no limit is known for {method!r}: it takes a quadratic form about the mean with a fixed "
        "batch size or bandwidth, or batch means, areas or cosines with a fixed count"
    )


def _grows(method: Method) -> bool:
    method = _settled(method)
    if method._has_rule() or isinstance(method, Cosine):
        return True
    return method._span(ENDLESS) != method._span(2 * ENDLESS)


def limiting_coverage(process: Process, method: Method, level: float = 0.95) -> float:
    """The coverage as n grows.

    Parameters
    ----------
    process : Process
        A stationary process with known autocovariances and long-run variance.
    method : Method
        A quadratic form with a fixed batch size or bandwidth, or a rule in n for one; or batch
        means, areas or cosines with a fixed count.
    level : float, optional
        The confidence level.

    Returns
    -------
    float
        The limit. Where the batches grow with n, as with a fixed count of them, it is `level`.

    Examples
    --------
    >>> import gpuvar as gv
    >>> round(gv.theory.limiting_coverage(gv.AR(0.9), gv.BatchMeans(batch_size=20)), 3)
    0.866
    >>> gv.theory.limiting_coverage(gv.AR(0.9), gv.BatchMeans(batches=20))
    0.95
    """
    level = check_level(level)
    mean, dof = _limit(process, method)
    if _grows(method):
        return level
    reach = t_quantile(dof, level) * math.sqrt(mean / _long_run_variance(process))
    return float(2 * special.ndtr(reach) - 1)


def limiting_half_length(
    process: Process, method: Method, level: float = 0.95
) -> tuple[float, float]:
    """How long the interval is as n grows.

    Parameters
    ----------
    process, method, level
        As in `limiting_coverage`.

    Returns
    -------
    mean, variance : float
        The limits of the mean and the variance of sqrt(n) times the half-length.

    Examples
    --------
    >>> import gpuvar as gv
    >>> mean, variance = gv.theory.limiting_half_length(gv.Normal(), gv.BatchMeans(batches=10))
    >>> round(mean, 2), round(variance, 2)
    (2.2, 0.28)
    """
    level = check_level(level)
    mean, dof = _limit(process, method)
    scale = t_quantile(dof, level) * math.sqrt(mean)
    if dof == np.inf or not _grows(method):
        return scale, 0.0
    shrink = math.sqrt(2 / dof) * float(special.poch(dof / 2, 0.5))
    return scale * shrink, scale**2 * (1 - shrink**2)


def overlapping_correlation(first: int, second: int) -> float:
    """The asymptotic correlation of overlapping batch means at two batch sizes.

    It is Pedrosa and Schmeiser's (1993), and does not depend on the process.

    Parameters
    ----------
    first, second : int
        The batch sizes, in either order.

    Returns
    -------
    float
        The correlation of the two estimates.

    Examples
    --------
    >>> import gpuvar as gv
    >>> gv.theory.overlapping_correlation(10, 40)
    0.6875
    """
    small, large = sorted((check_int("first", first), check_int("second", second)))
    return math.sqrt(small / large) * (1 + (large - small) / (2 * large))


def optimal_batch_size(process: Process, n: int) -> float:
    """The batch size that gives overlapping batch means the least asymptotic MSE.

    Parameters
    ----------
    process : Process
        A stationary process with known autocovariances and long-run variance.
    n : int
        The length of the series.

    Returns
    -------
    float
        The batch size, not rounded.

    Examples
    --------
    >>> import gpuvar as gv
    >>> round(gv.theory.optimal_batch_size(gv.AR(0.9), 10_000), 1)
    111.4
    """
    n, sigma2, lags = check_int("n", n), _long_run_variance(process), 1024
    while lags <= _MOST_LAGS:
        terms = np.arange(lags) * autocovariances(process, lags)
        if np.abs(terms[lags // 2 :]).sum() <= 1e-10 * np.abs(terms).sum():
            return float(1 + (1.5 * n * (2 * terms.sum() / sigma2) ** 2) ** (1 / 3))
        lags *= 4
    raise ValueError(f"the autocovariances of {process!r} do not die out in {_MOST_LAGS} lags")
