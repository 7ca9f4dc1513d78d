"""What an estimand is, and the one runner that turns it into results and warnings."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._core.data import EstimateData, computing_on
from .._core.emit import emit_warnings
from .._core.engine import BlockCallback, estimate_series
from .._core.flags import warning_records
from .._core.options import CallOptions
from .._core.pooling import pool_chains
from .._core.result import Estimate
from .._inputs.series import Series
from .._methods import Regenerative
from .._methods.base import Method, has_custom_compute
from .._methods.plan import FixedBounds
from .._utils.arithmetic import propagate_nan
from .._utils.flags import WarningRecord
from .._utils.type_aliases import Array, NanPolicy


@dataclass(frozen=True)
class Estimand:
    """A quantity to estimate for each series. This base class stands for the mean.

    To first order, the estimate has the same error as the mean of its influence series, so any
    method can give its standard error. The mean's influence series is the data itself.
    """

    influence_series: Series

    def map_back(self, influence: EstimateData) -> EstimateData:
        """Turns the result for the mean of the influence series into that for the estimand."""
        return influence


@dataclass(frozen=True)
class LinearisedEstimand(Estimand):
    """An estimand whose interval is that of its influence series, moved to its point estimate."""

    point_estimate: Array  # with a value for each row of the influence series
    name: str  # in the plural, such as "weighted means"

    def map_back(self, influence: EstimateData) -> EstimateData:
        xp, result = influence.xp, influence.result
        point = propagate_nan(self.point_estimate.reshape(influence.shape), like=influence.mean)

        def move(value: Array) -> Array:
            return point + (value - influence.mean)

        if result.point_estimate is not None:
            result = replace(result, point_estimate=move(result.point_estimate))
        bounds = (FixedBounds(move(low), move(high), level) for low, high, level in result.bounds)
        result = replace(result, bounds=tuple(bounds)).map(xp.asarray)
        mean = xp.asarray(point)
        return replace(influence, mean=mean, result=result, estimand=self.name, can_pool=False)


def check_linearisable(methods: Iterable[Method], name: str) -> None:
    for method in methods:
        if isinstance(method, Regenerative) and not has_custom_compute(method):
            raise ValueError(
                f"{method!r} cannot give {name}. Their error comes from an influence series, "
                "which does not show the returns to its state: use another method"
            )


def evaluate_estimand(
    estimand: Estimand,
    options: CallOptions,
    chain_axis: int | None = None,
    on_block: BlockCallback | None = None,
) -> list[EstimateData]:
    """Returns a plain result for each method, and never warns.

    The chains along `chain_axis` are pooled before the result is mapped back, so they must share
    one point estimate.
    """
    series = estimand.influence_series
    if isinstance(estimand, LinearisedEstimand):
        check_linearisable(options.methods, estimand.name)
    results = estimate_series(series, options.methods, options.backend, options.threads, on_block)
    if chain_axis is not None:
        results = [pool_chains(data, chain_axis) for data in results]
    with computing_on(series.device_ref):
        return [estimand.map_back(data) for data in results]


def _warn_of_block(
    nan_policy: NanPolicy, total: int, results: list[EstimateData], corner: Sequence[int]
) -> None:
    records = warning_records(*results)
    emit_warnings(records, results[0].axes, nan_policy, corner=corner, total=total)


def run_estimands(estimands: Iterable[Estimand], options: CallOptions) -> list[Any]:
    """Returns an Estimate for each estimand, or a list if the user gave a list of methods.

    The estimands must be of series of one shape. Their warnings are emitted together, each once.
    """
    by_estimand: list[list[EstimateData]] = []
    records: list[WarningRecord] = []
    for estimand in estimands:
        series = estimand.influence_series
        on_block = functools.partial(_warn_of_block, options.nan_policy, series.count)
        by_estimand.append(evaluate_estimand(estimand, options, on_block=on_block))
        # A Dask array's series are warned of later, as each block is computed.
        records += [] if series.is_lazy else warning_records(*by_estimand[-1])
    emit_warnings([*records, *series.input_warnings], series.axes, options.nan_policy)
    estimates: list[list[Estimate]] = [
        [Estimate(data) for data in results] for results in by_estimand
    ]
    return estimates if options.returns_list else [only for (only,) in estimates]


def run_estimand(estimand: Estimand, options: CallOptions) -> Any:
    """Returns an Estimate, or a list of them if the user gave a list of methods."""
    return run_estimands([estimand], options)[0]
