"""`quantile`. Its influence series is the indicator that a value is at or below the quantile."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack, overload

import numpy as np

from .._backends.device import array_namespace
from .._core.data import EstimateData, IntervalMap, computing_on
from .._core.intervals import confidence_bounds, temper
from .._core.options import CallOptions, check_options
from .._core.result import Estimate
from .._inputs.runs import Runs, read_runs
from .._inputs.transformed import Transformed, computed_on_demand
from .._methods.base import MethodLike, plan_for
from .._utils.arithmetic import min_sum_sq, underflows, zero_or_nan
from .._utils.flags import Flag
from .._utils.type_aliases import Array, InputArray, WeightKeywords
from .._utils.validation import as_list, check_probability, is_listlike
from .base import Estimand, LinearisedEstimand, run_estimands
from .order_statistics import OrderStatistics, sort_series
from .weighted import mean_estimand

_CHANCE_OF_AN_EMPTY_HALF = 0.01


@dataclass(frozen=True)
class _OrderStatisticInterval(IntervalMap):
    """If the indicator's mean m has the interval [m - a, m + b], the quantile's interval runs from
    the order statistic at p - b to the one at p + a."""

    stored_name = "order statistics"
    p: float
    sorted_values: Array  # All the quantiles of a call share this, and the next.
    cumulative_weights: Array | None = None
    is_tempered: bool = True  # It is not in the pickles of version 0.2.

    def ess(self) -> Array:
        return self.parts[0].ess()

    def _probability_bounds(self, indicator: EstimateData, level: float) -> tuple[Array, Array]:
        low, high, _ = confidence_bounds(indicator, level)
        fraction = indicator.point_estimate
        return self.p - (high - fraction), self.p + (fraction - low)

    def flags(self, level: float) -> dict[Flag, Array]:
        """The tail is judged by the indicator's plain interval, which reaches further."""
        low, high = self._probability_bounds(self.parts[0], level)
        return {Flag.SPARSE_TAIL: self.parts[0].xp.asarray((low < 0) | (high > 1))}

    def bounds(self, level: float) -> tuple[Array, Array]:
        (indicator,) = self.parts
        order_statistics = OrderStatistics(self.sorted_values, self.cumulative_weights)
        low, high = self._probability_bounds(
            temper(indicator) if self.is_tempered else indicator, level
        )
        low = order_statistics.at_or_below(indicator.xp.reshape(low, -1))
        high = order_statistics.at_or_above(indicator.xp.reshape(high, -1))
        return low.reshape(indicator.shape), high.reshape(indicator.shape)


@dataclass(frozen=True)
class _Quantile(LinearisedEstimand):
    p: float
    order_statistics: OrderStatistics
    fraction_below: Estimand  # the mean of the indicator series, which may be weighted

    def map_back(self, influence: EstimateData) -> EstimateData:
        indicator = self.fraction_below.map_back(influence)
        xp, n, shape, result = indicator.xp, indicator.n, indicator.shape, indicator.result
        error, quantile_at = xp.reshape(indicator.std_error(), -1), self.order_statistics.quantile
        std_error = (quantile_at(self.p + error) - quantile_at(self.p - error)) / 2
        # This sum of squares serves only to show which series are constant, or underflow.
        spread = self.order_statistics.values[:, -1] - self.order_statistics.values[:, 0]
        sum_sq = n * spread * spread + min_sum_sq(spread > 0)
        variance = xp.where(underflows(sum_sq, n), np.nan, n * std_error * std_error).reshape(shape)
        interval = _OrderStatisticInterval((indicator,), self.p, *self.order_statistics)
        level = (result.bounds[0].level if result.bounds else None) or 0.95
        flags = interval.flags(level)
        if Flag.CONSTANT in result.flags:
            # If the data vary, it is only the indicator that does not.
            is_stuck, varies = result.flags[Flag.CONSTANT], (spread > 0).reshape(shape)
            is_sparse = is_stuck & varies
            if (lengths := self.influence_series.run_lengths) is not None and len(lengths) > 1:
                # Among several runs, one may well see no value in the tail over its second half.
                expected = indicator.ess() * min(self.p, 1 - self.p) * lengths.min() / (2 * n)
                is_sparse &= ~(len(lengths) * xp.exp(-expected) > _CHANCE_OF_AN_EMPTY_HALF)
            flags[Flag.SPARSE_TAIL] = xp.asarray(flags[Flag.SPARSE_TAIL] | is_sparse)
            flags[Flag.CONSTANT] = xp.asarray(is_stuck & ~varies)
        return replace(
            indicator,
            mean=self.point_estimate.reshape(shape),
            sum_sq=sum_sq.reshape(shape),
            result=replace(result, long_run_variance=variance, point_estimate=None, skewness=None),
            estimand=self.name,
            can_pool=False,
            interval_map=interval,
        ).with_flags(flags, p=self.p, level=level)


