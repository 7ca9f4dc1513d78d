"""Statistics of windows that slide along the row.

The moving sum S_t = y_t + .. + y_(t - size + 1) is the running total of y_t - y_(t - size). In a
segment that total starts from zero, and the merge finds its true start by a scan over the segments.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Namespace, next_fast_len
from .._utils.type_aliases import Array
from .base import KernelCall, MergeableStatistic, Rows, Statistic, sum_arrays
from .partition import Centre, Limits, Partition, SegmentRequest, SegmentResults, segment_lengths
from .quadratic_forms import Toeplitz, WeightedTerms, Windows
from .weights import Weights, phasors


@dataclass(frozen=True)
class _MovingSums(Statistic):
    """S_t at every time. The first windows hold only as many values as there are."""

    size: int

    def evaluate(self, rows: Rows) -> Array:
        changes = rows.with_lagged(rows.xp.subtract, self.size)
        return rows.xp.cumsum(changes, axis=1, out=None if rows.xp.on_device else changes)


@dataclass(frozen=True)
class _SegmentWindows(Statistic[tuple[Array, ...]]):
    """The sum of squares and the total of every `step`-th S_t, and then the segment's last S_t."""

    size: int
    step: int

    def evaluate(self, rows: Rows) -> tuple[Array, ...]:
        sums = rows[_MovingSums(self.size)]
        counted = sums[:, self.step - 1 :: self.step]
        return rows.xp.vecdot(counted, counted), counted.sum(axis=1), sums[:, -1]

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WindowSquares<T, kSegment>", n, self.size, self.step, outputs=3)]

    def request(self, start: int, stop: int) -> SegmentRequest:
        return SegmentRequest(self, Partition(stop, self.step, self.size, start), Centre.ROW)


def _shift_squares(sum_sq: Array, totals: Array, counts: Array, origins: Array) -> Array:
    """Returns the sum of (origin + S)^2, from the sum of squares, total and count of the S."""
    return sum_sq + origins * (2 * totals + counts * origins)


def _merge_full_windows(
    xp: Namespace, outputs: Sequence[Array], limits: Limits, size: int, step: int
) -> Array:
    sum_sq, totals, changes = outputs
    starts, stops = limits
    origins = xp.exclusive_cumsum(changes)
    # The head of the partition has just one full window, which ends with it.
    in_head = xp.where(stops == size, (origins + changes) ** 2, 0.0)
    after_head = _shift_squares(sum_sq, totals, xp.floor((stops - starts) / step), origins)
    return xp.total(xp.where(starts < size, in_head, after_head))


def _merge_padded_windows(
    xp: Namespace, outputs: Sequence[Array], limits: Limits, last_window_weight: int
) -> Array:
    """Sums the squares of S_t less a multiple, 0 or 1, of the last S_t."""
    sum_sq, totals, changes = outputs
    origins = xp.exclusive_cumsum(changes) - last_window_weight * xp.total(changes)
    return xp.total(_shift_squares(sum_sq, totals, segment_lengths(limits), origins))


