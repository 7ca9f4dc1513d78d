"""Statistics of windows that slide along the row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._xp import Array, fast_size
from .base import KernelCall, Rows, Statistic
from .forms import Piece, Toeplitz, Windows


@dataclass(frozen=True)
class RunningSums(Statistic):
    def evaluate(self, rows: Rows) -> Array:
        return rows.xp.cumsum(rows.centred, axis=1)


@dataclass(frozen=True)
class WindowSquares(Statistic):
    """The sum of squared sums of every `step`-th whole window."""

    size: int
    step: int = 1

    def count(self, n: int) -> int:
        return (n - self.size) // self.step + 1

    def evaluate(self, rows: Rows) -> Array:
        sums, m, step = rows[RunningSums()], self.size, self.step
        ends, starts = sums[:, m - 1 + step :: step], sums[:, step - 1 : rows.n - m : step]
        return sums[:, m - 1] ** 2 + rows.xp.squared_distance(ends, starts)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WindowSquares<T, 0>", n, lag=self.size, period=self.step)]

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        return [(1.0, Windows(np.ones(self.size), self.step, self.count(n)))]


@dataclass(frozen=True)
class PaddedWindowSquares(Statistic):
    """The same over all n + size - 1 windows of the zero-padded row."""

    size: int

    def evaluate(self, rows: Rows) -> Array:
        xp, sums, m = rows.xp, rows[RunningSums()], self.size
        head = sums[:, : m - 1]
        tail = xp.squared_distance(sums[:, -m:-1], sums[:, -1:])
        return xp.dot(head, head) + rows[WindowSquares(m)] + tail

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("WindowSquares<T, 1>", n + self.size - 1, lag=self.size)]

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        return [(1.0, Toeplitz(np.arange(self.size, 0.0, -1)))]


@dataclass(frozen=True)
class TukeyProducts(Statistic):
    """The sum of y[i] y[j] (1 + cos(pi (i - j) / bandwidth)) / 2 over |i - j| < bandwidth."""

    bandwidth: int

    def _circle(self) -> np.ndarray:
        angles = np.pi * np.arange(2 * self.bandwidth) / self.bandwidth
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)

    def evaluate(self, rows: Rows) -> Array:
        xp, y, w = rows.xp, rows.centred, self.bandwidth

        def with_trailing_sums(v: Array, sums: Array, lag: int) -> Array:
            later = xp.dot_difference(v[:, lag:], sums[:, lag:], sums[:, :-lag])
            return xp.dot(v[:, :lag], sums[:, :lag]) + later

        # With cosines and sines side by side, one complex cumsum does the work of two.
        waves, z = xp.asarray(np.resize(self._circle(), (rows.n, 2))), xp.empty((*y.shape, 2))
        for i in range(2):
            xp.multiply(y, waves[:, i], out=z[:, :, i])
        z = z.reshape(len(y), -1)
        wave_sums = xp.cumsum(z.view(np.complex128), axis=1).view(np.float64)
        plain = with_trailing_sums(y, rows[RunningSums()], w) - rows.squares
        return plain + with_trailing_sums(z, wave_sums, 2 * w)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("TukeyProducts<T>", n, lag=self.bandwidth, table=self._circle().ravel())]

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        return [(1.0, Toeplitz((1 + self._circle()[: self.bandwidth, 0]) / 2))]


@dataclass(frozen=True, eq=False)
class WindowProjections(Statistic):
    """The sum of squared projections of every whole window on each row of `weights`."""

    weights: np.ndarray

    def evaluate(self, rows: Rows) -> Array:
        xp, m, size = rows.xp, self.weights.shape[1], fast_size(rows.n)
        spectrum = xp.rfft(rows.centred, size)
        filters = xp.rfft(xp.asarray(self.weights[:, ::-1].copy()), size)
        # Circular convolution wraps only into the windows that overhang the start.
        projections = (xp.irfft(spectrum * f, size)[:, m - 1 : rows.n] for f in filters)
        return sum(xp.dot(p, p) for p in projections)

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        return [(1.0, Windows(g, 1, n - len(g) + 1)) for g in self.weights]
