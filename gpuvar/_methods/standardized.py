"""Standardized time series: functionals of each batch's bridge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _checks as check
from .._statistics.batches import BatchProjections, BridgeMaxima, BridgeSquares
from .._statistics.windows import WindowProjections
from . import area_weights
from .area_weights import Weight
from .batching import Batched
from .plan import Linear


class _WeightedArea(Batched):
    weight: Weight
    terms: int | None

    def __post_init__(self) -> None:
        super().__post_init__()
        weight, terms = area_weights.checked(self.weight, self.terms)
        self._set(weight=weight, terms=terms)

    def _spec_shows(self, name: str) -> bool:
        implied = len(self.weight) if isinstance(self.weight, tuple) else 1
        return self.terms != implied if name == "terms" else super()._spec_shows(name)

    def _data_weights(self, m: int) -> np.ndarray:
        return area_weights.data_weights(self.weight, self.terms or 1, m)


@dataclass(frozen=True, repr=False)
class Area(_WeightedArea):
    """The mean squared weighted area under each batch's bridge (Schruben 1983).

    `weight` is "constant", "quadratic", "cosine" or "polynomial" (Foley and Goldsman 1998), or a
    function of t or a list of them, which are orthonormalised. `terms` counts the orthonormal
    weights: 1 by default, or all of your functions. The default is one batch.
    """

    batches: int | None = None
    weight: Weight = "constant"
    terms: int | None = None
    batch_size: int | None = None

    def _plan(self, n: int) -> Linear:
        k, m = self._cut(n)
        weights = self._data_weights(m)
        areas = k * len(weights)
        return Linear(n, [(1 / areas, BatchProjections(k, weights))], areas)


@dataclass(frozen=True, repr=False)
class OverlappingArea(_WeightedArea):
    """`Area`, averaged over every window of `batch_size` values (Alexopoulos et al. 2007)."""

    batch_size: int | None = None
    weight: Weight = "constant"
    terms: int | None = None
    batches: int | None = None
    _must_choose = True

    def _plan(self, n: int) -> Linear:
        m = self._cut(n)[1]
        weights = self._data_weights(m)
        return Linear(n, [(1 / (len(weights) * (n - m + 1)), WindowProjections(weights))])


@dataclass(frozen=True, repr=False)
class Maximum(Batched):
    """The height and place of each bridge's maximum (Schruben 1983), for 3 degrees of freedom a
    batch. It is biased low on short batches. The default is one batch."""

    batches: int | None = None
    batch_size: int | None = None

    def _plan(self, n: int) -> Linear:
        k, m = self._cut(n)
        return Linear(n, [(m / (3 * k), BridgeMaxima(k, m))], 3 * k)


@dataclass(frozen=True, repr=False)
class CramerVonMises(Batched):
    """The weighted area under each squared bridge. The default is one batch.

    `weight` is "constant", or "quadratic", which is less biased but can give a negative estimate.
    """

    batches: int | None = None
    weight: str = "constant"
    batch_size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weight=check.choice("weight", self.weight, ("constant", "quadratic")))

    def _plan(self, n: int) -> Linear:
        k, m = self._cut(n)
        t = np.arange(1, m + 1) / m
        weights = np.full(m, 6.0) if self.weight == "constant" else -24 + 150 * t - 150 * t**2
        return Linear(n, [(1 / (k * m**2), BridgeSquares(k, weights))])
