"""Sums of lagged products, and low-frequency cosine coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Namespace, next_fast_len
from .._utils.type_aliases import Array
from . import low_cosines
from .base import KernelCall, MergeableStatistic, Rows, Statistic
from .partition import Centre, Partition, SegmentRequest, SegmentResults
from .quadratic_forms import Cosines, Toeplitz, WeightedTerms

_LAGS_PER_KERNEL = 6  # the width of LagProducts in kernels/cpu/catalogue.h
# Beyond these counts of lags, the FFT is quicker than kernels, or than direct array code.
_MAX_KERNEL_LAGS = 96
_MAX_DIRECT_LAGS = 24


@dataclass(frozen=True)
class SumOfSquares(Statistic):
    def evaluate(self, rows: Rows) -> Array:
        return rows.sum_sq

    def needs(self) -> None:
        return None

    def matrix_terms(self, n: int) -> WeightedTerms:
        return [(1.0, Toeplitz(np.ones(1)))]


def _lag_products(xp: Namespace, y: Array, lags: int) -> Array:
    if lags <= _MAX_DIRECT_LAGS:
        return xp.stack([xp.vecdot(y[:, s:], y[:, :-s]) for s in range(1, lags + 1)], axis=1)
    size = next_fast_len(y.shape[1] + lags)
    spectrum = xp.rfft(y, size)
    spectrum *= spectrum.conj()
    return xp.irfft(spectrum, size)[:, 1 : lags + 1]


def _kernels(lags: int, n: int) -> list[KernelCall]:
    width = _LAGS_PER_KERNEL
    return [
        KernelCall(f"LagProducts<T, {width}>", n + width - 1, max_lag, outputs=width)
        for max_lag in range(width, lags + width, width)
    ]


@dataclass(frozen=True)
class _SegmentProducts(Statistic[tuple[Array, ...]]):
    """For each lag s, the sum of y[t] y[t - s] over the times t of a segment."""

    lags: int

    def evaluate(self, rows: Rows) -> tuple[Array, ...]:
        xp, y, earlier = rows.xp, rows.centred, rows.earlier
        if earlier is None:
            return tuple(_lag_products(xp, y, self.lags).T)
        joined = _lag_products(xp, xp.concatenate([earlier, y], axis=1), self.lags)
        return tuple((joined - _lag_products(xp, earlier, self.lags)).T)

    def kernels(self, n: int) -> list[KernelCall]:
        return _kernels(self.lags, n)

    def collect(self, outputs: Array) -> tuple[Array, ...]:
        return tuple(outputs[: self.lags])


@dataclass(frozen=True)
class _ManyLagProducts(Statistic):
    lags: int

    def evaluate(self, rows: Rows) -> Array:
        return _lag_products(rows.xp, rows.centred, self.lags)


class _FewLagProducts(_ManyLagProducts, MergeableStatistic):
    def kernels(self, n: int) -> list[KernelCall]:
        return _kernels(self.lags, n)

    def collect(self, outputs: Array) -> Array:
        return outputs[: self.lags].T.copy(order="C")

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        halo = _kernels(self.lags, n)[-1].lag
        return [SegmentRequest(_SegmentProducts(self.lags), Partition(n, halo=halo), Centre.ROW)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (segments,) = results
        return segments.xp.stack([products.sum(axis=1) for products in segments.outputs], axis=1)


def lag_products(lags: int) -> Statistic:
    """Returns the statistic sum(y[t] y[t - s]) for s = 1 .. lags < n, with shape (rows, lags)."""
    return _FewLagProducts(lags) if lags <= _MAX_KERNEL_LAGS else _ManyLagProducts(lags)


@dataclass(frozen=True, eq=False)
class WeightedLagProducts(Statistic):
    """The sum of y[i] y[j] weights[|i - j|], for at least two weights."""

    weights: np.ndarray

    def needs(self) -> Statistic:
        return lag_products(len(self.weights) - 1)

    def evaluate(self, rows: Rows) -> Array:
        lagged = rows.xp.vecdot(rows[self.needs()], rows.xp.asarray(self.weights[1:]))
        return self.weights[0] * rows.sum_sq + 2 * lagged

    def matrix_terms(self, n: int) -> WeightedTerms:
        return [(1.0, Toeplitz(self.weights))]


@dataclass(frozen=True)
class _FullTransform(Statistic):
    def evaluate(self, rows: Rows) -> Array:
        return rows.xp.dct(rows.centred)


@dataclass(frozen=True)
class CosineSeries(Statistic):
    """The orthonormal DCT-II coefficients 1 .. terms."""

    terms: int

    def evaluate(self, rows: Rows) -> Array:
        if not rows.xp.on_device and low_cosines.beats_full_dct(rows.n, self.terms):
            return low_cosines.low_cosines(rows.centred, self.terms)
        return rows[_FullTransform()][:, 1 : self.terms + 1]


@dataclass(frozen=True)
class CosineSquares(Statistic):
    """The sum of squares of the `CosineSeries`."""

    terms: int

    def evaluate(self, rows: Rows) -> Array:
        coefficients = rows[CosineSeries(self.terms)]
        return rows.xp.vecdot(coefficients, coefficients)

    def matrix_terms(self, n: int) -> WeightedTerms:
        return [(1.0, Cosines(self.terms))]
