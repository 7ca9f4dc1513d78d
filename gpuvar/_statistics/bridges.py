"""Statistics of the bridges of adjacent batches. A row has `count` batches, or as many as fit.

The bridge of a batch of m values is its standardized time series (Schruben 1983) without the scale:
T_j = j (the mean of the batch - the mean of its first j values), so T_0 = T_m = 0.

A segment of a long batch traces its part of the bridge as a walk from zero, W_j = -(y_1 + .. + y_j)
with y centred on the batch's mean. The merge adds the height at which each walk really begins.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from .._utils.type_aliases import Array
from .base import AnyStatistic, KernelCall, MergeableStatistic, Rows, Statistic, sum_arrays
from .batches import batched_length, split_batches
from .partition import Centre, Partition, SegmentRequest, SegmentResults
from .quadratic_forms import Bridges, WeightedTerms

# A rise of this fraction of the largest |T_j| is rounding error, so the earlier peak stands.
_TIE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class _WalkPeak(Statistic[tuple[Array, ...]]):
    """The walk's last height, its maximum, the first j that reaches that, and its minimum."""

    def evaluate(self, rows: Rows) -> tuple[Array, ...]:
        xp, walk = rows.xp, rows.xp.cumsum(-rows.centred, axis=1)
        top, bottom = walk.max(axis=1), walk.min(axis=1)
        threshold = top - _TIE_TOLERANCE * xp.maximum(top, -bottom)
        return walk[:, -1], top, xp.first_true(walk >= threshold[:, None], 1) + 1.0, bottom

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WalkPeak<T>", n, outputs=4)]


@dataclass(frozen=True)
class _WalkMoments(Statistic[tuple[Array, ...]]):
    """The walk's last height; the sums of u^p W_j for p = 0, 1, 2; and those of u^p W_j^2."""

    size: int  # u = j / size

    def evaluate(self, rows: Rows) -> tuple[Array, ...]:
        xp, walk = rows.xp, rows.xp.cumsum(-rows.centred, axis=1)
        powers = xp.asarray((np.arange(1, rows.n + 1) / self.size) ** np.arange(3)[:, None])
        return walk[:, -1], *(xp.vecdot(w, power) for w in (walk, walk * walk) for power in powers)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WalkMoments<T>", n, period=self.size, outputs=7)]


@dataclass(frozen=True)
class _BridgeStatistic(MergeableStatistic):
    count: int
    size: int

    @abstractmethod
    def _walk_statistic(self) -> AnyStatistic:
        """Returns the statistic of a long batch's segments. Its first output is the last height."""

    @abstractmethod
    def _merge_walks(self, segments: SegmentResults, origins: Array, outputs: list[Array]) -> Array:
        """Merges the walks' starting heights and other outputs, each (rows, batches, segments)."""

    def _bridges(self, rows: Rows) -> Array:
        """Returns T_j for j = 1 .. size - 1, as (rows, count, size - 1)."""
        batches = split_batches(rows.centred, self.count, self.size)
        means = batches.sum(axis=2, keepdims=True) / self.size
        return rows.xp.cumsum(means - batches, axis=2)[:, :, :-1]

    def _kernel(self, name: str, n: int, table: np.ndarray | None = None) -> KernelCall:
        # A bridge needs its batch's mean, so the kernel traces it one batch behind the data.
        end = batched_length(n, self.count, self.size) + self.size
        return KernelCall(name, end, lag=self.size, table=table)

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        partition = Partition(batched_length(n, self.count, self.size), self.size)
        if self.size <= longest:
            return [SegmentRequest(self, partition)]
        return [SegmentRequest(self._walk_statistic(), partition, Centre.PERIOD)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (segments,) = results
        if self.size <= longest:
            return segments.outputs[0].sum(axis=1)
        rises, *outputs = (segments.by_period(output, self.size) for output in segments.outputs)
        return self._merge_walks(segments, segments.xp.exclusive_cumsum(rises), outputs)


class BridgeMaxima(_BridgeStatistic):
    """The sum over batches of T_K^2 / (K (m - K)), where K is the first j that maximises T_j."""

    def evaluate(self, rows: Rows) -> Array:
        xp, bridges = rows.xp, self._bridges(rows)
        top = bridges.max(axis=2)
        tolerance = _TIE_TOLERANCE * xp.maximum(top, -bridges.min(axis=2))
        k = xp.first_true(bridges >= (top - tolerance)[:, :, None], 2) + 1.0
        peak = xp.where(top > tolerance, top, 0.0)
        return xp.vecdot(peak, peak / (k * (self.size - k)))

    def kernels(self, n: int) -> list[KernelCall]:
        return [self._kernel("BridgeMaxima<T>", n)]

    def _walk_statistic(self) -> _WalkPeak:
        return _WalkPeak()

    def _merge_walks(self, segments: SegmentResults, origins: Array, outputs: list[Array]) -> Array:
        xp = segments.xp
        tops, positions, bottoms = outputs
        tops = origins + tops
        positions = positions + xp.asarray(segments.bounds[: origins.shape[2]])
        top = tops.max(axis=2)
        tolerance = _TIE_TOLERANCE * xp.maximum(top, -(origins + bottoms).min(axis=2))
        peak_segment = xp.first_true(tops >= (top - tolerance)[:, :, None], 2)
        k = xp.take_along_axis(positions, peak_segment[:, :, None], axis=2)[:, :, 0]
        has_peak = (top > tolerance) & (k < self.size)
        return xp.where(has_peak, top * top / (k * (self.size - k)), 0.0).sum(axis=1)


@dataclass(frozen=True)
class BridgeSquares(_BridgeStatistic):
    """The Cramér-von Mises sum, over batches and j, of g(j / m) T_j^2 for a quadratic g."""

    coefficients: tuple[float, float, float]  # of g, from the constant up

    def _weights(self) -> np.ndarray:
        return polynomial.polyval(np.arange(1, self.size + 1) / self.size, self.coefficients)

    def evaluate(self, rows: Rows) -> Array:
        xp, bridges = rows.xp, self._bridges(rows)
        return xp.vecdot(bridges * bridges, xp.asarray(self._weights()[:-1])).sum(axis=1)

    def kernels(self, n: int) -> list[KernelCall]:
        return [self._kernel("BridgeSquares<T>", n, self._weights())]

    def _walk_statistic(self) -> _WalkMoments:
        return _WalkMoments(self.size)

    def _merge_walks(self, segments: SegmentResults, origins: Array, outputs: list[Array]) -> Array:
        # A segment of k values from t adds the sum of g(t + u) (origin + W)^2. Expanding both
        # factors leaves, for each power p of u, the sums of u^p, u^p W and u^p W^2.
        a, b, c = self.coefficients
        bounds = segments.bounds[: origins.shape[2] + 1]
        t = bounds[:-1] / self.size
        k = np.diff(bounds).astype(np.float64)
        taylor = segments.xp.asarray([a + t * (b + c * t), b + 2 * c * t, np.full_like(t, c)])
        power_sums = segments.xp.asarray(
            [k, k * (k + 1) / (2 * self.size), k * (k + 1) * (2 * k + 1) / (6.0 * self.size**2)]
        )
        by_power = zip(taylor, power_sums, outputs[:3], outputs[3:], strict=True)
        terms = (g * (w2 + origins * (2 * w1 + origins * w0)) for g, w0, w1, w2 in by_power)
        return sum_arrays(terms).sum(axis=2).sum(axis=1)

    def matrix_terms(self, n: int) -> WeightedTerms:
        return [(1.0, Bridges(self._weights(), self.count))]
