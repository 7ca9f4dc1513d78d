"""Following a statistic along a run whose mean is not yet known.

Each is a quadratic in the centre that is taken off the values, and looks back only so far. So that
of a run is that of its past, plus that of a new piece with the last few values before it, less that
of those few, which both have counted.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._statistics.base import MergeableStatistic, Rows, Statistic
from .._statistics.batches import BatchProjections, BatchSpread, BatchSums
from .._statistics.bridges import BridgeMaxima, BridgeSquares
from .._statistics.lags import SumOfSquares, WeightedLagProducts
from .._statistics.quadratic_forms import Toeplitz
from .._statistics.windows import PaddedWindowSquares, TukeyProducts, WindowSquares
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array


class Quadratic(NamedTuple):
    """value - 2 slope (c - origin) + curvature (c - origin)^2, for each row, at the centre c."""

    origin: Array
    value: Array
    slope: Array
    curvature: float
    weight: float  # the count of what `origin` is the mean of

    def about(self, origin: Array) -> Quadratic:
        move = origin - self.origin
        slope = self.slope - self.curvature * move
        return Quadratic(origin, self.value - move * (self.slope + slope), slope, *self[3:])

    def plus(self, other: Quadratic, sign: int = 1) -> Quadratic:
        """About the mean of both, since a far origin would make `about` cancel."""
        weight = self.weight + sign * other.weight
        origin = self.origin + (other.origin - self.origin) * (sign * other.weight / weight)
        a, b = self.about(origin), other.about(origin)
        curvature = a.curvature + sign * b.curvature
        return Quadratic(
            origin, a.value + sign * b.value, a.slope + sign * b.slope, curvature, weight
        )


@dataclass(frozen=True, eq=False)
class OnlineStatistic(ABC):
    """A piece must begin `span` values before the new ones, and hold whole periods of those."""

    statistic: Statistic
    span: int
    period: int

    @abstractmethod
    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        """A piece's origin less its mean, and its value and slope there."""

    @abstractmethod
    def curvature(self, n: int) -> float: ...

    @property
    def holds_piece(self) -> bool:
        """Whether array code must have the whole of a piece at once."""
        return not isinstance(self.statistic.needs(), MergeableStatistic | None)

    def weight(self, n: int) -> float:
        return n

    def finish(self, xp: Namespace, whole: Quadratic, mean: Array) -> Array:
        return xp.maximum(whole.about(mean).value, 0.0)


class Squares(OnlineStatistic):
    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        return rows.spoiler, rows.sum_sq, rows.spoiler

    def curvature(self, n: int) -> float:
        return n


class _Level(OnlineStatistic):
    """For a statistic that no change of centre alters."""

    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        return rows.spoiler, rows[self.statistic], rows.spoiler

    def curvature(self, n: int) -> float:
        return 0.0


class _Batches(OnlineStatistic):
    statistic: BatchSums

    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        mean, spread = rows[self.statistic]
        return mean / self.statistic.gain, spread, rows.spoiler

    def curvature(self, n: int) -> float:
        return self.weight(n) * float(self.statistic.gain) ** 2

    def weight(self, n: int) -> float:
        return n // self.span

    def finish(self, xp: Namespace, whole: Quadratic, mean: Array) -> Array:
        return (whole.origin - mean) * self.statistic.gain, xp.maximum(whole.value, 0.0)


def _short_of_middle(rows: Rows, shortfalls: np.ndarray) -> Array:
    """The weighted sum of a centred row, if its weights are level but for those at each end."""
    xp, count = rows.xp, len(shortfalls)
    ends = rows.centred_at(slice(count)) + rows.centred_at(slice(rows.n - count, rows.n))[:, ::-1]
    return -xp.vecdot(ends, xp.asarray(shortfalls))


class _Windows(OnlineStatistic):
    statistic: WindowSquares

    @property
    def holds_piece(self) -> bool:
        return self.statistic.step > 1

    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        size, step = self.span, self.statistic.step
        if step == 1:
            total = _short_of_middle(rows, np.arange(size - 1.0, -1, -1))
        else:
            times, count = np.arange(rows.n), self.statistic.count(rows.n)
            begun, ended = (np.clip(t // step + 1, 0, count) for t in (times, times - size))
            total = rows.xp.vecdot(rows.centred, rows.xp.asarray(begun - ended, dtype=np.float64))
        return rows.spoiler, rows[self.statistic], size * total

    def curvature(self, n: int) -> float:
        return self.statistic.count(n) * float(self.span) ** 2


@dataclass(frozen=True, eq=False)
class _Lags(OnlineStatistic):
    weights: np.ndarray

    def terms(self, rows: Rows) -> tuple[Array, Array, Array]:
        beyond = np.cumsum(self.weights[:0:-1])[::-1].copy()
        return rows.spoiler, rows[self.statistic], _short_of_middle(rows, beyond)

    def curvature(self, n: int) -> float:
        sums = Toeplitz(self.weights).diagonal_sums(n)
        return float(2 * sums.sum() - sums[0])

    def finish(self, xp: Namespace, whole: Quadratic, mean: Array) -> Array:
        return whole.about(mean).value  # which some windows can make negative


def _followed(statistic: Statistic) -> Statistic:
    """What must be followed, for the statistic to be known."""
    return statistic.sums if isinstance(statistic, BatchSpread) else statistic


def online_statistic_for(statistic: Statistic) -> OnlineStatistic | None:
    match statistic := _followed(statistic):
        case SumOfSquares():
            return Squares(statistic, 1, 1)
        case BatchSums(size=size):
            return _Batches(statistic, size, size)
        case BatchProjections(size=size) | BridgeMaxima(size=size) | BridgeSquares(size=size):
            return _Level(statistic, size, size)
        case WindowSquares(size=size, step=step):
            return _Windows(statistic, size, size if size % step == 0 else step)
        case TukeyProducts() | PaddedWindowSquares() | WeightedLagProducts():
            ((_, window),) = statistic.matrix_terms(0)
            assert isinstance(window, Toeplitz)
            return _Lags(statistic, len(window.weights), len(window.weights), window.weights)
    return None
