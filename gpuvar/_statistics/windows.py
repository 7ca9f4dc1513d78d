"""Statistics of windows that slide along the row.

In a segment their running sums start from zero. The merge adds the true starts, by a scan.
"""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Namespace, next_fast_len
from .._utils.type_aliases import Array
from .base import KernelCall, MergeableStatistic, Rows, Statistic
from .partition import Centre, Partition, SegmentRequest, SegmentResults
from .quadratic_forms import MatrixTerm, Toeplitz, Windows
from .weights import Weights, turns


@dataclass(frozen=True)
class _TrailingSums(Statistic):
    """At each time, the sum of the last `size` values, or of as many as there are."""

    size: int

    def evaluate(self, rows: Rows) -> Array:
        changes = rows.with_lagged(rows.xp.subtract, self.size)
        return rows.xp.cumsum(changes, axis=1, out=None if rows.xp.on_device else changes)


@dataclass(frozen=True)
class _SegmentWindows(Statistic):
    """The sum of squares and the total of every `step`-th trailing sum, and the last of all."""

    size: int
    step: int

    def evaluate(self, rows: Rows) -> Array:
        sums = rows[_TrailingSums(self.size)]
        counted = sums[:, self.step - 1 :: self.step]
        return rows.xp.vecdot(counted, counted), counted.sum(axis=1), sums[:, -1]

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WindowSquares<T, kSegment>", n, self.size, self.step, outputs=3)]

    def sweep(self, stop: int, start: int = 0) -> SegmentRequest:
        return SegmentRequest(self, Partition(stop, self.step, self.size, start), Centre.ROW)


def _squares(xp: Namespace, outputs: Sequence[Array], at_starts: Array, counts: Array) -> Array:
    """Each segment's sum of squares of so many windows, if its running sum begins at that value."""
    squares, totals, _ = outputs
    return squares + at_starts * (2 * totals + counts * at_starts)


def _whole_windows(
    xp: Namespace, outputs: Sequence[Array], ends: Sequence[Array], size: int, step: int
) -> Array:
    (starts, stops), changes = ends, outputs[2]
    at_starts = xp.exclusive_cumsum(changes)
    first = xp.where(stops == size, (at_starts + changes) ** 2, 0.0)
    later = _squares(xp, outputs, at_starts, xp.floor((stops - starts) / step))
    return xp.total(xp.where(starts < size, first, later))


def _trailing_windows(
    xp: Namespace, outputs: Sequence[Array], ends: Sequence[Array], is_tail: int
) -> Array:
    """A window that overhangs the end holds the last whole one, less what has left that."""
    at_starts = xp.exclusive_cumsum(outputs[2]) - is_tail * xp.total(outputs[2])
    return xp.total(_squares(xp, outputs, at_starts, ends[1] - ends[0]))


def _tukey_products(
    xp: Namespace, outputs: Sequence[Array], starts: Array, bandwidth: int
) -> Array:
    products, plain, with_cos, with_sin, own, own_cos, own_sin = outputs
    # Each segment measures its angles from its own start.
    angles = np.pi / bandwidth * (starts - 2 * bandwidth * xp.floor(starts / (2 * bandwidth)))
    cos, sin = xp.cos(angles), xp.sin(angles)
    real = xp.exclusive_cumsum(with_cos * cos - with_sin * sin)
    imaginary = xp.exclusive_cumsum(with_cos * sin + with_sin * cos)
    products = products + xp.exclusive_cumsum(plain) * own
    products += real * (own_cos * cos - own_sin * sin)
    products += imaginary * (own_cos * sin + own_sin * cos)
    return xp.total(products)


