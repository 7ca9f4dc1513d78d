"""Lag products and low frequencies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._xp import Array, fast_size
from . import low_cosines
from .base import KernelCall, Rows, Statistic
from .forms import Cosines, Piece, Toeplitz

_LAGS_PER_KERNEL = 6
# Beyond these counts of lags, the FFT is quicker.
_MOST_KERNEL_LAGS = 96
_MOST_DIRECT_LAGS = 24


@dataclass(frozen=True)
class SumOfSquares(Statistic):
    def evaluate(self, rows: Rows) -> Array:
        return rows.squares

    def needs(self) -> None:
        return None

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        return [(1.0, Toeplitz(np.ones(1)))]


@dataclass(frozen=True)
class LagProducts(Statistic):
    """The sums of y[t] y[t - s] for s = 1 .. lags, as (rows, lags). Needs 1 <= lags < n."""

    lags: int

    def evaluate(self, rows: Rows) -> Array:
        xp, y = rows.xp, rows.centred
        if self.lags <= _MOST_DIRECT_LAGS:
            products = [xp.dot(y[:, s:], y[:, :-s]) for s in range(1, self.lags + 1)]
            return xp.stack(products, axis=1)
        size = fast_size(rows.n + self.lags)
        spectrum = xp.rfft(y, size)
        spectrum *= spectrum.conj()
        return xp.irfft(spectrum, size)[:, 1 : self.lags + 1]

    def kernels(self, n: int) -> list[KernelCall]:
        if self.lags > _MOST_KERNEL_LAGS:
            return []
        return [
            KernelCall(f"LagProducts<T, {_LAGS_PER_KERNEL}>", n, lag, outputs=_LAGS_PER_KERNEL)
            for lag in range(1, self.lags + 1, _LAGS_PER_KERNEL)
        ]

    def collect(self, outputs: Array) -> Array:
        return outputs[: self.lags].T.copy(order="C")


@dataclass(frozen=True, eq=False)
class WeightedLagProducts(Statistic):
    """The sum of y[i] y[j] weights[|i - j|], for at least two weights."""

    weights: np.ndarray

    def needs(self) -> LagProducts:
        return LagProducts(len(self.weights) - 1)

    def evaluate(self, rows: Rows) -> Array:
        lagged = rows.xp.dot(rows[self.needs()], rows.xp.asarray(self.weights[1:]))
        return self.weights[0] * rows.squares + 2 * lagged

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        return [(1.0, Toeplitz(self.weights))]


@dataclass(frozen=True)
class _WholeTransform(Statistic):
    def evaluate(self, rows: Rows) -> Array:
        return rows.xp.dct(rows.centred)


@dataclass(frozen=True)
class CosineSeries(Statistic):
    """The orthonormal DCT-II coefficients 1 .. terms."""

    terms: int

    def evaluate(self, rows: Rows) -> Array:
        if not rows.xp.on_device and low_cosines.is_quicker(rows.n, self.terms):
            return low_cosines.low_cosines(rows.centred, self.terms)
        return rows[_WholeTransform()][:, 1 : self.terms + 1]


@dataclass(frozen=True)
class CosineSquares(Statistic):
    """The sum of squares of those."""

    terms: int

    def evaluate(self, rows: Rows) -> Array:
        low = rows[CosineSeries(self.terms)]
        return rows.xp.dot(low, low)

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        return [(1.0, Cosines(self.terms))]