@dataclass(frozen=True)
class WindowSquares(MergeableStatistic):
    """The sum of S_t^2 over every `step`-th full window, as overlapping batch means needs."""

    size: int
    step: int = 1

    def count(self, n: int) -> int:
        return (n - self.size) // self.step + 1

    def evaluate(self, rows: Rows) -> Array:
        sums = rows[_MovingSums(self.size)][:, self.size - 1 :: self.step]
        return rows.xp.vecdot(sums, sums)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WindowSquares<T, kWhole>", n, lag=self.size, period=self.step)]

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        return [_SegmentWindows(self.size, self.step).request(0, n)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (segments,) = results
        xp, outputs = segments.xp, segments.outputs
        if self.step <= longest:
            limits = segments.limits()
            return xp.fused(_merge_full_windows, outputs, limits, self.size, self.step)[:, 0]
        # Each window ends where some segment does.
        _, _, changes = outputs
        stops = segments.bounds[1:]
        ends_window = (stops >= self.size) & ((stops - self.size) % self.step == 0)
        sums = xp.cumsum(changes, axis=1).take(xp.asarray(np.flatnonzero(ends_window)), axis=1)
        return xp.vecdot(sums, sums)

    def matrix_terms(self, n: int) -> WeightedTerms:
        return [(1.0, Windows(np.ones(self.size), self.step, self.count(n)))]


@dataclass(frozen=True)
class PaddedWindowSquares(MergeableStatistic):
    """The sum of S_t^2 over all n + size - 1 windows of the zero-padded row.

    It is Bartlett's lag window: the sum of y[i] y[j] (size - |i - j|) over |i - j| < size.
    """

    size: int

    def evaluate(self, rows: Rows) -> Array:
        xp, sums = rows.xp, rows[_MovingSums(self.size)]
        overhanging = xp.cumsum(rows.centred[:, : -self.size : -1], axis=1)
        return xp.vecdot(sums, sums) + xp.vecdot(overhanging, overhanging)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WindowSquares<T, kPadded>", n + self.size - 1, lag=self.size)]

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        windows = _SegmentWindows(self.size, 1)
        return [windows.request(0, n), windows.request(n - self.size, n)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        row, tail = results
        within = row.xp.fused(_merge_padded_windows, row.outputs, row.limits(), 0)
        # A window that overhangs the end is the last full one, less the values that have left it.
        overhanging = row.xp.fused(_merge_padded_windows, tail.outputs, tail.limits(), 1)
        return (within + overhanging)[:, 0]

    def matrix_terms(self, n: int) -> WeightedTerms:
        return [(1.0, Toeplitz(np.arange(self.size, 0.0, -1)))]


def _tukey_phasors(bandwidth: int, n: int) -> np.ndarray:
    """Returns z^t, where z = exp(i pi / bandwidth), for n times or at most one full turn."""
    return phasors(np.pi / bandwidth, min(2 * bandwidth, n))


def _tukey_sums(rows: Rows, bandwidth: int, table: np.ndarray) -> tuple[Array, Array, Array, Array]:
    """Returns `TukeyProducts`, the last S_t, the last F_t, and z^t at every time.

    F_t is the moving sum of y_t z^t (a sliding DFT), so the real part of F_t / z^t is the moving
    sum with cosine weights.
    """
    xp, y = rows.xp, rows.centred
    sums = rows[_MovingSums(bandwidth)]
    z = xp.asarray(np.resize(table, rows.n))
    # z^bandwidth is -1, so adding the lagged value takes it out of the sum.
    fourier = rows.with_lagged(xp.add, bandwidth) * z
    fourier = xp.cumsum(fourier, axis=1, out=None if xp.on_device else fourier)
    last_fourier = fourier[:, -1].copy()
    fourier *= z.conj()
    products = xp.vecdot(y, sums) - rows.sum_sq + xp.vecdot(y, fourier.real)
    return products, sums[:, -1], last_fourier, z


@dataclass(frozen=True)
class _SegmentTukey(Statistic[tuple[Array, ...]]):
    """The products, the last S_t and F_t, and the sums of y and y z^t, as seven real outputs."""

    bandwidth: int
    longest: int

    @functools.cached_property
    def _table(self) -> np.ndarray:
        return _tukey_phasors(self.bandwidth, self.longest)

    def evaluate(self, rows: Rows) -> tuple[Array, ...]:
        xp, y = rows.xp, rows.centred
        products, last_sum, last_fourier, z = _tukey_sums(rows, self.bandwidth, self._table)
        totals = y.sum(axis=1), xp.vecdot(y, z.real.copy()), xp.vecdot(y, z.imag.copy())
        return products, last_sum, last_fourier.real, last_fourier.imag, *totals

    def kernels(self, n: int) -> list[KernelCall]:
        table = self._table.view(np.float64)
        return [KernelCall("TukeyProducts<T, 1>", n, self.bandwidth, outputs=7, table=table)]


def _merge_tukey(xp: Namespace, outputs: Sequence[Array], starts: Array, bandwidth: int) -> Array:
    products, last_sum, last_real, last_imag, total, total_real, total_imag = outputs
    # Each segment measures its angles from its start, so its complex sums are rotated first.
    angles = np.pi / bandwidth * (starts - 2 * bandwidth * xp.floor(starts / (2 * bandwidth)))
    cos, sin = xp.cos(angles), xp.sin(angles)
    origin_real = xp.exclusive_cumsum(last_real * cos - last_imag * sin)
    origin_imag = xp.exclusive_cumsum(last_real * sin + last_imag * cos)
    products = products + xp.exclusive_cumsum(last_sum) * total
    products += origin_real * (total_real * cos - total_imag * sin)
    products += origin_imag * (total_real * sin + total_imag * cos)
    return xp.total(products)


@dataclass(frozen=True)
class TukeyProducts(MergeableStatistic):
    """The Tukey-Hanning lag window with bandwidth b, in O(n) time: the sum of
    y[i] y[j] (1 + cos(pi (i - j) / b)) / 2 over |i - j| < b."""

    bandwidth: int

    def evaluate(self, rows: Rows) -> Array:
        return _tukey_sums(rows, self.bandwidth, _tukey_phasors(self.bandwidth, rows.n))[0]

    def kernels(self, n: int) -> list[KernelCall]:
        table = _tukey_phasors(self.bandwidth, n).view(np.float64)
        return [KernelCall("TukeyProducts<T, 0>", n, self.bandwidth, table=table)]

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        partition = Partition(n, halo=self.bandwidth)
        return [SegmentRequest(_SegmentTukey(self.bandwidth, longest), partition, Centre.ROW)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (segments,) = results
        starts, _ = segments.limits()
        return segments.xp.fused(_merge_tukey, segments.outputs, starts, self.bandwidth)[:, 0]

    def matrix_terms(self, n: int) -> WeightedTerms:
        return [(1.0, Toeplitz((1 + _tukey_phasors(self.bandwidth, self.bandwidth).real) / 2))]


@dataclass(frozen=True, eq=False)
class WindowProjections(Statistic):
    """The sum of (g'w)^2 over every full window w and each weight vector g."""

    weights: Weights

    def evaluate(self, rows: Rows) -> Array:
        xp, size = rows.xp, next_fast_len(rows.n)
        spectrum = xp.rfft(rows.centred, size)
        filters = xp.rfft(xp.asarray(self.weights.table[:, ::-1].copy()), size)
        # Circular convolution wraps only into the windows that overhang the start.
        full_windows = slice(self.weights.size - 1, rows.n)
        projections = (xp.irfft(spectrum * f, size)[:, full_windows] for f in filters)
        return sum_arrays(xp.vecdot(p, p) for p in projections)

    def matrix_terms(self, n: int) -> WeightedTerms:
        return [(1.0, Windows(g, 1, n - len(g) + 1)) for g in self.weights.table]
