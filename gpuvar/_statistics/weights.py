"""Weights on the values of a batch. No table need be as long as a long batch."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._utils.array_namespace import Namespace, argument_groups
from .._utils.cache import cached
from .._utils.type_aliases import Array
from .._utils.validation import check_memory


def turns(steps: np.ndarray | float, count: int, offset: float = 0.0) -> np.ndarray:
    """exp(i step (j + offset)) for j below `count`, from two short tables by the angle-sum rule."""
    width = math.isqrt(count) + 1
    coarse = np.exp(1j * np.multiply.outer(steps, width * np.arange(width)))
    fine = np.exp(1j * np.multiply.outer(steps, np.arange(width) + offset))
    return (coarse[..., None] * fine[..., None, :]).reshape(*np.shape(steps), -1)[..., :count]


class Weights(ABC):
    """`terms` vectors of `size` weights."""

    terms: int
    size: int

    @abstractmethod
    def _tabulate(self) -> np.ndarray: ...

    @property
    def table(self) -> np.ndarray:
        """All of them, as (terms, size)."""
        return _table(self)


@cached
def _table(weights: Weights) -> np.ndarray:
    terms, size = weights.terms, weights.size
    check_memory(f"{terms} weights of {size} values", 32.0 * terms * size)
    return weights._tabulate()


@dataclass(frozen=True, eq=False)
class Tabulated(Weights):
    """Given by a table. If that is the shorter, its middle value stands for the rest."""

    given: np.ndarray
    size: int

    @property
    def terms(self) -> int:  # type: ignore[override]
        return len(self.given)

    def _tabulate(self) -> np.ndarray:
        return self.given if self.given.shape[1] == self.size else self.at(np.arange(self.size))

    def at(self, places: np.ndarray) -> np.ndarray:
        """As (terms, *places.shape)."""
        middle, spare = self.given.shape[1] // 2, self.size - self.given.shape[1]
        return self.given.take(places - np.clip(places - middle, 0, spare), axis=1)

    @property
    def middle(self) -> float:
        """Of the first vector, as is `total`."""
        return float(self.given[0, self.given.shape[1] // 2])

    def total(self) -> float:
        return float(self.given[0].sum()) + (self.size - self.given.shape[1]) * self.middle


class Smooth(Weights):
    """Within any segment each is a mix of a few vectors, the same for all segments.

    Each sums to zero, so a constant that is added to one changes no projection of a centred batch.
    """

    @abstractmethod
    def basis(self, length: int) -> np.ndarray:
        """Those vectors, as (few, length)."""

    @abstractmethod
    def mixed(
        self, xp: Namespace, phases: np.ndarray, length: int, on_basis: list[Array]
    ) -> list[Array]:
        """Projections on each term, from those on the basis, of segments at those places."""


def _turned(xp: Namespace, terms: list[tuple[Array, ...]], phases: Array) -> list[Array]:
    return [
        scale * (xp.cos(step * phases) * sine + xp.sin(step * phases) * cosine)
        for scale, step, sine, cosine in terms
    ]


@dataclass(frozen=True, eq=False)
class Sines(Smooth):
    """scales[i - 1] sin(2 pi i (j + 1/2) / size) for i = 1, 2, ... ."""

    scales: np.ndarray
    size: int

    @property
    def terms(self) -> int:  # type: ignore[override]
        return len(self.scales)

    def _waves(self, length: int) -> np.ndarray:
        steps = 2 * np.pi * np.arange(1, self.terms + 1) / self.size
        return turns(steps, length, offset=0.5)

    def _tabulate(self) -> np.ndarray:
        return self.scales[:, None] * self._waves(self.size).imag

    def basis(self, length: int) -> np.ndarray:
        waves = self._waves(length)
        return np.vstack([waves.imag, waves.real])

    def mixed(
        self, xp: Namespace, phases: np.ndarray, length: int, on_basis: list[Array]
    ) -> list[Array]:
        steps = 2 * np.pi / self.size * np.arange(1, self.terms + 1)
        places = xp.asarray(1.0 * phases)
        terms = list(zip(self.scales, steps, on_basis, on_basis[self.terms :], strict=False))
        return [
            p
            for group in argument_groups(self.terms)
            for p in xp.fused(_turned, terms[group], places)
        ]


@dataclass(frozen=True, eq=False)
class Polynomials(Smooth):
    """Legendre series in 2 (j + 1) / size - 1, one in each column of `series`, less their means."""

    series: np.ndarray
    size: int

    @property
    def terms(self) -> int:  # type: ignore[override]
        return int(self.series.shape[1])

    def _tabulate(self) -> np.ndarray:
        values = legendre.legval(2 * np.arange(1, self.size + 1) / self.size - 1, self.series)
        return values - values.mean(axis=1, keepdims=True)

    def basis(self, length: int) -> np.ndarray:
        """Lagrange's, so that the amounts of a mix are the weights at the nodes."""
        degree = len(self.series) - 1
        at_nodes = chebyshev.chebvander(chebyshev.chebpts1(degree + 1), degree)
        return np.linalg.solve(
            at_nodes.T, chebyshev.chebvander(np.linspace(-1, 1, length), degree).T
        )

    def mixed(
        self, xp: Namespace, phases: np.ndarray, length: int, on_basis: list[Array]
    ) -> list[Array]:
        nodes = (chebyshev.chebpts1(len(self.series)) + 1) * (length - 1) / 2
        places = np.add.outer(nodes, phases) + 1
        amounts = xp.asarray(legendre.legval(2 * places / self.size - 1, self.series))
        return [sum(a * b for a, b in zip(term, on_basis, strict=True)) for term in amounts]
