"""The metrics of each variable that `summary` shows, and by which it judges the mixing."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._backends.device import array_namespace
from .._core.data import EstimateData
from .._core.flags import flag_masks
from .._core.intervals import confidence_bounds
from .._core.options import CallOptions
from .._estimands.base import Estimand, evaluate_estimand
from .._estimands.order_statistics import sort_series
from .._estimands.quantile import quantile_estimand
from .._estimands.weighted import mean_estimand
from .._inputs.joined import first_values
from .._inputs.runs import Runs
from .._inputs.series import Series
from .._methods import Auto
from .._utils.arithmetic import propagate_nan, underflows
from .._utils.flags import pack_flags
from .._utils.type_aliases import Array
from .rhat import rank_normalised_rhat

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
# In a table these follow the warning, so that the columns of version 0.2 keep their positions.
LATER_COLUMNS = ("sd_se", "ess_tail")
_TAILS = (0.05, 0.95)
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
    return ["mean", "sd", "std_error", "low", "high", "ess", "rhat", *quantiles, *LATER_COLUMNS]


def metric_names(probabilities: Sequence[float]) -> list[str]:
    """Returns the names of those, followed by the ones that serve only for warnings."""
    steadier = ["within_ess", "within_ess_folded", "within_ess_tail"]
    sparse_tails = [f"{quantile_name(p)}_sparse" for p in probabilities]
    return [*column_names(probabilities), *steadier, "flags", "has_no_interval", *sparse_tails]


def _within_ess(data: EstimateData) -> Array:
    """Returns the ESS by the chains' own variances, which is steadier than the pooled one."""
    return data.facts["within_ess"] if "within_ess" in data.facts else data.ess()


def _like(runs: Runs, values: Array) -> Series:
    series = Series(values)
    series.run_lengths = runs.series.run_lengths
    return series


def _quantile_metrics(
    runs: Runs, probabilities: Sequence[float], options: CallOptions, by_auto: CallOptions
) -> dict[str, Array]:
    xp, metrics = array_namespace(runs.series.device_ref), {}
    order_statistics = sort_series(runs.series, runs.weights, threads=1)

    def estimate_quantile(p: float, options: CallOptions) -> tuple[EstimateData, EstimateData]:
        (data,) = evaluate_estimand(quantile_estimand(runs, order_statistics, p, options), options)
        assert data.interval_map is not None
        return data, data.interval_map.parts[0]

    indicators = {}
    for p in probabilities:
        (data, indicators[p]), name = estimate_quantile(p, options), quantile_name(p)
        metrics[name], metrics[f"{name}_se"] = data.mean, data.std_error()
        metrics[f"{name}_sparse"] = 2 * indicators[p].std_error() > min(p, 1 - p)
    known = indicators if type(options.methods[0]) is Auto else {}
    tails = [known[p] if p in known else estimate_quantile(p, by_auto)[1] for p in _TAILS]
    metrics["ess_tail"] = xp.fmin(*(indicator.ess() for indicator in tails))
    metrics["within_ess_tail"] = xp.fmin(*map(_within_ess, tails))
    return metrics


@np.errstate(all="ignore")
def chain_metrics(
    runs: Runs, options: CallOptions, level: float, probabilities: Sequence[float], variables: int
) -> dict[str, Array]:
    """Returns each of the `metric_names`, for some of a call's `variables`, which are in memory."""
    draws, lengths = runs.series.array, runs.series.run_lengths
    assert lengths is not None
    xp, by_auto = array_namespace(draws), options._replace(methods=[Auto()])
    (pooled,) = evaluate_estimand(mean_estimand(runs, options), options, tests=variables)
    mean, std_error = pooled.point_estimate, pooled.std_error()
    low, high, _ = confidence_bounds(pooled, level)
    sd = propagate_nan(xp.sqrt(pooled.sum_sq / (pooled.n - 1)), like=mean)
    sd = xp.where(underflows(pooled.sum_sq, pooled.n), np.nan, sd)
    # R-hat also looks at the distance from the centre, which may be the slower to mix.
    distances = xp.abs(draws - mean[:, None])
    (folded,) = evaluate_estimand(Estimand(_like(runs, distances)), by_auto)
    distances /= xp.where(sd > 0, sd, 1.0)[:, None]
    squares = runs._replace(series=_like(runs, distances * distances))
    (relative_variance,) = evaluate_estimand(mean_estimand(squares, by_auto), by_auto)
    (masks,) = flag_masks(pooled)
    chains = first_values(runs.series, int(lengths.min()), len(draws), len(lengths))
    return _quantile_metrics(runs, probabilities, options, by_auto) | {
        "mean": mean,
        "sd": sd,
        "std_error": std_error,
        "low": low,
        "high": high,
        "ess": pooled.ess(),
        "rhat": rank_normalised_rhat(xp, chains),
        "sd_se": sd * relative_variance.std_error() / 2,
        "within_ess": _within_ess(pooled),
        "within_ess_folded": _within_ess(folded),
        "flags": pack_flags(masks),
        "has_no_interval": ~xp.isfinite(std_error) | xp.isnan(low),
    }


class Mixing(NamedTuple):
    rhat_is_high: np.ndarray
    has_few_draws: np.ndarray


@np.errstate(all="ignore")
def assess_mixing(metrics: Mapping[str, np.ndarray], chains: int, disagree: np.ndarray) -> Mixing:
    rhat, dof, alpha = metrics["rhat"], 2 * chains - 1, 0.01 / max(len(disagree), 1)
    # If chains have mixed, R-hat^2 - 1 is about 2 chains / ESS times chi-square over its dof.
    slowest = np.fmin(metrics["within_ess"], metrics["within_ess_folded"])
    critical_value = 2 * chains / slowest * special.chdtri(dof, alpha) / dof
    is_significant = (rhat > _HIGH_RHAT) & (rhat**2 - 1 > critical_value)
    is_high = is_significant | (rhat > _SURELY_HIGH_RHAT)
    # The pooled ESS is sometimes low by chance, so it is believed only beside another sign.
    is_suspect = is_high | disagree
    enough = min(_MIN_ESS_PER_CHAIN * chains, _ENOUGH_ESS)
    has_few_draws = np.where(is_suspect, metrics["ess"], metrics["within_ess"]) < enough
    # A slow scale excuses an R-hat that would otherwise be high, so it must be flagged instead.
    tail_ess = np.fmin(metrics["within_ess_tail"], metrics["within_ess_folded"])
    has_slow_tails = tail_ess < np.where(rhat > _HIGH_RHAT, enough, enough / 2)
    return Mixing(is_high, has_few_draws | has_slow_tails)
