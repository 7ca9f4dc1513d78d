"""Quadratic forms V = x'Qx, held as structured pieces so that no n x n matrix is built.

Q = CAC, where C centres a row and A is a weighted sum of pieces. All of this runs on the host.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import HOST, next_fast_len


def convolve(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    length = a.shape[-1] + b.shape[-1] - 1
    size = next_fast_len(length)
    return HOST.irfft(HOST.rfft(a, size) * HOST.rfft(b, size), size)[..., :length]


def _from_the_end(x: np.ndarray) -> np.ndarray:
    return np.cumsum(x[..., ::-1], axis=-1)[..., ::-1]


def variance_of_weighted_sum(gamma: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Over len(gamma) values with those autocovariances. With no weights, that of their mean."""
    n = len(gamma)
    if weights is None:
        overlaps = (n - np.arange(n)) / n**2
    else:
        overlaps = convolve(weights, weights[::-1])[n - 1 :]
    return float(2 * (overlaps * gamma).sum() - overlaps[0] * gamma[0])


class MatrixTerm(ABC):
    """A symmetric n x n matrix A."""

    @abstractmethod
    def apply(self, y: np.ndarray) -> np.ndarray:
        """A times each row of y."""

    @abstractmethod
    def diagonal_sums(self, n: int) -> np.ndarray:
        """The sum of the s-th diagonal, for s = 0, 1, ... as far as any is not zero."""

    def trace(self, n: int) -> float:
        return float(self.diagonal_sums(n)[0])


