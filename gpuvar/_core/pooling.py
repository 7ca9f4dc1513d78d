"""Pooling independent chains, from their own variances and the spread between their means."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from .._inputs.runs import axis_of_runs
from .._methods.auto import min_ess
from .._methods.plan import MethodResult
from .._utils.arithmetic import min_sum_sq, underflows
from .._utils.array_namespace import Namespace
from .._utils.flags import Flag
from .._utils.type_aliases import Array
from .data import EstimateData, computing_on

# The chains' own variances may be biased, however precise they are. So beside the spread of the
# chains' means, they count for at most this many degrees of freedom.
_MAX_WITHIN_DOF = 12.0
_TEST_LEVEL = 0.01
# From this many chains on, that spread gives a sound interval however short each chain is.
MANY_CHAINS = 20
# Shortness alone makes the spread this many times their own variance only if they hardly moved.
_MAX_EXCESS = 50


def _sum_sq_between(xp: Namespace, means: Array, axis: int) -> Array:
    """Returns the sum of the means' squared deviations, which is zero only if they are equal."""
    offsets = means - xp.expand_dims(means.take(0, axis), axis)
    return offsets.var(axis) * means.shape[axis] + min_sum_sq(xp.any_along(offsets != 0, axis))


def _average_within(
    xp: Namespace, result: MethodResult, axis: int
) -> tuple[Array, Array, Array | None]:
    """Returns the chains' average long-run variance, its Satterthwaite dof, and the skewness."""
    chains = result.long_run_variance.shape[axis]
    variance = result.long_run_variance.mean(axis)
    fractions = result.long_run_variance / xp.expand_dims(chains * variance, axis)
    fractions = xp.where(xp.isfinite(fractions), fractions, 1 / chains)
    chain_dof = xp.where(xp.asarray(result.dof > 0), result.dof, np.nan)
    dof = 1 / (fractions * fractions / chain_dof).sum(axis)
    skewness = result.skewness
    if skewness is not None:
        skewness = (skewness * xp.abs(fractions) ** 1.5).sum(axis)
    return xp.where(dof > 0, variance, np.nan), dof, skewness


def _f_test(xp: Namespace, ratio: Array, between_dof: int, within_dof: Array) -> Array:
    """Returns the p-value of a ratio of variances."""
    dof = np.minimum(xp.to_host(xp.asarray(within_dof)), 1e9)
    return xp.asarray(special.fdtrc(between_dof, dof, xp.to_host(xp.asarray(ratio))))


def _pool(data: EstimateData, axis: int, tests: int | None) -> EstimateData:
    xp, n, chains = data.xp, data.n, data.shape[axis]
    within, within_dof, skewness = _average_within(xp, data.result, axis)
    between = n * _sum_sq_between(xp, data.point_estimate, axis) / (chains - 1)
    ratio = between / xp.maximum(within, 0.0)
    p_value = _f_test(xp, ratio, chains - 1, within_dof)
    weight = xp.where(p_value < _TEST_LEVEL, 0.0, xp.minimum(within_dof, _MAX_WITHIN_DOF))
    dof = weight + (chains - 1)
    variance = (weight * within + (chains - 1) * between) / dof
    sum_sq = data.sum_sq.sum(axis) + n * _sum_sq_between(xp, data.mean, axis)
    variance = xp.where(underflows(sum_sq, n * chains), np.nan, variance)

    # Many chains answer every flag of a single chain, and long ones on average answer SHORT_RUN.
    are_short = data.sum_sq.mean(axis) < min_ess(n) * within
    are_many = (variance > 0) & (chains >= MANY_CHAINS)
    flags = {flag: xp.any_along(mask, axis) & ~are_many for flag, mask in data.result.flags.items()}
    if Flag.SHORT_RUN in flags:
        flags[Flag.SHORT_RUN] = flags[Flag.SHORT_RUN] & are_short
    # Bonferroni's correction covers all the series. With very many chains the test would pick up a
    # few percent of bias, hence the factor of 2. Short chains always differ by more than they show.
    are_apart = (p_value < _TEST_LEVEL / (tests or p_value.size)) & (between > 2 * within)
    is_expected = are_many & are_short & (between < _MAX_EXCESS * within)
    disagreed = flags.get(Flag.CHAINS_DISAGREE, False)
    flags[Flag.CHAINS_DISAGREE] = (are_apart & ~is_expected) | disagreed

    point = data.point_estimate.mean(axis)
    result = MethodResult(variance, dof, point, skewness, {}, flags, data.result.interval_kind)
    return replace(
        data,
        mean=xp.asarray(data.mean.mean(axis)),
        sum_sq=xp.asarray(sum_sq),
        result=result.map(xp.asarray),
        facts={"disagreement": xp.asarray(ratio)},
    )


def pool_chains(
    data: EstimateData, axis: int | str | None, tests: int | None = None
) -> EstimateData:
    """Merges the chains that lie along a batch axis.

    If these are only some of a call's series, `tests` is how many it has once they are pooled.
    """
    if not data.shape or not math.prod(data.shape):
        raise ValueError(f"combine needs chains, but this result has the shape {data.shape}")
    if not data.can_pool:
        raise ValueError(
            f"combine pools means, and the average of the chains' {data.estimand} is not that of "
            "all their values. For quantiles, see summary; for long, independent runs, "
            "estimate(e.value, Classical()) gives an interval"
        )
    if data.result.bounds:
        raise ValueError(
            f"combine needs each chain's long-run variance, but {data.method!r} gives an Interval"
        )
    chain_axis = axis_of_runs(data.axes, axis, "combine")

    def only_chain(array: Array) -> Array:
        return data.xp.asarray(array.take(0, chain_axis))

    with computing_on(data.mean):
        if data.shape[chain_axis] > 1:
            pooled = _pool(data, chain_axis, tests)
        else:
            mean, sum_sq = only_chain(data.mean), only_chain(data.sum_sq)
            pooled = replace(data, mean=mean, sum_sq=sum_sq, result=data.result.map(only_chain))
    axes = [other for i, other in enumerate(data.axes) if i != chain_axis]
    return replace(pooled, n=data.n * data.shape[chain_axis], axes=axes)
