"""Statistics of the bridges of adjacent batches. A row has `count` of them, or as many as fit.

A segment of a long batch walks its part of the bridge from zero, and the merge lifts it into place.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from .._utils.type_aliases import Array
from .base import KernelCall, MergeableStatistic, Rows, Statistic
from .batches import covered, split
from .partition import Centre, Partition, SegmentRequest, SegmentResults
from .quadratic_forms import Bridges, MatrixTerm

# A rise of this share of a bridge's reach is rounding error, and the earlier peak keeps its place.
_TIE = 1e-12


@dataclass(frozen=True)
class _WalkPeak(Statistic):
    """The last height, the highest and its first place from 1, and the lowest."""

    def evaluate(self, rows: Rows) -> Array:
        xp, walk = rows.xp, rows.xp.cumsum(-rows.centred, axis=1)
        top, bottom = walk.max(axis=1), walk.min(axis=1)
        place = xp.first_true(walk >= (top - _TIE * xp.maximum(top, -bottom))[:, None], 1)
        return walk[:, -1], top, place + 1.0, bottom

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WalkPeak<T>", n, outputs=4)]


@dataclass(frozen=True)
class _WalkMoments(Statistic):
    """The last height; then the sums of the heights, and of their squares, times 1, u and u^2."""

    size: int  # u is the place over this

    def evaluate(self, rows: Rows) -> Array:
        xp, walk = rows.xp, rows.xp.cumsum(-rows.centred, axis=1)
        powers = xp.asarray((np.arange(1, rows.n + 1) / self.size) ** np.arange(3)[:, None])
        return walk[:, -1], *(xp.vecdot(v, power) for v in (walk, walk * walk) for power in powers)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WalkMoments<T>", n, period=self.size, outputs=7)]


@dataclass(frozen=True)
class _OfBridges(MergeableStatistic):
    count: int
    size: int

    @abstractmethod
    def _walk(self) -> Statistic:
        """What to find of a part of a bridge. Its first output is the last height."""

    @abstractmethod
    def _of_walks(self, results: SegmentResults, floors: Array, outputs: list[Array]) -> Array:
        """From the heights at which the parts begin and their other outputs, by batch and part."""

    def _bridges(self, rows: Rows) -> Array:
        """T_j for j = 1 .. size - 1, as (rows, count, size - 1)."""
        batches = split(rows.centred, self.count, self.size)
        means = batches.sum(axis=2, keepdims=True) / self.size
        return rows.xp.cumsum(means - batches, axis=2)[:, :, :-1]

    def _kernel(self, name: str, n: int, table: np.ndarray | None = None) -> KernelCall:
        end = covered(n, self.count, self.size) + self.size
        return KernelCall(name, end, lag=self.size, table=table)

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        cut = Partition(covered(n, self.count, self.size), self.size)
        return [
            SegmentRequest(self, cut)
            if self.size <= longest
            else SegmentRequest(self._walk(), cut, Centre.PERIOD)
        ]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (all_,) = results
        if self.size <= longest:
            return all_.outputs[0].sum(axis=1)
        rises, *outputs = (all_.by_period(output, self.size) for output in all_.outputs)
        return self._of_walks(all_, all_.xp.exclusive_cumsum(rises), outputs)


class BridgeMaxima(_OfBridges):
    """The sum over batches of T_K^2 / (K (m - K)), where the bridge first peaks at K."""

    def evaluate(self, rows: Rows) -> Array:
        xp, bridges = rows.xp, self._bridges(rows)
        top = bridges.max(axis=2)
        tie = _TIE * xp.maximum(top, -bridges.min(axis=2))
        place = xp.first_true(bridges >= (top - tie)[:, :, None], 2) + 1.0
        peak = xp.where(top > tie, top, 0.0)
        return xp.vecdot(peak, peak / (place * (self.size - place)))

    def kernels(self, n: int) -> list[KernelCall]:
        return [self._kernel("BridgeMaxima<T>", n)]

    def _walk(self) -> Statistic:
        return _WalkPeak()

    def _of_walks(self, results: SegmentResults, floors: Array, outputs: list[Array]) -> Array:
        xp, (tops, places, bottoms) = results.xp, outputs
        tops, places = floors + tops, places + xp.asarray(results.starts[: floors.shape[2]])
        top = tops.max(axis=2)
        tie = _TIE * xp.maximum(top, -(floors + bottoms).min(axis=2))
        first = xp.first_true(tops >= (top - tie)[:, :, None], 2)
        place = xp.take_along_axis(places, first[:, :, None], axis=2)[:, :, 0]
        has_peak = (top > tie) & (place < self.size)
        return xp.where(has_peak, top * top / (place * (self.size - place)), 0.0).sum(axis=1)


@dataclass(frozen=True)
class BridgeSquares(_OfBridges):
    """The sum over batches and places of g(j / size) T_j^2, for a quadratic g."""

    coefficients: tuple[float, float, float]  # from the constant up

    def _weights(self) -> np.ndarray:
        return polynomial.polyval(np.arange(1, self.size + 1) / self.size, self.coefficients)

    def evaluate(self, rows: Rows) -> Array:
        xp, bridges = rows.xp, self._bridges(rows)
        return xp.vecdot(bridges * bridges, xp.asarray(self._weights()[:-1])).sum(axis=1)

    def kernels(self, n: int) -> list[KernelCall]:
        return [self._kernel("BridgeSquares<T>", n, self._weights())]

    def _walk(self) -> Statistic:
        return _WalkMoments(self.size)

    def _of_walks(self, results: SegmentResults, floors: Array, outputs: list[Array]) -> Array:
        xp, (a, b, c), parts = results.xp, self.coefficients, floors.shape[2]
        t, k = results.starts[:parts] / self.size, results.lengths[:parts].astype(np.float64)
        local = xp.asarray([a + t * (b + c * t), b + 2 * c * t, c + 0 * t])  # g(t + u), by powers
        sums_of_powers = xp.asarray(
            [k, k * (k + 1) / (2 * self.size), k * (k + 1) * (2 * k + 1) / (6.0 * self.size**2)]
        )
        each = zip(local, sums_of_powers, outputs[:3], outputs[3:], strict=True)
        total: Array = sum(g * (h2 + floors * (2 * h + floors * count)) for g, count, h, h2 in each)
        return total.sum(axis=2).sum(axis=1)

    def matrix_terms(self, n: int) -> list[tuple[float, MatrixTerm]]:
        return [(1.0, Bridges(self._weights(), self.count))]
