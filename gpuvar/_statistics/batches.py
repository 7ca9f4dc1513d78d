"""Sums and projections of adjacent batches. A row has `count` batches, or as many as fit.

If a batch fits in a segment, a segment holds complete batches and is treated as a short row.
Otherwise it is a part of one batch, and the merge adds up the parts. Each segment is centred on its
own mean, so the merge corrects a projection on weights w by adding sum(w) times the mean's shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.arithmetic import ceil_div
from .._utils.array_namespace import Namespace, argument_groups, total
from .._utils.type_aliases import Array
from .base import KernelCall, MergeableStatistic, Rows, Statistic, sum_arrays
from .partition import Limits, Partition, SegmentRequest, SegmentResults, segment_lengths
from .quadratic_forms import Total, WeightedTerms, Windows
from .weights import Smooth, Tabulated

# These are the widest BatchProjections and Projections in kernels/cpu/catalogue.h.
_MAX_KERNEL_TERMS = 4
_MAX_KERNEL_VECTORS = 6


def batched_length(n: int, count: int, size: int) -> int:
    """Returns how many of n values lie in the batches."""
    return min(count, n // size) * size


def split_batches(y: Array, count: int, size: int) -> Array:
    """Returns the batches of each row, as (rows, batches, size)."""
    count = min(count, y.shape[1] // size)
    return y[:, : count * size].reshape(len(y), count, size)


@dataclass(frozen=True, eq=False)
class _BasisProjections(Statistic[tuple[Array, ...]]):
    """A segment's projections on the rows of `basis`."""

    basis: np.ndarray

    def evaluate(self, rows: Rows) -> tuple[Array, ...]:
        vectors = rows.xp.asarray(self.basis[:, : rows.n], order="C")
        return tuple(rows.xp.vecdot(rows.centred, vector) for vector in vectors)

    def kernels(self, n: int) -> list[KernelCall]:
        width = 2 if len(self.basis) <= 2 else _MAX_KERNEL_VECTORS
        padded = np.vstack([self.basis[:, :n], np.zeros((-len(self.basis) % width, n))])
        return [
            KernelCall(f"Projections<T, {width}>", n, outputs=width, table=group.T.ravel())
            for group in padded.reshape(-1, width, n)
        ]

    def collect(self, outputs: Array) -> tuple[Array, ...]:
        return tuple(outputs[: len(self.basis)])


@dataclass(frozen=True, eq=False)
class _TableProjections(Statistic[tuple[Array, ...]]):
    """A segment's projection on its part of each weight vector, and then the sum of each part."""

    weights: Tabulated

    def evaluate(self, rows: Rows) -> tuple[Array, ...]:
        xp = rows.xp
        phases, phase_index = np.unique(rows.starts % self.weights.size, return_inverse=True)
        parts = xp.asarray(self.weights.at(np.add.outer(phases, np.arange(rows.n))))
        phase_index = xp.asarray(phase_index)
        projections = [xp.vecdot(rows.centred, part.take(phase_index, axis=0)) for part in parts]
        return *projections, *parts.sum(axis=2).take(phase_index, axis=1)


def _shift_projections(
    xp: Namespace, projections: Sequence[Array], weight_sums: Sequence[Array], shifts: Array
) -> list[Array]:
    pairs = zip(projections, weight_sums, strict=True)
    return [projection + shifts * weight_sum for projection, weight_sum in pairs]


def _shift_table_projections(segments: SegmentResults, size: int, shifts: Array) -> list[Array]:
    outputs = [segments.by_period(output, size) for output in segments.outputs]
    terms = len(outputs) // 2
    return _shift_projections(segments.xp, outputs[:terms], outputs[terms:], shifts)


def _mean_and_sum_sq(xp: Namespace, sums: Array, count: int) -> tuple[Array, Array]:
    mean = xp.total(sums) / count
    deviations = sums - mean
    return mean, xp.total_product(deviations, deviations)


