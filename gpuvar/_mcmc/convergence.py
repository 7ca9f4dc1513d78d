"""The metrics of each variable that `summary` and `gpuvar ci --chains` use to judge its mixing."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._backends.device import array_namespace
from .._core.data import EstimateData
from .._core.engine import estimate_series
from .._core.intervals import confidence_bounds
from .._core.options import CallOptions
from .._core.pooling import pool_chains
from .._estimands.base import evaluate_estimand
from .._estimands.quantile import quantile_estimand, sort_series
from .._inputs.series import Axis, Series
from .._methods import Auto
from .._methods.base import Method
from .._utils.arithmetic import propagate_nan
from .._utils.flags import Flag
from .._utils.type_aliases import Array, BackendName
from .rhat import rank_normalised_rhat

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
# These are the limits of Vehtari et al. (2021).
_MIN_ESS_PER_CHAIN = 100
_ENOUGH_ESS = 400
_HIGH_RHAT = 1.01
# Below this, an R-hat counts as high only if chance cannot explain it.
_SURELY_HIGH_RHAT = 1.05


def quantile_name(p: float) -> str:
    return f"q{100 * p:.15g}"


def column_names(probabilities: Sequence[float]) -> list[str]:
    """Returns the names of the metrics that a summary shows."""
    quantiles = [quantile_name(p) + suffix for p in probabilities for suffix in ("", "_se")]
    return ["mean", "sd", "std_error", "low", "high", "ess", "rhat", *quantiles]


def metric_names(probabilities: Sequence[float]) -> list[str]:
    """Returns the names of those, followed by the ones that serve only for warnings."""
    checks = ["tau", "folded_tau", "disagree", "has_no_interval"]
    return (
        column_names(probabilities) + checks + [f"{quantile_name(p)}_sparse" for p in probabilities]
    )


def _tau_within(chains: EstimateData) -> Array:
    """Returns the autocorrelation time within chains, which is steadier than the pooled one."""
    return chains.n * chains.result.long_run_variance.sum(axis=1) / chains.sum_sq.sum(axis=1)


@np.errstate(all="ignore")
def chain_metrics(
    draws: Array,
    method: Method,
    level: float,
    probabilities: Sequence[float],
    backend: BackendName,
    variables: int,
) -> tuple[EstimateData, dict[str, Array]]:
    """Returns the pooled means of (variables, chains, draws), and each of the `metric_names`.

    `variables` counts all those of the call, of which these may be some.
    """
    xp, series = array_namespace(draws), Series(draws, [Axis("variable"), Axis("chain")])
    (chains,) = estimate_series(series, [method], backend, threads=1)
    pooled = pool_chains(chains, -1, tests=variables)
    mean, std_error = pooled.point_estimate, pooled.std_error()
    low, high, _ = confidence_bounds(pooled, level)
    # R-hat also looks at the distance from the centre, which may be the slower to mix.
    distances = Series(xp.abs(draws - mean[:, None, None]))
    (folded,) = estimate_series(distances, [Auto()], backend, threads=1)
    metrics = {
        "mean": mean,
        "sd": propagate_nan(xp.sqrt(pooled.sum_sq / (pooled.n - 1)), like=mean),
        "std_error": std_error,
        "low": low,
        "high": high,
        "ess": pooled.ess(),
        "rhat": rank_normalised_rhat(xp, draws),
        "tau": _tau_within(chains),
        "folded_tau": _tau_within(folded),
        "disagree": pooled.result.flags.get(Flag.CHAINS_DISAGREE, xp.zeros(len(draws), bool)),
        "has_no_interval": ~xp.isfinite(std_error) | xp.isnan(low),
    }
    if probabilities:
        sorted_values = sort_series(series, threads=1, chains=draws.shape[1])
    for p in probabilities:
        name, estimand = quantile_name(p), quantile_estimand(series, sorted_values, p)
        (data,) = evaluate_estimand(
            estimand, CallOptions([method], backend, threads=1), chain_axis=-1
        )
        assert data.interval_map is not None
        metrics[name], metrics[f"{name}_se"] = data.mean, data.std_error()
        metrics[f"{name}_sparse"] = 2 * data.interval_map.influence.std_error() > min(p, 1 - p)
    return pooled, metrics


class Mixing(NamedTuple):
    rhat_is_high: np.ndarray  # for the effective draws that a fit should have
    rhat_is_beyond_chance: np.ndarray  # even for the draws that it has
    has_few_draws: np.ndarray


def enough_draws(chains: int) -> int:
    return min(_MIN_ESS_PER_CHAIN * chains, _ENOUGH_ESS)


@np.errstate(all="ignore")
def assess_mixing(metrics: Mapping[str, np.ndarray], chains: int, n: int, variables: int) -> Mixing:
    """`variables` counts all those of the call, of which these metrics may be some."""
    rhat, dof = metrics["rhat"], 2 * chains - 1
    # With chains that have mixed, R-hat^2 - 1 is about 2 tau / n times chi-square over its dof.
    tau, alpha = np.fmax(metrics["tau"], metrics["folded_tau"]), 0.01 / max(variables, 1)
    critical_value = 2 * tau / n * special.chdtri(dof, alpha) / dof
    is_beyond_chance = (rhat > _HIGH_RHAT) & (rhat**2 - 1 > critical_value)
    is_high = is_beyond_chance | (rhat > _SURELY_HIGH_RHAT)
    # The pooled ESS is sometimes low by chance, so it is believed only beside another sign.
    is_suspect = is_high | (metrics["disagree"] > 0)
    ess = np.where(is_suspect, metrics["ess"], chains * n / metrics["tau"])
    return Mixing(is_high, is_beyond_chance, ess < enough_draws(chains))