@dataclass(frozen=True, eq=False)
class Windows(MatrixTerm):
    """The squared projections on `weights` of `count` windows that start `step` apart."""

    weights: np.ndarray
    step: int
    count: int

    def starts(self, unit: int = 1) -> np.ndarray:
        """Ones where windows start, among every unit-th place."""
        marks = np.zeros((self.count - 1) * self.step // unit + 1)
        marks[:: self.step // unit] = 1
        return marks

    def trace(self, n: int) -> float:
        return self.count * float(self.weights @ self.weights)

    def apply(self, y: np.ndarray) -> np.ndarray:
        g, out = self.weights, np.zeros_like(y)
        used = (self.count - 1) * self.step + len(g)
        if self.step == len(g):
            batches = y[:, :used].reshape(len(y), self.count, len(g))
            out[:, :used] = ((batches @ g)[..., None] * g).reshape(len(y), used)
        else:
            projections = convolve(y[:, :used], g[::-1])[:, len(g) - 1 : used]
            out[:, :used] = convolve(projections * self.starts(), g)
        return out

    def diagonal_sums(self, n: int) -> np.ndarray:
        g = self.weights
        return self.count * convolve(g, g[::-1])[len(g) - 1 :]


@dataclass(frozen=True, eq=False)
class Total(MatrixTerm):
    """The squared sum of the batches' projections. Its share vanishes as the row grows."""

    weights: np.ndarray
    count: int

    def as_window(self) -> Windows:
        return Windows(np.tile(self.weights, self.count), len(self.weights) * self.count, 1)

    def apply(self, y: np.ndarray) -> np.ndarray:
        return self.as_window().apply(y)

    def diagonal_sums(self, n: int) -> np.ndarray:
        return self.as_window().diagonal_sums(n)

    def trace(self, n: int) -> float:
        return self.as_window().trace(n)


@dataclass(frozen=True, eq=False)
class Toeplitz(MatrixTerm):
    """A[i, j] = weights[|i - j|]."""

    weights: np.ndarray

    def apply(self, y: np.ndarray) -> np.ndarray:
        reach = len(self.weights) - 1
        both_sides = np.r_[self.weights[:0:-1], self.weights]
        return convolve(y, both_sides)[:, reach : reach + y.shape[1]]

    def diagonal_sums(self, n: int) -> np.ndarray:
        return (n - np.arange(len(self.weights))) * self.weights


@dataclass(frozen=True, eq=False)
class Bridges(MatrixTerm):
    """The sum of weights[j - 1] T_j^2 over `count` batches."""

    weights: np.ndarray
    count: int

    def apply(self, y: np.ndarray) -> np.ndarray:
        used, out = len(self.weights) * self.count, np.zeros_like(y)
        batches = y[:, :used].reshape(len(y), self.count, -1)
        bridges = np.cumsum(batches - batches.mean(axis=2, keepdims=True), axis=2)
        back = _from_the_end(self.weights * bridges)
        out[:, :used] = (back - back.mean(axis=2, keepdims=True)).reshape(len(y), used)
        return out

    def _halves(self) -> tuple[np.ndarray, np.ndarray]:
        """u and v such that a batch's matrix is u[a] + v[b] wherever a <= b."""
        t = np.arange(1, len(self.weights) + 1) / len(self.weights)
        cross = _from_the_end(self.weights * t)
        return self.weights @ t**2 - cross, _from_the_end(self.weights) - cross

    def diagonal_sums(self, n: int) -> np.ndarray:
        u, v = self._halves()
        return self.count * (np.cumsum(u)[::-1] + _from_the_end(v))

    def sum_of_squares(self) -> float:
        u, v = self._halves()
        upper = np.cumsum(u**2) + 2 * np.cumsum(u) * v + np.arange(1, len(u) + 1) * v**2
        return self.count * float(2 * upper.sum() - ((u + v) ** 2).sum())


@dataclass(frozen=True)
class Cosines(MatrixTerm):
    """The projection on orthonormal DCT-II vectors 1 .. terms."""

    terms: int

    def apply(self, y: np.ndarray) -> np.ndarray:
        from scipy import fft

        kept = HOST.dct(y)
        kept[:, 0] = kept[:, self.terms + 1 :] = 0
        return fft.idct(kept, norm="ortho")

    def diagonal_sums(self, n: int) -> np.ndarray:
        # Vector j gives ((n - s) cos(ws) - sin(ws) / sin(w)) / n, with w = pi j / n.
        angles = np.pi * np.arange(1, self.terms + 1) / n
        cosines = HOST.rfft(np.r_[0, np.ones(self.terms)], 2 * n).real[:n]
        minus_sines = HOST.rfft(np.r_[0, 1 / np.sin(angles)], 2 * n).imag[:n]
        return ((n - np.arange(n)) * cosines + minus_sines) / n


@dataclass(frozen=True)
class QuadraticForm:
    """V as a quadratic form in a row of n values."""

    n: int
    pieces: list[tuple[float, MatrixTerm]]

    def _uncentred(self, y: np.ndarray) -> np.ndarray:
        return sum((c * piece.apply(y) for c, piece in self.pieces), np.zeros_like(y))

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Q times each row of x."""
        out = self._uncentred(x - x.mean(axis=1, keepdims=True))
        return out - out.mean(axis=1, keepdims=True)

    def _lag_weights_of(self, pieces: list[tuple[float, MatrixTerm]]) -> np.ndarray:
        parts = [c * piece.diagonal_sums(self.n) for c, piece in pieces]
        weights = np.zeros(max(map(len, parts)))
        for part in parts:
            weights[: len(part)] += part
        weights[1:] *= 2
        return weights

    def lag_weights(self) -> np.ndarray:
        """The n weights q with E[V] = tr(Q Sigma) = sum of q[s] gamma[s]."""
        n, local = self.n, self._lag_weights_of(self.pieces)
        row_sums = self._uncentred(np.ones((1, n)))[0]
        reach = np.cumsum(row_sums)[::-1] + _from_the_end(row_sums)
        weights = 2 * (row_sums.sum() * (n - np.arange(n)) / n - reach) / n
        weights[0] /= 2
        weights[: len(local)] += local
        return weights

    def limiting_lag_weights(self) -> np.ndarray:
        """As `lag_weights`, for an n so large that estimating the mean costs nothing."""
        return self._lag_weights_of([p for p in self.pieces if not isinstance(p[1], Total)])
