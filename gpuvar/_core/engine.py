"""From a series and methods to plain results. Nothing here warns."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from .. import _backends
from .._backends.base import Backend
from .._backends.device import device_context
from .._backends.programs import Program, required_statistics
from .._inputs.series import Axis, Series
from .._methods.base import Method, is_plan_cached, plan_for
from .._methods.plan import Plan
from .._statistics.base import MergeableStatistic
from .._utils.array_namespace import HOST
from .._utils.cache import cached
from .._utils.flags import Flag, flags_of
from .._utils.params import has_user_code
from .._utils.type_aliases import BackendName
from .._utils.validation import thread_count
from .dask_graph import lazy_results
from .data import EstimateData
from .evaluate import SeriesResults, empty_results, evaluate_plans
from .map_rows import rows_of

# It takes the results of a block of a Dask array, and the index of the block's first series.
BlockCallback = Callable[[list[EstimateData], Sequence[int]], None]


def _program(backend: Backend, plans: tuple[Plan, ...], n: int) -> Program:
    return backend.program([statistic for plan in plans for statistic in plan.statistics], n)


_cached_program = cached(_program)


def _evaluate(
    series: Series, methods: Sequence[Method], backend_name: BackendName, threads: int
) -> SeriesResults:
    """Returns results in the shape of the batch axes, where the series lives."""
    plans = tuple(plan_for(method, series.n) for method in methods)
    with device_context(series.device_ref):
        backend = _backends.for_data(backend_name, series.on_device)
        if series.count:
            # A GPU program is not cached, since its tables are on one device.
            is_cached = not backend.xp.on_device and all(
                is_plan_cached(m, series.n) for m in methods
            )
            program = (_cached_program if is_cached else _program)(backend, plans, series.n)
            results = evaluate_plans(plans, rows_of(series, program, threads))
        else:
            results = empty_results(plans, backend.xp if series.on_device else HOST, series.n)
        if len(series.shape) == 1:
            return results
        return results.map(lambda array: array.reshape(series.shape))


def _can_split_rows(methods: Sequence[Method], n: int) -> bool:
    statistics = required_statistics(
        s for method in methods for s in plan_for(method, n).statistics
    )
    are_mergeable = all(isinstance(statistic, MergeableStatistic) for statistic in statistics)
    return n > Backend.max_unsplit_length and are_mergeable


def split_by_method(
    results: SeriesResults,
    methods: Sequence[Method],
    n: int,
    axes: Sequence[Axis],
    name: object,
    input_flags: Flag,
) -> list[EstimateData]:
    return [
        EstimateData(method, n, results.mean, results.sum_sq, result, axes, name, input_flags)
        for method, result in zip(methods, results.by_method, strict=True)
    ]


def _evaluate_block(
    description: tuple[Any, ...],
    backend: BackendName,
    threads: int,
    on_block: BlockCallback | None,
    block: Series,
    corner: Sequence[int],
) -> SeriesResults:
    results = _evaluate(block, description[0], backend, threads)
    if on_block:
        on_block(split_by_method(results, *description), corner)
    return results


def estimate_series(
    series: Series,
    methods: Sequence[Method],
    backend: BackendName = "auto",
    threads: int | None = None,
    on_block: BlockCallback | None = None,
) -> list[EstimateData]:
    """Returns each method's result for the mean of the series, from one pass over the data.

    A Dask array gives lazy results, and `on_block` is then called as each block is computed.
    It takes no notice of `run_lengths`: `evaluate_estimand` pools runs.
    """
    if threads is None and (series.is_lazy or any(map(has_user_code, methods))):
        threads = 1
    thread_total = thread_count(threads)
    # The tasks of a Dask graph get these, and must not get the series itself.
    description = methods, series.n, series.axes, series.name, flags_of(series.input_warnings)

    if series.is_lazy:
        evaluate = functools.partial(_evaluate_block, description, backend, thread_total, on_block)
        results = lazy_results(series.array, evaluate, _can_split_rows(methods, series.n))
    else:
        results = _evaluate(series, methods, backend, thread_total)
    return split_by_method(results, *description)