def _total_of_segments(xp: Namespace, shifts: Array, limits: Limits) -> Array:
    return xp.total(shifts * segment_lengths(limits))


def _pool_batch_moments(
    xp: Namespace,
    moments: Sequence[Array],
    shifts: Array,
    limits: Limits,
    gain: float,
    size: int,
    count: int,
) -> tuple[Array, Array]:
    """Merges the `BatchSums` of segments that hold `count` batches in all, by Chan's update."""
    means, sum_sq = moments
    means = means + gain * shifts
    counts = segment_lengths(limits) / size
    mean = xp.total(means * counts) / count
    return mean, xp.total(sum_sq + counts * (means - mean) ** 2)


def _squared_totals(xp: Namespace, projections: Sequence[Array]) -> Array:
    return sum_arrays(xp.total(projection) ** 2 for projection in projections)


@dataclass(frozen=True, eq=False)
class BatchSums(MergeableStatistic[tuple[Array, Array]]):
    """The mean of the (weighted) batch sums, and their sum of squared deviations from it."""

    count: int
    size: int
    weights: Tabulated | None = None

    @property
    def gain(self) -> float:
        """Returns the sum of a batch's weights: what its sum gains when every value gains 1."""
        return self.size if self.weights is None else self.weights.total()

    def evaluate(self, rows: Rows) -> tuple[Array, Array]:
        xp, batches = rows.xp, split_batches(rows.centred, self.count, self.size)
        if self.weights is None:
            sums = batches.sum(axis=2)
        else:
            sums = xp.vecdot(batches, xp.asarray(self.weights.table[0]))
        mean, sum_sq = xp.fused(_mean_and_sum_sq, sums, sums.shape[1])
        return mean[:, 0], sum_sq[:, 0]

    def kernels(self, n: int) -> list[KernelCall]:
        name = "BatchSpread<T, 1>" if self.weights else "BatchSpread<T, 0>"
        table = self.weights.table[0] if self.weights else None
        end = batched_length(n, self.count, self.size)
        return [KernelCall(name, end, period=self.size, outputs=2, table=table)]

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        partition = Partition(batched_length(n, self.count, self.size), self.size)
        if self.size <= longest:
            return [SegmentRequest(self, partition)]
        if self.weights is None:
            return [SegmentRequest(None, partition)]
        bounds = Partition(self.size, self.size).bounds(longest)
        if self.weights.middle_index >= bounds[-1] - bounds[-2]:
            return [SegmentRequest(_TableProjections(self.weights), partition)]
        # The weights are flat but for corrections in a batch's first and last segments.
        corrections = np.zeros((2, longest))
        for correction, (start, stop) in zip(corrections, (bounds[:2], bounds[-2:]), strict=True):
            weights = self.weights.at(np.arange(start, stop))[0]
            correction[: stop - start] = weights - self.weights.middle
        return [SegmentRequest(_BasisProjections(corrections), partition)]

    def _long_batch_sums(self, segments: SegmentResults) -> Array:
        shifts = segments.by_period(segments.mean_shifts, self.size)
        limits = segments.limits(shifts.shape[2])
        unweighted = segments.xp.fused(_total_of_segments, shifts, limits)[:, :, 0]
        if self.weights is None:
            return unweighted
        if not isinstance(segments.statistic, _BasisProjections):
            return _shift_table_projections(segments, self.size, shifts)[0].sum(axis=2)
        sums = self.weights.middle * unweighted
        for end in (0, -1):  # A batch's first segment has the first correction, and so on.
            projections = segments.by_period(segments.outputs[end], self.size)
            sums += projections[:, :, end] + shifts[:, :, end] * segments.statistic.basis[end].sum()
        return sums

    def merge(self, results: Sequence[SegmentResults], longest: int) -> tuple[Array, Array]:
        (segments,) = results
        count = int(segments.bounds[-1] // self.size)
        if self.size <= longest:
            arrays = segments.outputs, segments.mean_shifts, segments.limits()
            mean, sum_sq = segments.xp.fused(
                _pool_batch_moments, *arrays, self.gain, self.size, count
            )
        else:
            sums = self._long_batch_sums(segments)
            mean, sum_sq = segments.xp.fused(_mean_and_sum_sq, sums, count)
        return mean[:, 0], sum_sq[:, 0]


@dataclass(frozen=True)
class BatchSpread(Statistic):
    """The sum of squared deviations of the batch sums, which is the second part of `BatchSums`."""

    sums: BatchSums

    def evaluate(self, rows: Rows) -> Array:
        return rows[self.sums][1]

    def needs(self) -> BatchSums:
        return self.sums

    def matrix_terms(self, n: int) -> WeightedTerms:
        count, size = self.sums.count, self.sums.size
        weights = self.sums.weights.table[0] if self.sums.weights else np.ones(size)
        return [(1.0, Windows(weights, size, count)), (-1 / count, Total(weights, count))]


@dataclass(frozen=True, eq=False)
class BatchProjections(MergeableStatistic):
    """The sum of (g'b)^2 over the batches b and the weight vectors g. Each g sums to zero."""

    count: int
    weights: Smooth | Tabulated

    @property
    def size(self) -> int:
        return self.weights.size

    def evaluate(self, rows: Rows) -> Array:
        xp, batches = rows.xp, split_batches(rows.centred, self.count, self.size)
        projections = (xp.vecdot(batches, g) for g in xp.asarray(self.weights.table, order="C"))
        return sum_arrays(xp.vecdot(p, p) for p in projections)

    def kernels(self, n: int) -> list[KernelCall]:
        groups = np.array_split(self.weights.table, ceil_div(self.weights.terms, _MAX_KERNEL_TERMS))
        end = batched_length(n, self.count, self.size)
        return [
            KernelCall(f"BatchProjections<T, {len(g)}>", end, period=self.size, table=g.T.ravel())
            for g in groups
        ]

    def collect(self, outputs: Array) -> Array:
        return sum(outputs[1:], outputs[0])

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        stop = batched_length(n, self.count, self.size)
        partition = None if self.size == n else Partition(stop, self.size)
        if self.size <= longest:
            return [SegmentRequest(self, partition)]
        if isinstance(self.weights, Smooth):
            return [SegmentRequest(_BasisProjections(self.weights.basis(longest)), partition)]
        return [SegmentRequest(_TableProjections(self.weights), partition)]

    def _segment_projections(self, segments: SegmentResults, longest: int) -> list[Array]:
        """Returns a (rows, batches, segments) array for each weight vector of a long batch."""
        xp, shifts = segments.xp, segments.shifts_from_period(self.size)
        if isinstance(self.weights, Tabulated):
            return _shift_table_projections(segments, self.size, shifts)
        assert isinstance(segments.statistic, _BasisProjections)
        bounds = segments.bounds[: shifts.shape[2] + 1]  # of the first batch's segments
        running_sums = np.cumsum(segments.statistic.basis, axis=1)
        basis_sums = xp.asarray(running_sums.take(np.diff(bounds) - 1, axis=1))
        outputs = [segments.by_period(output, self.size) for output in segments.outputs]
        on_basis = []
        for group in argument_groups(len(outputs)):
            on_basis += xp.fused(_shift_projections, outputs[group], [*basis_sums[group]], shifts)
        return self.weights.combine(xp, bounds[:-1], longest, on_basis)

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (segments,) = results
        xp = segments.xp
        if self.size <= longest:
            return xp.fused(total, segments.outputs[0])[:, 0]
        parts = self._segment_projections(segments, longest)
        squares = [xp.fused(_squared_totals, parts[group]) for group in argument_groups(len(parts))]
        return xp.fused(total, sum(squares[1:], squares[0])[:, :, 0])[:, 0]

    def matrix_terms(self, n: int) -> WeightedTerms:
        return [(1.0, Windows(g, len(g), self.count)) for g in self.weights.table]
