"""Several runs of one system, laid end to end as one series, and split again.

An estimand is linearised on the joined series, and so at the pooled estimate. Its influence series
keeps the `run_lengths`, by which the runner splits it, estimates each run and pools the results.
"""

import bisect
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._backends.device import array_namespace, device_context
from .._utils.arithmetic import ceil_div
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


def join_list(runs: Sequence[Series]) -> JoinedRuns:
    """Joins runs that were read one by one. Adjacent runs of one length are stacked."""
    groups = []
    for _, same_length in itertools.groupby(runs, lambda run: run.n):
        arrays = [run.array[None] for run in same_length]
        with device_context(runs[0].device_ref):
            join = np.ma.concatenate if any(map(np.ma.isMaskedArray, arrays)) else np.concatenate
            stacked = arrays[0] if len(arrays) == 1 else join(arrays)
        groups.append(Series(stacked, [Axis("chain"), *runs[0].axes], runs[0].name))
    joined = JoinedRuns(RunGroups(groups, 0))
    joined.input_warnings = tuple(record for run in runs for record in run.input_warnings)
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
