"""Weights on the values of a batch, held so that a long batch needs no table of its own length."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._utils.array_namespace import Namespace, argument_groups
from .._utils.cache import cached
from .._utils.type_aliases import Array
from .._utils.validation import check_memory
from .base import sum_arrays


def phasors(steps: np.ndarray | float, count: int, offset: float = 0.0) -> np.ndarray:
    """Returns exp(i step (j + offset)) for j below `count`, as products from two short tables."""
    width = math.isqrt(count) + 1
    coarse = np.exp(1j * np.multiply.outer(steps, width * np.arange(width)))
    fine = np.exp(1j * np.multiply.outer(steps, np.arange(width) + offset))
    return (coarse[..., None] * fine[..., None, :]).reshape(*np.shape(steps), -1)[..., :count]


def lagrange_basis(nodes: int, length: int) -> np.ndarray:
    """Returns the Lagrange polynomials of so many Chebyshev nodes, at `length` even steps."""
    at_nodes = chebyshev.chebvander(chebyshev.chebpts1(nodes), nodes - 1)
    at_steps = chebyshev.chebvander(np.linspace(-1, 1, length), nodes - 1)
    return np.linalg.solve(at_nodes.T, at_steps.T)


class Weights(ABC):
    """A set of `terms` vectors, each with weights for the positions j = 0 .. size - 1."""

    size: int

    @property
    @abstractmethod
    def terms(self) -> int: ...

    @abstractmethod
    def _tabulate(self) -> np.ndarray: ...

    @property
    def table(self) -> np.ndarray:
        """Returns the weights as a (terms, size) array."""
        return _table(self)


@cached
def _table(weights: Weights) -> np.ndarray:
    terms, size = weights.terms, weights.size
    check_memory(f"{terms} weights of {size} values", 32.0 * terms * size)
    return weights._tabulate()


@dataclass(frozen=True, eq=False)
class Tabulated(Weights):
    """Weights from the rows of `values`, whose middle column is repeated to make up `size`."""

    values: np.ndarray
    size: int

    @property
    def terms(self) -> int:
        return len(self.values)

    @property
    def middle_index(self) -> int:
        return self.values.shape[1] // 2

    @property
    def middle(self) -> float:
        """Returns the repeated weight of the first vector."""
        return float(self.values[0, self.middle_index])

    def _tabulate(self) -> np.ndarray:
        return self.values if self.values.shape[1] == self.size else self.at(np.arange(self.size))

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Returns the weights at some positions, as (terms, *positions.shape)."""
        repeats = np.clip(positions - self.middle_index, 0, self.size - self.values.shape[1])
        return self.values.take(positions - repeats, axis=1)

    def total(self) -> float:
        """Returns the sum of the first vector."""
        return float(self.values[0].sum()) + (self.size - self.values.shape[1]) * self.middle


class Smooth(Weights):
    """Weights that, within any segment, are linear combinations of the same few basis vectors.

    They are used on centred batches, whose projections ignore a constant added to the weights.
    """

    @abstractmethod
    def basis(self, length: int) -> np.ndarray:
        """Returns the basis, as (vectors, length)."""

    @abstractmethod
    def combine(
        self, xp: Namespace, starts: np.ndarray, length: int, on_basis: list[Array]
    ) -> list[Array]:
        """Turns the projections of segments on `basis(length)` into those on each weight vector.

        `starts` has the position in the batch at which each segment begins.
        """


def _rotate(xp: Namespace, terms: Sequence[tuple[Array, ...]], starts: Array) -> list[Array]:
    """Applies sin(a + b) = cos(a) sin(b) + sin(a) cos(b), where a is a segment's first angle."""
    return [
        scale * (xp.cos(step * starts) * on_sine + xp.sin(step * starts) * on_cosine)
        for scale, step, on_sine, on_cosine in terms
    ]


@dataclass(frozen=True, eq=False)
class Sines(Smooth):
    """The weights scales[i - 1] sin(2 pi i (j + 1/2) / size), for i = 1 .. terms."""

    scales: np.ndarray
    size: int

    @property
    def terms(self) -> int:
        return len(self.scales)

    def _waves(self, length: int) -> np.ndarray:
        return phasors(2 * np.pi * np.arange(1, self.terms + 1) / self.size, length, offset=0.5)

    def _tabulate(self) -> np.ndarray:
        return self.scales[:, None] * self._waves(self.size).imag

    def basis(self, length: int) -> np.ndarray:
        waves = self._waves(length)
        return np.vstack([waves.imag, waves.real])

    def combine(
        self, xp: Namespace, starts: np.ndarray, length: int, on_basis: list[Array]
    ) -> list[Array]:
        steps = 2 * np.pi / self.size * np.arange(1, self.terms + 1)
        starts = xp.asarray(starts.astype(np.float64))
        terms = [*zip(self.scales, steps, on_basis, on_basis[self.terms :], strict=False)]
        groups = argument_groups(self.terms)
        return [p for group in groups for p in xp.fused(_rotate, terms[group], starts)]


@dataclass(frozen=True, eq=False)
class Polynomials(Smooth):
    """Legendre series in 2 (j + 1) / size - 1, one in each column of `series`, less their means."""

    series: np.ndarray
    size: int

    @property
    def terms(self) -> int:
        return self.series.shape[1]

    def _tabulate(self) -> np.ndarray:
        values = legendre.legval(2 * np.arange(1, self.size + 1) / self.size - 1, self.series)
        return values - values.mean(axis=1, keepdims=True)

    def basis(self, length: int) -> np.ndarray:
        return lagrange_basis(len(self.series), length)

    def combine(
        self, xp: Namespace, starts: np.ndarray, length: int, on_basis: list[Array]
    ) -> list[Array]:
        # In Lagrange's basis, a polynomial's coefficients are its values at the nodes.
        nodes = (chebyshev.chebpts1(len(self.series)) + 1) * (length - 1) / 2
        positions = np.add.outer(nodes, starts) + 1
        at_nodes = xp.asarray(legendre.legval(2 * positions / self.size - 1, self.series))
        return [sum_arrays(c * p for c, p in zip(term, on_basis, strict=True)) for term in at_nodes]
