"""Choosing a batch size or bandwidth from the data, and judging V itself."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._backends.device import to_host
from .._core.emit import emit_warnings
from .._core.result import Estimate
from .._methods import Spectral
from .._methods.ar_fit import lag_statistics, yule_walker
from .._methods.base import Method
from .._statistics.base import VALUES, Rows
from .._statistics.lags import lag_products
from .._utils.array_namespace import HOST, Namespace, next_fast_len
from .._utils.flags import Notice, WarningRecord
from .._utils.type_aliases import Array
from .._utils.validation import check_level, short_repr
from ..theory._bias import quadratic, variants
from ._per_row import per_row, series_of

_LARGEST_ORDER = 12
_LEAST_BATCHES = 8


class Advice(NamedTuple):
    """What `kevork_advice` returns.

    Attributes
    ----------
    method : Method
        The method to use.
    reason : str
        Why, in words.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.5), replications=10, n=600, seed=1)
    >>> method, reason = gv.diagnostics.kevork_advice(x)
    >>> method
    Spectral(bandwidth=58)
    >>> print(reason[:36])
    the fitted autocorrelations die fast
    """

    method: Method
    reason: str


def _fishman(rows: Rows) -> dict[str, Array]:
    xp, sums, size = rows.xp, rows.centred, 1
    chosen = xp.zeros(rows.count, dtype=np.int64)
    while (k := sums.shape[1]) >= _LEAST_BATCHES:
        spread = xp.squared_distance(sums, sums.sum(axis=1)[:, None] / k)
        von_neumann = 1 - xp.squared_distance(sums[:, 1:], sums[:, :-1]) / (2 * spread)
        limit = float(special.ndtri(0.95)) * ((k - 2) / (k * k - 1)) ** 0.5
        chosen = xp.where((chosen == 0) & ~(von_neumann > limit), size, chosen)
        sums, size = sums[:, : k - 1 : 2] + sums[:, 1::2], 2 * size
    return {"size": chosen}


def fishman_batch_size(
    x: Any, *, axis: int | str | None = None, backend: str = "auto"
) -> np.ndarray:
    """Fishman's (1978) batch size: doubled until von Neumann's test finds no positive correlation.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`.
    axis, backend
        As in `gpuvar.estimate`.

    Returns
    -------
    ndarray of int
        The size for each row, or -1 if the row is not finite. It is 0, with a warning, where fewer
        than 8 batches would be left.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.8), replications=3, n=4096, seed=1)
    >>> print(gv.diagnostics.fishman_batch_size(x))
    [16 32 32]
    """
    series = series_of(x, axis, _LEAST_BATCHES, "fishman_batch_size")
    sizes = per_row(series, _fishman, backend)["size"]
    facts = {"batches": _LEAST_BATCHES}
    emit_warnings([WarningRecord(Notice.BATCHES_STILL_CORRELATED, sizes == 0, facts)], series.axes)
    return sizes


def _fitted_correlations(rows: Rows, n: int, information: int) -> Array:
    """Lags 0 .. n - 1 of each row's autoregression, chosen by AIC as if from that many values."""
    xp, fits = rows.xp, yule_walker(rows, min(_LARGEST_ORDER, n // 4))
    filters = fits.at(xp, xp.argmin(fits.criterion(xp, information, 2.0), 0))[0]
    # A Yule-Walker fit has all but died out by lag 8n, so little wraps around.
    size = next_fast_len(max(8 * n, 1024))
    spectrum = 1 / xp.abs2(xp.rfft(xp.ascontiguousarray(filters.T), size))
    gamma = xp.irfft(spectrum, size)[:, :n]
    return gamma / gamma[:, :1]


class _BiasTable:
    """E[V] and its target at each setting of a method, as weights on the autocovariances."""

    def __init__(self, method: Method, n: int) -> None:
        found = variants(method, n, most=n if n <= 1024 else min(256, max(24, 2**24 // n)))
        forms = [quadratic(variant, n) for variant in found.values()]
        if not forms[0][0].centred_on_mean:
            raise ValueError(f"method must be centred on the mean, unlike {method!r}")
        of_mean = np.r_[1, 2 - 2 * np.arange(1, n) / n]
        self._values = np.array(list(found))
        self._weights = np.array([of_mean, *(form.lag_weights() for _, form in forms)]).T.copy()

    def best(self, xp: Namespace, gamma: Array) -> Array:
        expected = xp.matmul_small(xp.ascontiguousarray(gamma), xp.asarray(self._weights))
        # Rounding keeps ties, such as those of an iid fit, from being settled by noise.
        bias = xp.rint(1e9 * xp.abs(expected[:, 1:] / expected[:, :1] - 1))
        return xp.asarray(self._values)[xp.argmin(bias, 1)]


def minimum_bias_parameter(
    x: Any, method: Method, *, axis: int | str | None = None, backend: str = "auto"
) -> np.ndarray:
    """The setting of a method with the least bias, under an autoregression fitted to each row.

    Up to n = 1,024 every value is tried; beyond, it is from a grid.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`.
    method : Method
        A quadratic form about the mean, given by a count of batches, a batch size or a bandwidth,
        of any value.
    axis, backend
        As in `gpuvar.estimate`.

    Returns
    -------
    ndarray of int
        For each row, the best value of the parameter that `method` is given by; or -1 if the row is
        not finite.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.5), replications=3, n=200, seed=1)
    >>> print(gv.diagnostics.minimum_bias_parameter(x, gv.Spectral(bandwidth=1)))
    [36 20 32]
    """
    series = series_of(x, axis, 4, "minimum_bias_parameter")
    n, table = series.n, _BiasTable(method, series.n)

    def best(rows: Rows) -> dict[str, Array]:
        return {"best": table.best(rows.xp, _fitted_correlations(rows, n, n))}

    statistics = [VALUES, *lag_statistics(min(_LARGEST_ORDER, n // 4))]
    return per_row(series, best, backend, statistics)["best"]


def kevork_advice(
    x: Any, level: float = 0.95, *, axis: int | str | None = None, backend: str = "auto"
) -> Advice:
    """Kevork's (1990) choice of Tukey bandwidth, from an autoregression fitted to the data.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`. Several count as replications of one process.
    level : float, optional
        The confidence level that the method is wanted for.
    axis, backend
        As in `gpuvar.estimate`.

    Returns
    -------
    Advice
        One `gpuvar.Spectral` method for all the rows, and the reason for it.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.95), replications=10, n=200, seed=1)
    >>> gv.diagnostics.kevork_advice(x).method
    Spectral(bandwidth=182)
    """
    series, level = series_of(x, axis, 16, "kevork_advice"), check_level(level)
    n, lags = series.n, min(_LARGEST_ORDER, series.n // 4)
    products = lag_products(lags)

    def correlations(rows: Rows) -> dict[str, Array]:
        return {str(lag): rows[products][:, lag] / rows.sum_sq for lag in range(lags)}

    found = per_row(series, correlations, backend, [products])
    each = np.array([np.ravel(found[str(lag)]) for lag in range(lags)]).T
    each = each[np.isfinite(each).all(axis=1)]
    if not len(each):
        raise ValueError("kevork_advice needs a row that is finite and not constant")
    pooled = Rows(HOST, n, np.zeros(1), np.zeros(1), np.ones(1))
    pooled.computed[products] = each.mean(axis=0)[None]
    rho = _fitted_correlations(pooled, n, n)
    memory = int(np.argmax(np.r_[rho[0], 0] < 0.05))
    if memory > n / 20 and rho.min() > -0.05 and rho[0, 1] > 0.7:
        share = 0.87 if level < 0.925 else 0.91
        reason = (
            f"the fitted autocorrelations are high and slow (above 0.05 up to lag {memory - 1}), "
            f"so only a very wide window, {share} n, comes near the level"
        )
        note = "" if level in (0.9, 0.95) else "; that share was found for levels 0.90 and 0.95"
        return Advice(Spectral(bandwidth=round(share * n)), reason + note)
    bandwidth = int(_BiasTable(Spectral(bandwidth=1), n).best(HOST, rho)[0])
    shape = "oscillate" if rho.min() <= -0.05 else f"die fast (below 0.05 by lag {memory})"
    note = "" if n > 500 else "; with n at most 500 it may still undercover"
    reason = f"the fitted autocorrelations {shape}, so the bandwidth of least bias will do{note}"
    return Advice(Spectral(bandwidth=bandwidth), reason)


def variance_interval(estimate: Estimate, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """A chi-square interval for the long-run variance itself.

    Parameters
    ----------
    estimate : Estimate
        It gives V and its degrees of freedom.
    level : float, optional
        The confidence level.

    Returns
    -------
    low, high : ndarray
        The ends for each series. They are NaN where V is negative, or the method gives no finite
        degrees of freedom.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> low, high = gv.diagnostics.variance_interval(gv.estimate(x, gv.BatchMeans(batches=40)))
    >>> print(low.round(1), high.round(1))
    2.1 5.3
    """
    if not isinstance(estimate, Estimate):
        raise TypeError(f"estimate must be a result of estimate(), not {short_repr(estimate)}")
    tail, estimate = (1 - check_level(level)) / 2, estimate.compute()
    variance, dof = to_host(estimate.long_run_variance), to_host(estimate.dof)
    distinct, place = np.unique(dof, return_inverse=True)
    with np.errstate(invalid="ignore"):
        variance = np.where(variance >= 0, variance, np.nan)
        low, high = ((distinct / special.chdtri(distinct, p))[place] for p in (tail, 1 - tail))
    return variance * low.reshape(dof.shape), variance * high.reshape(dof.shape)
