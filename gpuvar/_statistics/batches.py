"""Statistics of `count` adjacent batches of `size` values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._xp import Array
from .base import KernelCall, Rows, Statistic
from .forms import Bridges, Piece, Total, Windows

_TERMS_PER_KERNEL = 4


def split(y: Array, count: int, size: int) -> Array:
    return y[:, : count * size].reshape(len(y), count, size)


def _bridges(rows: Rows, count: int, size: int) -> Array:
    """T_j for j = 1 .. size - 1, as (rows, count, size - 1)."""
    batches = split(rows.centred, count, size)
    means = batches.sum(axis=2, keepdims=True) / size
    return rows.xp.cumsum(means - batches, axis=2)[:, :, :-1]


@dataclass(frozen=True, eq=False)
class BatchSums(Statistic):
    """A pair: the mean of the (weighted) batch sums, and their sum of squared deviations."""

    count: int
    size: int
    weights: np.ndarray | None = None

    def evaluate(self, rows: Rows) -> Array:
        xp, batches = rows.xp, split(rows.centred, self.count, self.size)
        if self.weights is None:
            sums = batches.sum(axis=2)
        else:
            sums = xp.dot(batches, xp.asarray(self.weights))
        mean = sums.sum(axis=1) / self.count
        return mean, xp.squared_distance(sums, mean[:, None])

    def kernels(self, n: int) -> list[KernelCall]:
        name = f"BatchSpread<T, {int(self.weights is not None)}>"
        end = self.count * self.size
        return [KernelCall(name, end, period=self.size, outputs=2, table=self.weights)]

    def collect(self, outputs: Array) -> Array:
        return outputs[0], outputs[1]


@dataclass(frozen=True)
class BatchSpread(Statistic):
    """The second of the pair in `BatchSums`."""

    sums: BatchSums

    def evaluate(self, rows: Rows) -> Array:
        return rows[self.sums][1]

    def needs(self) -> Statistic:
        return self.sums

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        count, size, weights = self.sums.count, self.sums.size, self.sums.weights
        weights = np.ones(size) if weights is None else weights
        return [(1.0, Windows(weights, size, count)), (-1 / count, Total(weights, count))]


@dataclass(frozen=True, eq=False)
class BatchProjections(Statistic):
    """The sum of squared projections of each batch on each row of `weights`."""

    count: int
    weights: np.ndarray

    def evaluate(self, rows: Rows) -> Array:
        xp, batches = rows.xp, split(rows.centred, self.count, self.weights.shape[1])
        projections = (xp.dot(batches, weights) for weights in xp.asarray(self.weights, order="C"))
        return sum(xp.dot(p, p) for p in projections)

    def kernels(self, n: int) -> list[KernelCall]:
        terms, size = self.weights.shape
        groups = np.array_split(self.weights, -(-terms // _TERMS_PER_KERNEL))
        end = self.count * size
        return [
            KernelCall(f"BatchProjections<T, {len(g)}>", end, period=size, table=g.T.ravel())
            for g in groups
        ]

    def collect(self, outputs: Array) -> Array:
        return sum(outputs[1:], outputs[0])

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        return [(1.0, Windows(g, len(g), self.count)) for g in self.weights]


@dataclass(frozen=True)
class BridgeMaxima(Statistic):
    """The sum over batches of T_K^2 / (K (m - K)), where the bridge first peaks at K."""

    count: int
    size: int

    def evaluate(self, rows: Rows) -> Array:
        xp, bridges = rows.xp, _bridges(rows, self.count, self.size)
        top = bridges.max(axis=2)
        tie = 1e-12 * xp.maximum(top, -bridges.min(axis=2))
        place = (bridges >= (top - tie)[:, :, None]).argmax(axis=2) + 1.0
        peak = xp.where(top > tie, top, 0.0)
        return xp.dot(peak, peak / (place * (self.size - place)))

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("BridgeMaxima<T>", (self.count + 1) * self.size, lag=self.size)]


@dataclass(frozen=True, eq=False)
class BridgeSquares(Statistic):
    """The sum over batches and places of weights[j - 1] T_j^2."""

    count: int
    weights: np.ndarray

    def evaluate(self, rows: Rows) -> Array:
        xp, bridges = rows.xp, _bridges(rows, self.count, len(self.weights))
        return xp.dot(bridges * bridges, xp.asarray(self.weights[:-1])).sum(axis=1)

    def kernels(self, n: int) -> list[KernelCall]:
        size = len(self.weights)
        end = (self.count + 1) * size
        return [KernelCall("BridgeSquares<T>", end, lag=size, table=self.weights)]

    def pieces(self, n: int) -> list[tuple[float, Piece]]:
        return [(1.0, Bridges(self.weights, self.count))]