@dataclass(frozen=True)
class WindowSquares(MergeableStatistic):
    """The sum of squared sums of every `step`-th whole window."""

    size: int
    step: int = 1

    def count(self, n: int) -> int:
        return (n - self.size) // self.step + 1

    def evaluate(self, rows: Rows) -> Array:
        sums = rows[_TrailingSums(self.size)][:, self.size - 1 :: self.step]
        return rows.xp.vecdot(sums, sums)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WindowSquares<T, kWhole>", n, lag=self.size, period=self.step)]

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        return [_SegmentWindows(self.size, self.step).sweep(n)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (all_,) = results
        xp, stops = all_.xp, all_.bounds[1:]
        if self.step <= longest:
            return xp.fused(_whole_windows, all_.outputs, all_.ends(), self.size, self.step)[:, 0]
        # Each window ends where some segment does.
        is_end = (stops >= self.size) & ((stops - self.size) % self.step == 0)
        sums = xp.cumsum(all_.outputs[2], axis=1).take(xp.asarray(np.flatnonzero(is_end)), axis=1)
        return xp.vecdot(sums, sums)

    def matrix_terms(self, n: int) -> list[tuple[float, MatrixTerm]]:
        return [(1.0, Windows(np.ones(self.size), self.step, self.count(n)))]


@dataclass(frozen=True)
class PaddedWindowSquares(MergeableStatistic):
    """The same over all n + size - 1 windows of the zero-padded row."""

    size: int

    def evaluate(self, rows: Rows) -> Array:
        xp, sums = rows.xp, rows[_TrailingSums(self.size)]
        overhanging = xp.cumsum(rows.centred[:, : -self.size : -1], axis=1)
        return xp.vecdot(sums, sums) + xp.vecdot(overhanging, overhanging)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WindowSquares<T, kPadded>", n + self.size - 1, lag=self.size)]

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        windows = _SegmentWindows(self.size, 1)
        return [windows.sweep(n), windows.sweep(n, start=n - self.size)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        within, overhanging = (
            own.xp.fused(_trailing_windows, own.outputs, own.ends(), is_tail)
            for is_tail, own in enumerate(results)
        )
        return (within + overhanging)[:, 0]

    def matrix_terms(self, n: int) -> list[tuple[float, MatrixTerm]]:
        return [(1.0, Toeplitz(np.arange(self.size, 0.0, -1)))]


@dataclass(frozen=True)
class _TukeyWindow(Statistic):
    bandwidth: int

    @abstractmethod
    def _circle(self, n: int) -> np.ndarray:
        """exp(i pi t / bandwidth), for a whole turn or at least n times."""

    def _running(self, rows: Rows) -> tuple[Array, Array, Array, Array]:
        """The lag products; the last plain and turning sums; and the points of the circle."""
        xp, y, plain = rows.xp, rows.centred, rows[_TrailingSums(self.bandwidth)]
        circle = xp.asarray(np.resize(self._circle(rows.n), rows.n))
        # Half a period has passed since the lagged value came in, so adding it takes it out.
        turning = rows.with_lagged(xp.add, self.bandwidth) * circle
        turning = xp.cumsum(turning, axis=1, out=None if xp.on_device else turning)
        last = turning[:, -1].copy()
        turning *= circle.conj()
        products = xp.vecdot(y, plain) - rows.sum_sq + xp.vecdot(y, turning.real)
        return products, plain[:, -1], last, circle


@dataclass(frozen=True)
class _SegmentTukey(_TukeyWindow):
    """The products; the three running sums' last values; and the segment's own three sums."""

    longest: int

    @functools.cached_property
    def _table(self) -> np.ndarray:
        return turns(np.pi / self.bandwidth, min(2 * self.bandwidth, self.longest))

    def _circle(self, n: int) -> np.ndarray:
        return self._table

    def evaluate(self, rows: Rows) -> Array:
        xp, y = rows.xp, rows.centred
        products, plain, turning, circle = self._running(rows)
        own = y.sum(axis=1), xp.vecdot(y, circle.real.copy()), xp.vecdot(y, circle.imag.copy())
        return products, plain, turning.real, turning.imag, *own

    def kernels(self, n: int) -> list[KernelCall]:
        table = self._circle(n).view(np.float64)
        return [KernelCall("TukeyProducts<T, 1>", n, self.bandwidth, outputs=7, table=table)]


class TukeyProducts(_TukeyWindow, MergeableStatistic):
    """The sum of y[i] y[j] (1 + cos(pi (i - j) / bandwidth)) / 2 over |i - j| < bandwidth."""

    def _circle(self, n: int) -> np.ndarray:
        return turns(np.pi / self.bandwidth, min(2 * self.bandwidth, n))

    def evaluate(self, rows: Rows) -> Array:
        return self._running(rows)[0]

    def kernels(self, n: int) -> list[KernelCall]:
        table = self._circle(n).view(np.float64)
        return [KernelCall("TukeyProducts<T, 0>", n, self.bandwidth, table=table)]

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        return [
            SegmentRequest(
                _SegmentTukey(self.bandwidth, longest),
                Partition(n, halo=self.bandwidth),
                Centre.ROW,
            )
        ]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (all_,) = results
        return all_.xp.fused(_tukey_products, all_.outputs, all_.ends()[0], self.bandwidth)[:, 0]

    def matrix_terms(self, n: int) -> list[tuple[float, MatrixTerm]]:
        return [(1.0, Toeplitz((1 + self._circle(self.bandwidth).real) / 2))]


@dataclass(frozen=True, eq=False)
class WindowProjections(Statistic):
    """The sum of squared projections of every whole window on each of the weights."""

    weights: Weights

    def evaluate(self, rows: Rows) -> Array:
        xp, m, size = rows.xp, self.weights.size, next_fast_len(rows.n)
        spectrum = xp.rfft(rows.centred, size)
        filters = xp.rfft(xp.asarray(self.weights.table[:, ::-1].copy()), size)
        # Circular convolution wraps only into the windows that overhang the start.
        projections = (xp.irfft(spectrum * f, size)[:, m - 1 : rows.n] for f in filters)
        return sum(xp.vecdot(p, p) for p in projections)

    def matrix_terms(self, n: int) -> list[tuple[float, MatrixTerm]]:
        return [(1.0, Windows(g, 1, n - len(g) + 1)) for g in self.weights.table]
