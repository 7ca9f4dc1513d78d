"""Pooling independent chains: their own estimates, and the spread between their means."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from .._backends.device import array_namespace
from .._methods.auto import min_ess
from .._methods.plan import Doubt, MethodResult
from .._utils.arithmetic import underflows
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .evaluate import SeriesResults

# What the chains say of themselves may be biased, however precise, so it counts for at most this
# many degrees of freedom beside the spread of their means.
_MOST_WITHIN_DOF = 12.0
_TEST_LEVEL = 0.01
# From this many chains on, that spread gives a sound interval however short each is.
MANY_CHAINS = 20
# Shortness alone makes it this many times their own V only for chains that have hardly moved.
_LARGEST_EXCESS = 50
DISAGREE = Doubt(
    "have chains that disagree: their means differ by more than their standard errors allow, "
    "so they may not have mixed"
)


def _spread(xp: Namespace, means: Array, axis: int) -> Array:
    """The sum of squared deviations: zero if, and only if, the means are the same."""
    offsets = means - xp.expand_dims(means.take(0, axis), axis)
    trace = xp.any_along(offsets != 0, axis) * np.finfo(np.float64).smallest_subnormal
    return offsets.var(axis) * means.shape[axis] + trace


def _within(xp: Namespace, own: MethodResult, axis: int) -> MethodResult:
    """The chains' average V, with Satterthwaite's degrees of freedom."""
    chains, variance = own.variance.shape[axis], own.variance.mean(axis)
    shares = own.variance / xp.expand_dims(chains * variance, axis)
    shares = xp.where(xp.isfinite(shares), shares, 1 / chains)
    dof = 1 / (shares * shares / xp.where(xp.asarray(own.dof > 0), own.dof, np.nan)).sum(axis)
    skew = None if own.skew is None else (own.skew * xp.abs(shares) ** 1.5).sum(axis)
    return MethodResult(xp.where(dof > 0, variance, np.nan), dof, skew=skew)


def _chance_of_spread(xp: Namespace, between: Array, within: MethodResult, chains: int) -> Array:
    """The p-value of an F test that the spread of the means exceeds the chains' own V."""
    ratio = xp.to_host(xp.asarray(between / xp.maximum(within.variance, 0.0)))
    dof = np.minimum(xp.to_host(xp.asarray(within.dof)), 1e9)
    return xp.asarray(special.fdtrc(chains - 1, dof, ratio))


def _lasting_doubts(
    doubts: Mapping[Doubt, Array], axis: int, are_short: Array, are_many: Array
) -> dict[Doubt, Array]:
    """Those of single chains that pooling does not answer."""
    return {
        doubt: array_namespace(mask).any_along(mask, axis)
        & ~are_many
        & (are_short if doubt.is_about_length else True)
        for doubt, mask in doubts.items()
    }


def pooled(findings: SeriesResults, n: int, axis: int, among: int | None) -> SeriesResults:
    """Merges one method's findings on chains of n values, which lie along `axis`.

    If these are only some of a call's series, `among` counts them all.
    """
    (own,), xp = findings.outcomes, array_namespace(findings.means)
    chains, points = findings.means.shape[axis], findings.points(own)
    if chains == 1:
        return findings.map(lambda array: xp.asarray(array.take(0, axis)))
    within, between = _within(xp, own, axis), n * _spread(xp, points, axis) / (chains - 1)
    chance = _chance_of_spread(xp, between, within, chains)
    weight = xp.where(chance < _TEST_LEVEL, 0.0, xp.minimum(within.dof, _MOST_WITHIN_DOF))
    dof = weight + (chains - 1)
    variance = (weight * within.variance + (chains - 1) * between) / dof
    squares = findings.squares.sum(axis) + n * _spread(xp, findings.means, axis)
    variance = xp.where(underflows(squares, n * chains), np.nan, variance)

    are_short = findings.squares.mean(axis) < min_ess(n) * within.variance
    are_many = (variance > 0) & (chains >= MANY_CHAINS)
    doubts = _lasting_doubts(own.doubts, axis, are_short, are_many)
    # The test is of all the series together. With very many chains it would pick up a few percent
    # of bias in V, hence the floor; and short chains always differ by more than they can tell.
    apart = (chance < _TEST_LEVEL / (among or chance.size)) & (between > 2 * within.variance)
    is_expected = are_many & are_short & (between < _LARGEST_EXCESS * within.variance)
    doubts[DISAGREE] = (apart & ~is_expected) | doubts.get(DISAGREE, False)
    outcome = MethodResult(
        variance, dof, points.mean(axis), within.skew, {}, doubts, own.is_willinks
    )
    return SeriesResults(findings.means.mean(axis), squares, [outcome]).map(xp.asarray)
