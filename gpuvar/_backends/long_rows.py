"""Statistics of long rows: passes over their segments, and then a merge.

The first passes centre each segment on its own mean, and yield the row's mean. Later passes
subtract a mean that those found. The partitions depend only on the length and the statistics, and
each segment is one lane's work, so neither the other rows nor the threads change a bit.
"""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from .._statistics.base import AnyStatistic, MergeableStatistic, Read, Rows, reader
from .._statistics.partition import AsShortRows, Centre, Partition, SegmentRequest, SegmentResults
from .._utils.arithmetic import min_sum_sq
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .passes import Pass, Results, Source
from .programs import Program, ProgramBackend, required_statistics

_SEGMENTS_PER_CHUNK = 2**14  # A chunk of rows holds the results of about this many segments,
_MIN_CHUNK_ROWS = 16  # unless that makes too few rows to fill a vector of lanes.
_VALUES_PER_SEGMENT = 10  # About this many are held, as its results and while they are merged.


class _LongRowBackend(ProgramBackend, Protocol):
    pass_type: type[Pass]

    @property
    def as_short_rows(self) -> AsShortRows: ...
    def longest_segment(self, n: int) -> int: ...


class _PassKey(NamedTuple):
    partition: Partition
    centre: Centre = Centre.SEGMENT


def _mean_shifts(
    xp: Namespace, pivots: Array, offsets: Array, row_pivot: Array, row_offset: Array
) -> Array:
    return (pivots - row_pivot) + offsets - row_offset


def _pool_moments(
    xp: Namespace, row_pivot: Array, moments: list[Array], starts: Array, stops: Array, n: int
) -> tuple[Array, Array, Array]:
    """Returns a row's pivot, mean_offset and sum_sq from its segments', by Chan's update."""
    pivots, offsets, sum_sq = moments
    means = (pivots - row_pivot) + offsets
    lengths = stops - starts
    row_offset = xp.total(means * lengths) / n
    shifts = means - row_offset
    between = shifts * shifts * lengths + min_sum_sq(shifts != 0)
    # Adding zero copies the pivot, which is a view of every segment's results.
    return row_pivot + 0.0, row_offset, xp.total(sum_sq + between)


class LongProgram(Program):
    """A program whose statistics share one pass for each partition and centre that they ask for."""

    backend: _LongRowBackend

    def __init__(
        self, backend: _LongRowBackend, statistics: Iterable[AnyStatistic], n: int
    ) -> None:
        super().__init__(backend, statistics, n)
        self._longest = backend.longest_segment(n)
        statistics = required_statistics(statistics)
        mergeable = [s for s in statistics if isinstance(s, MergeableStatistic)]
        self._requests = {s: s.segment_requests(n, self._longest) for s in mergeable}
        self.needs_values = len(mergeable) < len(statistics)
        self.threads_within_row = not self.needs_values
        requests = [request for group in self._requests.values() for request in group]

        # The row's moments come from a pass that is needed anyway, and one over what that leaves.
        partitions = [r.partition for r in requests if r.partition and r.centre is not Centre.ROW]
        widest = max(partitions, key=lambda partition: partition.stop, default=Partition(n))
        self._default_partition = widest if widest.stop == n else Partition(n)
        self._moment_partitions = [self._default_partition]
        if widest.stop < n and all(request.partition for request in requests):
            self._moment_partitions = [widest, Partition(n, start=widest.stop)]

        self.passes: dict[_PassKey, Pass] = {}
        for partition in self._moment_partitions:
            self._add(SegmentRequest(None, partition))
        for request in requests:
            self._add(request)
        self.scratch = _VALUES_PER_SEGMENT * sum(len(p.bounds) for p in self.passes.values())

    def _key(self, request: SegmentRequest) -> _PassKey:
        return _PassKey(request.partition or self._default_partition, request.centre)

    def _add(self, request: SegmentRequest[AnyStatistic]) -> None:
        if request.centre is Centre.PERIOD:
            self._add(SegmentRequest(None, request.partition))
        if (key := self._key(request)) not in self.passes:
            self.passes[key] = self.backend.pass_type(self.backend, key.partition, self._longest)
        if request.statistic and request.statistic not in self.passes[key].statistics:
            self.passes[key].statistics.append(request.statistic)

    def chunk_rows(self, is_copied: bool) -> int:
        if self.needs_values:
            return super().chunk_rows(is_copied)
        lanes = self.backend.chunk_rows(self._longest, is_copied)
        per_row = max(len(p.bounds) for p in self.passes.values())
        return min(max(max(lanes, _SEGMENTS_PER_CHUNK) // per_row, _MIN_CHUNK_ROWS), lanes)

    def summarise(self, x: Array, threads: int = 1) -> Rows:
        return self.summarise_read(reader(x), len(x), False, threads)

    def summarise_read(self, read: Read, count: int, is_copied: bool, threads: int) -> Rows:
        if self.needs_values and is_copied:
            return self.summarise(read(slice(None)), threads)
        source = Source(read, count, is_copied, threads)
        results = {k: p.run(source) for k, p in self.passes.items() if k.centre is Centre.SEGMENT}
        rows = self._row_moments(results, read)
        for key, later_pass in self.passes.items():
            if key.centre is Centre.ROW:
                centres = rows.pivot[:, None], rows.mean_offset[:, None]
                results[key] = later_pass.run(source, centres)
            elif key.centre is Centre.PERIOD:
                moments = self._answer(SegmentRequest(None, key.partition), results, rows)
                pivots, offsets, _ = moments.outputs
                shifts = moments.shifts_from_period(key.partition.period).reshape(count, -1)
                results[key] = later_pass.run(source, (pivots, offsets - shifts))
        for statistic, requests in self._requests.items():
            answers = [self._answer(request, results, rows) for request in requests]
            rows.computed[statistic] = statistic.merge(answers, self._longest)
        return rows

    def _answer(
        self, request: SegmentRequest[AnyStatistic], results: dict[_PassKey, Results], rows: Rows
    ) -> SegmentResults:
        key = self._key(request)
        shifts = np.empty(0)
        if request.centre is Centre.SEGMENT:
            pivots, offsets, _ = results[key][None]
            row_centre = rows.pivot[:, None], rows.mean_offset[:, None]
            shifts = rows.xp.fused(_mean_shifts, pivots, offsets, *row_centre)
        bounds, edges = self.passes[key].bounds, self.passes[key].edges
        outputs = results[key][request.statistic]
        return SegmentResults(
            rows.xp, request.statistic, bounds, edges, outputs, shifts, self.backend.as_short_rows
        )

    def _row_moments(self, results: dict[_PassKey, Results], read: Read) -> Rows:
        xp = self.backend.xp
        key, *later_keys = map(_PassKey, self._moment_partitions)
        moments, edges = results[key][None], self.passes[key].edges
        for key in later_keys:
            pairs = zip(moments, results[key][None], strict=True)
            moments = [xp.concatenate(pair, axis=1) for pair in pairs]
            edges = xp.concatenate([edges, self.passes[key].edges[1:]])
        # The pivot comes from the middle, since a row's first value is its likeliest outlier.
        pivots = moments[0]
        middle = pivots[:, pivots.shape[1] // 2, None]
        pooled = xp.fused(_pool_moments, middle, moments, edges[:-1], edges[1:], self.n)
        pivot, mean_offset, sum_sq = (column[:, 0] for column in pooled)
        return Rows(xp, self.n, pivot, mean_offset, sum_sq, read)
