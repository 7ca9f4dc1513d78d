"""What `summary` and `gpuvar ci --chains` work out for each variable, and whether it has mixed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._backends.device import array_namespace
from .._core.pooling import DISAGREE
from .._core.result import Estimate
from .._estimands.mean import estimate_series
from .._estimands.quantile import quantile_estimates, ranked_values
from .._inputs.series import Axis, Series
from .._methods import Auto
from .._methods.base import Method
from .._utils.type_aliases import Array
from . import rhat as _rhat

QUANTILES = (0.05, 0.5, 0.95)
CHECKS = ("tau", "tau_of_distance", "disagree", "has_no_interval", "unseen_tail")
# Vehtari et al.'s (2021) limits. Below the last, R-hat must also be beyond chance.
_ESS_A_CHAIN, _ENOUGH_ESS, _HIGH_RHAT, _SURELY_HIGH_RHAT = 100, 400, 1.01, 1.05


def column_names(chances: Sequence[float]) -> list[str]:
    quantiles = [f"q{100 * p:.15g}{suffix}" for p in chances for suffix in ("", "_se")]
    return ["mean", "sd", "std_error", "low", "high", "ess", "rhat", *quantiles]


def _tau_within(chains: Estimate) -> Array:
    """The autocorrelation time by the chains' own V, which is steadier than the pooled one."""
    return chains.n * chains.long_run_variance.sum(axis=1) / chains._findings.squares.sum(axis=1)


@np.errstate(all="ignore")
def chain_figures(
    block: Array, method: Method, level: float, chances: Sequence[float], backend: str, among: int
) -> tuple[Estimate, dict[str, Array]]:
    """Of (variables, chains, draws): the pooled means, and the columns followed by the CHECKS.

    `among` counts all the call's variables.
    """
    xp, series = array_namespace(block), Series(block, [Axis("variable"), Axis("chain")])
    (each,) = estimate_series(series, [method], backend, threads=1, warns=False)
    pooled = each._combined(-1, among)
    sd = xp.sqrt(pooled._findings.squares / (pooled.n - 1)) + 0.0 * pooled.mean
    low, high = pooled.interval(level)
    columns = [pooled.mean, sd, pooled.std_error, low, high, pooled.ess]
    columns.append(_rhat.rank_normalised(xp, block))
    ranked = ranked_values(series, block.shape[1], 1) if chances else None
    unseen = xp.zeros(len(block), bool)
    for p in chances:
        (found,) = quantile_estimates(series, ranked, p, [method], backend, 1)
        columns += [found.mean.reshape(-1), found.std_error.reshape(-1)]
        unseen |= 2 * found._shares.std_error.reshape(-1) > min(p, 1 - p)
    # R-hat is also of the distance from the median, which may be the slower to mix.
    distances = Series(xp.abs(block - pooled.mean[:, None, None]))
    (folded,) = estimate_series(distances, [Auto()], backend, threads=1, warns=False)
    disagree = pooled._outcome.doubts.get(DISAGREE, xp.zeros(len(block), bool))
    has_no_interval = ~xp.isfinite(pooled.std_error) | xp.isnan(low)
    checks = [_tau_within(each), _tau_within(folded), disagree, has_no_interval, unseen]
    names = [*column_names(chances), *CHECKS]
    return pooled, dict(zip(names, columns + checks, strict=True))


class Mixing(NamedTuple):
    is_high: np.ndarray  # R-hat, for the effective draws that a fit should have
    is_beyond_chance: np.ndarray  # R-hat, even for the draws that it has
    has_few_draws: np.ndarray


def enough_draws(chains: int) -> int:
    return min(_ESS_A_CHAIN * chains, _ENOUGH_ESS)


@np.errstate(all="ignore")
def judge(figures: Mapping[str, np.ndarray], chains: int, n: int, variables: int) -> Mixing:
    """`variables` counts all that are being judged, of which these figures may be some."""
    rhat, halves = figures["rhat"], 2 * chains
    # With chains that have mixed, R-hat^2 - 1 is about 2 tau / n times chi-square over its dof.
    tau, limit = np.fmax(figures["tau"], figures["tau_of_distance"]), 0.01 / max(variables, 1)
    by_chance = 2 * tau / n * special.chdtri(halves - 1, limit) / (halves - 1)
    is_beyond_chance = (rhat > _HIGH_RHAT) & (rhat**2 - 1 > by_chance)
    is_high = is_beyond_chance | (rhat > _SURELY_HIGH_RHAT)
    # The pooled ESS is sometimes low by chance, so it is believed only beside another sign.
    is_suspect = is_high | (figures["disagree"] > 0)
    ess = np.where(is_suspect, figures["ess"], chains * n / figures["tau"])
    return Mixing(is_high, is_beyond_chance, ess < enough_draws(chains))
