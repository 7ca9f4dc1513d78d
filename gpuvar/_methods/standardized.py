"""Standardized time series: functionals of each batch's bridge."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from .. import _checks as check
from .._statistics.batches import BatchProjections
from .._statistics.bridges import BridgeMaxima, BridgeSquares
from .._statistics.weights import Smooth, Tabulated
from .._statistics.windows import WindowProjections
from . import area_weights
from .area_weights import Weight
from .batching import Batched
from .plan import Linear
from .rules import whole_or_rule

_LONG_BRIDGES = (2**8, 2**9, 2**10, 2**12, 2**16)


class _WeightedArea(Batched):
    weight: Weight
    terms: int | str | None
    _takes_rules = ("batches", "batch_size", "terms")

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.terms, str):
            name = check.choice(
                "with a rule for terms, weight", self.weight, ("cosine", "polynomial")
            )
            return self._set(weight=name, terms=whole_or_rule("terms", self.terms))
        weight, terms = area_weights.checked(self.weight, self.terms)
        self._set(weight=weight, terms=terms)

    def _spec_shows(self, name: str) -> bool:
        implied = len(self.weight) if isinstance(self.weight, tuple) else 1
        return self.terms != implied if name == "terms" else super()._spec_shows(name)

    def _data_weights(self, m: int) -> Smooth | Tabulated:
        return area_weights.data_weights(self.weight, int(self.terms or 1), m)


@dataclass(frozen=True, repr=False)
class Area(_WeightedArea):
    """The mean squared weighted area under each batch's bridge (Schruben 1983).

    `weight` is "constant", "quadratic", "cosine" or "polynomial" (Foley and Goldsman 1998), or a
    function of t or a list of them, which are orthonormalised. `terms` counts the orthonormal
    weights: 1 by default, or all of your functions. The default is one batch.
    """

    batches: int | str | None = None
    weight: Weight = "constant"
    terms: int | str | None = None
    batch_size: int | str | None = None

    def _plan(self, n: int) -> Linear:
        k, m = self._cut(n)
        weights = self._data_weights(m)
        areas = k * weights.terms
        return Linear(n, [(1 / areas, BatchProjections(k, weights))], areas)


@dataclass(frozen=True, repr=False)
class OverlappingArea(_WeightedArea):
    """`Area`, averaged over every window of `batch_size` values (Alexopoulos et al. 2007)."""

    batch_size: int | str | None = None
    weight: Weight = "constant"
    terms: int | str | None = None
    batches: int | str | None = None
    _must_choose = True

    def _plan(self, n: int) -> Linear:
        m = self._cut(n)[1]
        weights = self._data_weights(m)
        return Linear(n, [(1 / (weights.terms * (n - m + 1)), WindowProjections(weights))])


@dataclass(frozen=True, repr=False)
class Maximum(Batched):
    """The height and place of each bridge's maximum (Schruben 1983), for 3 degrees of freedom a
    batch. It is biased low on short batches. The default is one batch."""

    batches: int | str | None = None
    batch_size: int | str | None = None

    def _plan(self, n: int) -> Linear:
        k, m = self._cut(n)
        return Linear(n, [(m / (3 * k), BridgeMaxima(k, m))], 3 * k)


@dataclass(frozen=True, repr=False)
class CramerVonMises(Batched):
    """The weighted area under each squared bridge. The default is one batch.

    `weight` is "constant", or "quadratic", which is less biased but can give a negative estimate.
    """

    batches: int | str | None = None
    weight: str = "constant"
    batch_size: int | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weight=check.choice("weight", self.weight, ("constant", "quadratic")))

    def _plan(self, n: int) -> Linear:
        k, m = self._cut(n)
        weights = (6.0, 0.0, 0.0) if self.weight == "constant" else (-24.0, 150.0, -150.0)
        dof = k * _dof_of_long_bridge(m, weights) if m > _LONG_BRIDGES[-1] else None
        return Linear(n, [(1 / (k * m**2), BridgeSquares(k, m, weights))], dof)


@functools.cache
def _dof_of_bridge(m: int, weights: tuple[float, float, float]) -> float:
    return Linear(m, [(1.0, BridgeSquares(1, m, weights))]).dof


def _dof_of_long_bridge(m: int, weights: tuple[float, float, float]) -> float:
    """It is smooth in 1 / m, so shorter bridges give it to 1e-11, with no table of m values."""
    dofs = [_dof_of_bridge(size, weights) for size in _LONG_BRIDGES]
    return float(Polynomial.fit(1 / np.array(_LONG_BRIDGES), dofs, len(dofs) - 1)(1 / m))
