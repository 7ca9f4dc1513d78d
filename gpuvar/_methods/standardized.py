"""Standardized time series methods. A batch's bridge is the running sum of its deviations."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from .._statistics.batches import BatchProjections
from .._statistics.bridges import BridgeMaxima, BridgeSquares
from .._statistics.windows import WindowProjections
from .._utils.validation import check_choice
from .area_weights import Weight, check_weight_and_terms, data_weights
from .batching import Batched
from .plan import LinearPlan
from .rules import check_int_or_rule

# The degrees of freedom of longer bridges are extrapolated from those of these lengths.
_REFERENCE_LENGTHS = (2**8, 2**9, 2**10, 2**12, 2**16)


class _WeightedArea(Batched):
    weight: Weight
    terms: int | str | None
    _takes_rules = ("batches", "batch_size", "terms")

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.terms, str):
            names = "cosine", "polynomial"
            self._set(weight=check_choice("with a rule for terms, weight", self.weight, names))
            self._set(terms=check_int_or_rule("terms", self.terms))
        else:
            weight, terms = check_weight_and_terms(self.weight, self.terms)
            self._set(weight=weight, terms=terms)

    def _spec_shows(self, name: str) -> bool:
        implied = len(self.weight) if isinstance(self.weight, tuple) else 1
        return self.terms != implied if name == "terms" else super()._spec_shows(name)


@dataclass(frozen=True, repr=False)
class Area(_WeightedArea):
    """The mean squared weighted area under each batch's bridge (Schruben 1983).

    Parameters
    ----------
    batches, batch_size : int or str, optional
        As in `BatchMeans`, but the default is one batch.
    weight : str, callable or list of callable, optional
        "constant", "quadratic", "cosine" or "polynomial" (Foley and Goldsman 1998); or your own
        functions of t from 0 to 1, which are orthonormalised.
    terms : int or str, optional
        The number of orthonormal weights: 1 by default, or all of your functions. "constant" and
        "quadratic" have only one. For the other two names it may be a rule in n.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.Area(batches=10, weight="cosine", terms=2))
    >>> print(e.long_run_variance.round(1), e.dof.round(1))
    2.5 20.0
    """

    batches: int | str | None = None
    weight: Weight = "constant"
    terms: int | str | None = None
    batch_size: int | str | None = None
    _defaults_to_one_batch = True

    def _plan(self, n: int) -> LinearPlan:
        k, m = self._batch_layout(n)
        weights = data_weights(self.weight, int(self.terms or 1), m)
        areas = k * weights.terms
        return LinearPlan(n, [(1 / areas, BatchProjections(k, weights))], areas)


@dataclass(frozen=True, repr=False)
class OverlappingArea(_WeightedArea):
    """`Area`, averaged over every window of `batch_size` values (Alexopoulos et al. 2007).

    Parameters
    ----------
    batch_size, batches : int or str, optional
        As in `OverlappingBatchMeans`: give one of the two.
    weight, terms
        As in `Area`.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.OverlappingArea(batch_size=200, weight="quadratic"))
    >>> print(e.long_run_variance.round(1), e.dof.round(1))
    4.1 47.0
    """

    batch_size: int | str | None = None
    weight: Weight = "constant"
    terms: int | str | None = None
    batches: int | str | None = None

    def _plan(self, n: int) -> LinearPlan:
        _, m = self._batch_layout(n)
        weights = data_weights(self.weight, int(self.terms or 1), m)
        return LinearPlan(n, [(1 / (weights.terms * (n - m + 1)), WindowProjections(weights))])


@dataclass(frozen=True, repr=False)
class Maximum(Batched):
    """An estimator from the height and location of each bridge's maximum (Schruben 1983).

    It has 3 degrees of freedom per batch, and is biased low on short batches.

    Parameters
    ----------
    batches, batch_size : int or str, optional
        As in `BatchMeans`, but the default is one batch.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.Maximum(batches=5))
    >>> print(e.long_run_variance.round(1), e.dof.round(1))
    2.6 15.0
    """

    batches: int | str | None = None
    batch_size: int | str | None = None
    _defaults_to_one_batch = True

    def _plan(self, n: int) -> LinearPlan:
        k, m = self._batch_layout(n)
        return LinearPlan(n, [(m / (3 * k), BridgeMaxima(k, m))], 3 * k)


@dataclass(frozen=True, repr=False)
class CramerVonMises(Batched):
    """The weighted area under each squared bridge.

    Parameters
    ----------
    batches, batch_size : int or str, optional
        As in `BatchMeans`, but the default is one batch.
    weight : {"constant", "quadratic"}, optional
        "quadratic" is less biased, but can give a negative estimate.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.CramerVonMises(batches=5))
    >>> print(e.long_run_variance.round(1), e.dof.round(1))
    2.4 12.5
    """

    batches: int | str | None = None
    weight: str = "constant"
    batch_size: int | str | None = None
    _defaults_to_one_batch = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weight=check_choice("weight", self.weight, ("constant", "quadratic")))

    def _plan(self, n: int) -> LinearPlan:
        k, m = self._batch_layout(n)
        # These are the coefficients of 1, t and t^2 in the weight function.
        weights = (6.0, 0.0, 0.0) if self.weight == "constant" else (-24.0, 150.0, -150.0)
        dof = k * _dof_of_long_bridge(m, weights) if m > _REFERENCE_LENGTHS[-1] else None
        return LinearPlan(n, [(1 / (k * m**2), BridgeSquares(k, m, weights))], dof)


@functools.cache
def _dof_of_bridge(m: int, weights: tuple[float, float, float]) -> float:
    return LinearPlan(m, [(1.0, BridgeSquares(1, m, weights))]).dof


def _dof_of_long_bridge(m: int, weights: tuple[float, float, float]) -> float:
    """Extrapolates in 1 / m, which is good to 1e-11 and needs no table of m values."""
    dofs = [_dof_of_bridge(size, weights) for size in _REFERENCE_LENGTHS]
    return float(Polynomial.fit(1 / np.array(_REFERENCE_LENGTHS), dofs, len(dofs) - 1)(1 / m))
