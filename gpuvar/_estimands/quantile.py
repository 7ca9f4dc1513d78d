"""`quantile`. Its influence series is the indicator that a value is at or below the quantile."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack, overload

import numpy as np

from .._backends.device import array_namespace
from .._core.data import EstimateData, IntervalMap, computing_on
from .._core.intervals import confidence_bounds
from .._core.options import check_options
from .._core.result import Estimate
from .._inputs import as_series
from .._inputs.series import Series
from .._inputs.transformed import (
    Transformed,
    computed_on_demand,
    empty_on_device_of,
    for_each_row_chunk,
)
from .._methods.base import MethodLike, plan_for
from .._utils.arithmetic import min_sum_sq, propagate_nan, underflows, zero_or_nan
from .._utils.array_namespace import Namespace
from .._utils.flags import Flag
from .._utils.type_aliases import Array, CommonKeywords, InputArray
from .._utils.validation import as_list, check_probability, is_listlike
from .base import LinearisedEstimand, run_estimands

# A value that makes up this fraction of a series is an atom, and not just a sampler's repeat.
_MIN_ATOM_FRACTION = 0.01


def _order_statistic(sorted_values: Array, rank: Array) -> Array:
    """Returns each row's value at a rank, which counts from 0 and is clipped to the row."""
    xp, last = array_namespace(sorted_values), sorted_values.shape[1] - 1
    index = xp.clip(xp.nan_to_num(rank), 0, last).astype(np.int64)
    return propagate_nan(sorted_values[xp.arange(len(sorted_values)), index], like=xp.sign(rank))


def _interpolate(sorted_values: Array, rank: Array) -> Array:
    """Interpolates linearly between order statistics, as NumPy's default quantile does."""
    xp = array_namespace(sorted_values)
    rank = xp.clip(rank, 0, sorted_values.shape[1] - 1)
    below, above = (_order_statistic(sorted_values, r) for r in (xp.floor(rank), xp.ceil(rank)))
    return xp.minimum(below + (rank - xp.floor(rank)) * (above - below), above)


def _count_below(xp: Namespace, values: Array, threshold: Array, is_strict: int) -> Array:
    return xp.total((values < threshold) | ((values == threshold) & (is_strict == 0)))


def _thresholds(sorted_values: Array, p: float, quantiles: Array) -> Array:
    """Returns the indicators' thresholds: the quantile, or the value before it if it lies on an
    atom whose lower edge is the nearer to p, since that edge is then the one in doubt."""
    xp, n = array_namespace(sorted_values), sorted_values.shape[1]
    rank, reach = int(p * (n - 1)), max(int(_MIN_ATOM_FRACTION * n / 2), 1)
    before, after = (
        sorted_values[:, max(rank - reach, 0)],
        sorted_values[:, min(rank + reach, n - 1)],
    )
    if not xp.on_device and not ((before == quantiles) | (after == quantiles)).any():
        return quantiles
    below = xp.fused(_count_below, sorted_values, quantiles[:, None], True)[:, 0]
    up_to = xp.fused(_count_below, sorted_values, quantiles[:, None], False)[:, 0]
    is_atom = up_to - below >= max(_MIN_ATOM_FRACTION * n, 2)
    takes_lower_edge = is_atom & (below > 0) & ((p * n - below < up_to - p * n) | (up_to == n))
    return xp.where(takes_lower_edge, _order_statistic(sorted_values, below - 1), quantiles)


@dataclass(frozen=True)
class _OrderStatisticInterval(IntervalMap):
    """If the indicator's mean m has the interval [m - a, m + b], the quantile's interval runs from
    the order statistic at p - b to the one at p + a."""

    stored_name = "order statistics"
    p: float
    sorted_values: Array  # All the quantiles of a call share it.

    def probability_bounds(self, level: float) -> tuple[Array, Array, Mapping[Flag, Array]]:
        low, high, _ = confidence_bounds(self.influence, level)
        fraction = self.influence.point_estimate
        low, high = self.p - (high - fraction), self.p + (fraction - low)
        return low, high, {Flag.SPARSE_TAIL: self.influence.xp.asarray((low < 0) | (high > 1))}

    def bounds(self, level: float) -> tuple[Array, Array, Mapping[Flag, Array]]:
        xp, shape, last = self.influence.xp, self.influence.shape, self.sorted_values.shape[1] - 1
        low, high, flags = self.probability_bounds(level)
        low = _order_statistic(self.sorted_values, xp.floor(low.reshape(-1) * last))
        high = _order_statistic(self.sorted_values, xp.ceil(high.reshape(-1) * last))
        return low.reshape(shape), high.reshape(shape), flags


