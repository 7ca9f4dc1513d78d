"""Several runs of one system, laid end to end as one series, and split again.

An estimand is linearised on the joined series, and so at the pooled estimate. Its influence series
keeps the `run_lengths`, by which the runner splits it, estimates each run and pools the results.
"""

import bisect
import functools
import itertools
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backends.device import array_namespace, device_context
from .._utils.arithmetic import ceil_div
from .._utils.optional import is_instance_of
from .._utils.type_aliases import Array
from .arrays import move_axis
from .series import Axis, Series
from .transformed import Transformed, computed_on_demand


class RunGroups(NamedTuple):
    """Each group holds adjacent runs of one length, along the batch axis `axis`."""

    groups: Sequence[Series]
    axis: int


def _concatenate(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else array_namespace(parts[0]).concatenate(parts, axis=1)


def _flat(labels: Any) -> Any:
    return labels.to_flat_index() if hasattr(labels, "to_flat_index") else labels


def label_values(run_lengths: Any, index: Any) -> Any:
    """Pairs a pandas index of joined runs with their numbers, so that orders can be compared."""
    runs = np.repeat(np.arange(len(run_lengths)), run_lengths)
    return sys.modules["pandas"].MultiIndex.from_arrays([runs, _flat(index)])


class JoinedRuns(Series):
    is_copied = True

    def __init__(self, runs: RunGroups) -> None:
        self.runs = runs
        first = runs.groups[0]
        self._arrays = [move_axis(group.array, runs.axis, -2) for group in runs.groups]
        shapes = [array.shape[-2:] for array in self._arrays]
        self.run_lengths = np.repeat([n for _, n in shapes], [count for count, _ in shapes])
        self._edges = [0, *itertools.accumulate(count * n for count, n in shapes)]
        axes = [axis for i, axis in enumerate(first.axes) if i != runs.axis]
        self._set_layout((*self._arrays[0].shape[:-2], self._edges[-1]), axes, first.name)
        self.on_device, self.device_ref = first.on_device, first.device_ref
        self.input_warnings = tuple(r for group in runs.groups for r in group.input_warnings)

    @functools.cached_property
    def time_labels(self) -> Any:
        """Pairs the labels of the runs with those of their times, if either has any."""
        (group, *others), axis = self.runs
        labels = group.axes[axis].labels, group.time_labels
        if others or "pandas" not in sys.modules or all(part is None for part in labels):
            return None
        sizes = group.shape[axis], group.n
        parts = [range(n) if part is None else part for part, n in zip(labels, sizes, strict=True)]
        return sys.modules["pandas"].MultiIndex.from_product(list(map(_flat, parts)))

    @property
    def array(self) -> Array:
        return self.take(0, self.count).reshape(*self.shape, self.n)

    def _take_from_group(self, i: int, start: int, stop: int, begin: int, end: int) -> Array:
        """The times from `begin` up to `end` count from the start of the i-th group."""
        array, n = self._arrays[i], self._arrays[i].shape[-1]
        first, last = begin // n, ceil_div(end, n)
        times, count = slice(begin - first * n, end - first * n), last - first
        if count == 1:
            return computed_on_demand(Series(array[..., first, times])).take(start, stop)
        runs = computed_on_demand(Series(array[..., first:last, :]))
        return runs.take(start * count, stop * count).reshape(stop - start, count * n)[:, times]

    def take(self, start: int, stop: int, times: slice = slice(None)) -> Array:
        (begin, end, _), edges = times.indices(self.n), self._edges
        parts = [
            self._take_from_group(
                i, start, stop, max(begin - edges[i], 0), min(end, edges[i + 1]) - edges[i]
            )
            for i in range(bisect.bisect_right(edges, begin) - 1, bisect.bisect_left(edges, end))
        ]
        return _concatenate(parts)


def _runs_first(series: Series) -> list[Array]:
    if series.run_lengths is None:
        return [series.array[None]]
    groups, axis = split_runs(series)
    return [move_axis(group.array, axis, 0) for group in groups]


def join_list(runs: Sequence[Series]) -> JoinedRuns:
    """Joins runs that were read one by one. Adjacent runs of one length are stacked."""
    groups, parts = [], itertools.chain.from_iterable(map(_runs_first, runs))
    for _, same_length in itertools.groupby(parts, lambda array: array.shape[-1]):
        arrays = list(same_length)
        with device_context(runs[0].device_ref):
            join = np.ma.concatenate if any(map(np.ma.isMaskedArray, arrays)) else np.concatenate
            stacked = arrays[0] if len(arrays) == 1 else join(arrays)
        groups.append(Series(stacked, [Axis("chain"), *runs[0].axes], runs[0].name))
    joined = JoinedRuns(RunGroups(groups, 0))
    by_cause = {record.cause: record for run in runs[::-1] for record in run.input_warnings}
    joined.input_warnings = tuple(by_cause.values())
    indexes = [run.time_labels for run in runs if run.run_lengths is None]
    if len(indexes) == len(runs) > 1 and all(is_instance_of(i, "pandas", "Index") for i in indexes):
        joined.time_labels = label_values(joined.run_lengths, indexes[0].append(indexes[1:]))
    return joined


def _group(series: Series, offset: int, count: int, n: int) -> Series:
    """Returns `count` runs of n values, from the time `offset` on, along a new last batch axis."""
    shape = (*series.shape, count, n)
    if type(series) is Series:
        return Series(series.array[..., offset : offset + count * n].reshape(shape))

    def take(start: int, stop: int, times: slice) -> Array:
        if times.stop - times.start < n:  # Only long runs are read in slices, so these are few.
            runs = (divmod(row, count) for row in range(start, stop))
            starts = ((i, offset + k * n) for i, k in runs)
            rows = [
                series.take(i, i + 1, slice(t + times.start, t + times.stop)) for i, t in starts
            ]
            return array_namespace(rows[0]).concatenate(rows)
        first, last = start // count, ceil_div(stop, count)
        start, stop = start - first * count, stop - first * count
        if last - first == 1:
            run_times = slice(offset + start * n, offset + stop * n)
            return series.take(first, last, run_times).reshape(-1, n)
        return series.take(first, last, slice(offset, offset + count * n)).reshape(-1, n)[
            start:stop
        ]

    group = Transformed(series, take, shape)
    group.run_lengths = None
    return group


def first_values(series: Series, count: int, rows: int, runs: int) -> Array:
    """Returns `count` values from the start of the first runs and rows, as (rows, runs, count)."""
    groups, axis = split_runs(series)
    parts = []
    with device_context(series.device_ref):
        for group in groups:
            if runs > 0:
                heads = move_axis(group.array, axis, -2)[..., :runs, :count]
                size = heads.shape[-2]
                values = computed_on_demand(Series(heads)).take(0, rows * size)
                parts.append(values.reshape(rows, size, count))
                runs -= size
        return _concatenate(parts)


def split_runs(series: Series) -> RunGroups:
    """Returns the runs of a series that has `run_lengths`."""
    if isinstance(series, JoinedRuns):
        return series.runs
    assert series.run_lengths is not None
    groups, offset = [], 0
    for n, same_length in itertools.groupby(series.run_lengths.tolist()):
        count = len(list(same_length))
        groups.append(_group(series, offset, count, n))
        groups[-1].axes = [*series.axes, Axis("chain")]
        offset += count * n
    return RunGroups(groups, len(series.shape))
