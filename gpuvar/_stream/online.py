"""Online statistics, which follow a run whose mean is not yet known.

Each is a quadratic in the centre that is subtracted from the values, and looks back only so far.
So a run's quadratic is that of its past, plus that of a new chunk with the last few values before
it, minus that of those few values, which both have counted.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._statistics.base import AnyStatistic, MergeableStatistic, Rows
from .._statistics.batches import BatchProjections, BatchSpread, BatchSums
from .._statistics.bridges import BridgeMaxima, BridgeSquares
from .._statistics.lags import SumOfSquares, WeightedLagProducts
from .._statistics.quadratic_forms import Toeplitz
from .._statistics.windows import PaddedWindowSquares, TukeyProducts, WindowSquares
from .._utils.arithmetic import zero_or_nan
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array


class Quadratic(NamedTuple):
    """For each row, value - 2 slope (c - origin) + curvature (c - origin)^2 at the centre c."""

    origin: Array
    value: Array
    slope: Array
    curvature: float
    weight: float  # how many things `origin` is the mean of

    def about(self, origin: Array) -> Quadratic:
        move = origin - self.origin
        slope = self.slope - self.curvature * move
        return Quadratic(
            origin, self.value - move * (self.slope + slope), slope, self.curvature, self.weight
        )

    def plus(self, other: Quadratic, sign: int = 1) -> Quadratic:
        """Adds or subtracts about the mean of both origins, since a far one would lose digits."""
        weight = self.weight + sign * other.weight
        origin = self.origin + (other.origin - self.origin) * (sign * other.weight / weight)
        a, b = self.about(origin), other.about(origin)
        curvature = a.curvature + sign * b.curvature
        return Quadratic(
            origin, a.value + sign * b.value, a.slope + sign * b.slope, curvature, weight
        )


@dataclass(frozen=True, eq=False)
class OnlineStatistic(ABC):
    """A chunk must begin `span` values before the new ones, which must make whole periods."""

    statistic: AnyStatistic
    span: int
    period: int

    @abstractmethod
    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        """Returns a chunk's origin minus its mean, and the value and slope at that origin."""

    @abstractmethod
    def curvature(self, n: int) -> float: ...

    @property
    def needs_array_code(self) -> bool:
        """Says whether array code must have the whole of a chunk at once."""
        return not isinstance(self.statistic.needs(), MergeableStatistic | None)

    def weight(self, n: int) -> float:
        return n

    def finish(self, xp: Namespace, total: Quadratic, mean: Array) -> Any:
        return xp.maximum(total.about(mean).value, 0.0)


class OnlineSumOfSquares(OnlineStatistic):
    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        return zero_or_nan(rows.sum_sq), rows.sum_sq, zero_or_nan(rows.sum_sq)

    def curvature(self, n: int) -> float:
        return n


class _CentreFree(OnlineStatistic):
    """Follows a statistic that no change of centre alters."""

    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        return zero_or_nan(rows.sum_sq), rows[self.statistic], zero_or_nan(rows.sum_sq)

    def curvature(self, n: int) -> float:
        return 0.0


class _Batches(OnlineStatistic):
    statistic: BatchSums

    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        mean, spread = rows[self.statistic]
        return mean / self.statistic.gain, spread, zero_or_nan(rows.sum_sq)

    def curvature(self, n: int) -> float:
        return self.weight(n) * float(self.statistic.gain) ** 2

    def weight(self, n: int) -> float:
        return n // self.span

    def finish(self, xp: Namespace, total: Quadratic, mean: Array) -> Any:
        return (total.origin - mean) * self.statistic.gain, xp.maximum(total.value, 0.0)


def _sum_with_tapered_edges(rows: Rows, shortfalls: np.ndarray) -> Array:
    """Sums a centred row under weights that are constant, except for `shortfalls` at each edge."""
    xp, count = rows.xp, len(shortfalls)
    edges = rows.centred_at(slice(count)) + rows.centred_at(slice(rows.n - count, rows.n))[:, ::-1]
    return -xp.vecdot(edges, xp.asarray(shortfalls))


class _Windows(OnlineStatistic):
    statistic: WindowSquares

    @property
    def needs_array_code(self) -> bool:
        return self.statistic.step > 1

    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        size, step = self.span, self.statistic.step
        if step == 1:
            total = _sum_with_tapered_edges(rows, np.arange(size - 1.0, -1, -1))
        else:
            times, count = np.arange(rows.n), self.statistic.count(rows.n)
            begun, ended = (np.clip(t // step + 1, 0, count) for t in (times, times - size))
            total = rows.xp.vecdot(rows.centred, rows.xp.asarray(begun - ended, dtype=np.float64))
        return zero_or_nan(rows.sum_sq), rows[self.statistic], size * total

    def curvature(self, n: int) -> float:
        return self.statistic.count(n) * float(self.span) ** 2


@dataclass(frozen=True, eq=False)
class _Lags(OnlineStatistic):
    weights: np.ndarray

    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        beyond = np.cumsum(self.weights[:0:-1])[::-1].copy()
        return zero_or_nan(rows.sum_sq), rows[self.statistic], _sum_with_tapered_edges(rows, beyond)

    def curvature(self, n: int) -> float:
        sums = Toeplitz(self.weights).diagonal_sums(n)
        return float(2 * sums.sum() - sums[0])

    def finish(self, xp: Namespace, total: Quadratic, mean: Array) -> Any:
        return total.about(mean).value  # Some windows can make it negative.


def online_statistic_for(statistic: AnyStatistic) -> OnlineStatistic | None:
    if isinstance(statistic, BatchSpread):  # It is read off the batch sums.
        statistic = statistic.sums
    match statistic:
        case SumOfSquares():
            return OnlineSumOfSquares(statistic, 1, 1)
        case BatchSums(size=size):
            return _Batches(statistic, size, size)
        case BatchProjections(size=size) | BridgeMaxima(size=size) | BridgeSquares(size=size):
            return _CentreFree(statistic, size, size)
        case WindowSquares(size=size, step=step):
            return _Windows(statistic, size, size if size % step == 0 else step)
        case TukeyProducts() | PaddedWindowSquares() | WeightedLagProducts():
            ((_, window),) = statistic.matrix_terms(0)
            assert isinstance(window, Toeplitz)
            return _Lags(statistic, len(window.weights), len(window.weights), window.weights)
    return None