def quantile_estimand(
    runs: Runs, order_statistics: OrderStatistics, p: float, options: CallOptions, times: Any = None
) -> LinearisedEstimand:
    """`order_statistics` are those of the runs, from `sort_series`."""
    series, xp = runs.series, array_namespace(order_statistics.values)
    with computing_on(order_statistics.values):
        quantiles = order_statistics.quantile(xp.full(series.count, p))
        thresholds = order_statistics.thresholds(p, quantiles)

    def take(start: int, stop: int, times: slice) -> Array:
        threshold = thresholds[start:stop, None]
        is_below = (series.take(start, stop, times) <= threshold).astype(np.float32)
        is_below[:, :1] += zero_or_nan(threshold).astype(np.float32)
        return is_below

    indicators = Runs(Transformed(series, take), runs.weights, runs.are_durations)
    below = mean_estimand(indicators, options, times)
    name = f"{p:g}-quantiles"
    return _Quantile(
        below.influence_series, quantiles, name, p, order_statistics, below, weights=below.weights
    )


@overload
def quantile(
    x: InputArray, p: float, method: MethodLike | None = None, **keywords: Unpack[WeightKeywords]
) -> Estimate[InputArray]: ...


@overload
def quantile(
    x: InputArray, p: float, method: Sequence[MethodLike], **keywords: Unpack[WeightKeywords]
) -> list[Estimate[InputArray]]: ...


@overload
def quantile(
    x: InputArray,
    p: Iterable[float],
    method: MethodLike | None = None,
    **keywords: Unpack[WeightKeywords],
) -> list[Estimate[InputArray]]: ...


@overload
def quantile(
    x: InputArray,
    p: Iterable[float],
    method: Sequence[MethodLike],
    **keywords: Unpack[WeightKeywords],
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
    weights: Any = None,
    times: Any = None,
    chain_axis: int | str | None = None,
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
    axis, backend, nan_policy, threads, weights, times, chain_axis
        As in `estimate`. With `chain_axis`, it is the quantile of all the runs' values together.

    Returns
    -------
    Estimate or list
        Its `value` is NumPy's quantile, by the method "inverted_cdf" if there are weights or times.
        Its interval's bounds are values of the series. A list of probabilities gives a list, and
        a list of methods gives an inner list. The results share one sorted copy of `x`.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (waits,) = gv.simulate(gv.MM1(0.5, 1), replications=1, n=20_000, seed=1)
    >>> e = gv.quantile(waits, 0.9)
    >>> low, high = e.interval()
    >>> print(f"{e.value:.2f}, from {low:.2f} to {high:.2f}")
    3.15, from 2.91 to 3.45
    """
    probabilities = [check_probability("p", value) for value in as_list("p", p)]
    options = check_options(method, backend, nan_policy, threads)
    runs = read_runs(x, axis, chain_axis, weights, times)
    runs = runs._replace(series=computed_on_demand(runs.series))
    for checked_method in options.methods:  # Too short a series is refused before it is sorted.
        plan_for(checked_method, (runs.weights or runs.series).n)
    order_statistics = sort_series(runs.series, runs.weights, threads)
    estimands = (
        quantile_estimand(runs, order_statistics, q, options, times) for q in probabilities
    )
    results = run_estimands(estimands, options)
    return results if is_listlike(p) else results[0]