@dataclass(frozen=True)
class _Quantile(LinearisedEstimand):
    p: float
    sorted_values: Array

    def map_back(self, influence: EstimateData) -> EstimateData:
        xp, n, shape, result = influence.xp, influence.n, influence.shape, influence.result
        values, error = self.sorted_values, xp.reshape(influence.std_error(), -1)
        above = _interpolate(values, (self.p + error) * (values.shape[1] - 1))
        below = _interpolate(values, (self.p - error) * (values.shape[1] - 1))
        std_error = (above - below) / 2
        # This sum of squares serves only to show which series are constant, or underflow.
        spread = values[:, -1] - values[:, 0]
        sum_sq = n * spread * spread + min_sum_sq(spread > 0)
        variance = xp.where(underflows(sum_sq, n), np.nan, n * std_error * std_error)
        interval = _OrderStatisticInterval(influence, self.p, values)
        level = (result.bounds[0].level if result.bounds else None) or 0.95
        variance, flags = variance.reshape(shape), interval.probability_bounds(level)[2]
        return replace(
            influence,
            mean=self.point_estimate.reshape(shape),
            sum_sq=sum_sq.reshape(shape),
            result=replace(result, long_run_variance=variance, point_estimate=None, skewness=None),
            estimand=self.name,
            can_pool=False,
            interval_map=interval,
        ).with_flags(flags, p=self.p, level=level)


def sort_series(series: Series, threads: int | None, chains: int = 1) -> Array:
    """Sorts the values of each series, or of each group of `chains` adjacent ones, into a row.

    A row that is not finite becomes all NaN.
    """
    sorted_values = empty_on_device_of(series, series.count // chains, chains * series.n)
    xp = array_namespace(sorted_values)

    def work(start: int, stop: int) -> None:
        rows = sorted_values[start:stop]
        rows.reshape(-1, series.n)[...] = series.take(start * chains, stop * chains)
        xp.sort_rows(rows)
        is_finite = xp.isfinite(rows[:, 0]) & xp.isfinite(rows[:, -1])
        if xp.on_device or not is_finite.all():
            rows += xp.where(is_finite, 0.0, np.nan)[:, None]

    for_each_row_chunk(series, work, threads, chains)
    return sorted_values


def quantile_estimand(series: Series, sorted_values: Array, p: float) -> LinearisedEstimand:
    """`sorted_values` comes from `sort_series`. Chains that it pools share one quantile."""
    xp, length = array_namespace(sorted_values), sorted_values.shape[1]
    with computing_on(sorted_values):
        quantiles = _interpolate(sorted_values, xp.full(len(sorted_values), p * (length - 1)))
        thresholds = xp.repeat(_thresholds(sorted_values, p, quantiles), length // series.n)

    def indicators(start: int, stop: int, times: slice) -> Array:
        threshold = thresholds[start:stop, None]
        is_below = (series.take(start, stop, times) <= threshold).astype(np.float32)
        is_below[:, :1] += zero_or_nan(threshold).astype(np.float32)
        return is_below

    return _Quantile(
        Transformed(series, indicators), quantiles, f"{p:g}-quantiles", p, sorted_values
    )


@overload
def quantile(
    x: InputArray, p: float, method: MethodLike | None = None, **keywords: Unpack[CommonKeywords]
) -> Estimate[InputArray]: ...


@overload
def quantile(
    x: InputArray, p: float, method: Sequence[MethodLike], **keywords: Unpack[CommonKeywords]
) -> list[Estimate[InputArray]]: ...


@overload
def quantile(
    x: InputArray,
    p: Iterable[float],
    method: MethodLike | None = None,
    **keywords: Unpack[CommonKeywords],
) -> list[Estimate[InputArray]]: ...


@overload
def quantile(
    x: InputArray,
    p: Iterable[float],
    method: Sequence[MethodLike],
    **keywords: Unpack[CommonKeywords],
) -> list[list[Estimate[InputArray]]]: ...


def quantile(
    x: Any,
    p: float | Iterable[float],
    method: MethodLike | Sequence[MethodLike] | None = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Any:
    """The `p`-quantile of each series in `x`, with its standard error and confidence interval.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `estimate`. A Dask array is computed at once.
    p : float or list of float
        The probabilities, each between 0 and 1.
    method : Method, callable or list of them, optional
        It estimates the error of the fraction of values that are at or below the quantile. The
        default is `Auto`.
    axis, backend, nan_policy, threads
        As in `estimate`.

    Returns
    -------
    Estimate or list
        Its `value` is NumPy's quantile, and its interval's bounds are values of the series. A list
        of probabilities gives a list, and a list of methods gives an inner list. The results
        share one sorted copy of `x`.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (waits,) = gv.simulate(gv.MM1(0.5, 1), replications=1, n=20_000, seed=1)
    >>> e = gv.quantile(waits, 0.9)
    >>> low, high = e.interval()
    >>> print(f"{e.value:.2f}, from {low:.2f} to {high:.2f}")
    3.15, from 2.92 to 3.47
    """
    probabilities = [check_probability("p", value) for value in as_list("p", p)]
    options = check_options(method, backend, nan_policy, threads)
    series = computed_on_demand(as_series(x, axis))
    for checked_method in options.methods:
        plan_for(checked_method, series.n)  # It refuses too short a series before that is sorted.
    sorted_values = sort_series(series, threads)
    estimands = (quantile_estimand(series, sorted_values, value) for value in probabilities)
    results = run_estimands(estimands, options)
    return results if is_listlike(p) else results[0]
