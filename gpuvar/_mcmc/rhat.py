"""R-hat, of arrays of shape (variables, chains, draws)."""

import numpy as np
from scipy import special

from .._utils.array_namespace import Namespace
from .._utils.cache import cached
from .._utils.type_aliases import Array

MIN_DRAWS = 4


@cached
def _blom_scores(count: int) -> np.ndarray:
    """Returns Blom's normal scores for the ranks 1, 1.5, 2, ..., count."""
    return special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _rank_normalise(xp: Namespace, values: Array) -> tuple[Array, Array]:
    """Returns the normal scores of each row's ranks, with ties averaged, and the row's median."""
    count, order = values.shape[1], xp.argsort_rows(values)
    order += count * xp.arange(len(values))[:, None]
    sorted_values, ranks = values.take(order), xp.arange(count)
    twice_rank, rises = 2 * ranks, sorted_values[:, 1:] != sorted_values[:, :-1]
    if xp.on_device or not rises.all():
        # Twice the average rank of a tie is its first rank plus its last.
        minus_first, last = xp.zeros(order.shape, np.int64), xp.full(order.shape, count - 1)
        minus_first[:, 1:] = xp.where(rises, -ranks[1:], 0)
        last[:, :-1] = xp.where(rises, ranks[:-1], count)
        twice_rank = xp.running_minimum(last[:, ::-1])[:, ::-1] - xp.running_minimum(minus_first)
    scores = xp.empty(values.size)
    scores[order] = xp.asarray(_blom_scores(count))[twice_rank]
    median = (sorted_values[:, (count - 1) // 2] + sorted_values[:, count // 2]) / 2
    return scores.reshape(values.shape), median


def _gelman_rubin(chains: Array) -> Array:
    n, means = chains.shape[2], chains.mean(axis=2)
    within = (chains - chains[:, :, :1]).var(axis=2, ddof=1).mean(axis=1)
    return ((means - means[:, :1]).var(axis=1, ddof=1) / within + (n - 1) / n) ** 0.5


def has_non_finite(xp: Namespace, chains: Array) -> Array:
    return xp.any_along(~xp.isfinite(chains).reshape(len(chains), -1), 1)


def rank_normalised_rhat(xp: Namespace, chains: Array) -> Array:
    """Returns the split and folded R-hat of Vehtari et al. (2021)."""
    half = chains.shape[2] // 2
    halves = xp.concatenate([chains[:, :, :half], chains[:, :, -half:]], axis=1)
    values = halves.astype(np.float64, copy=False).reshape(len(chains), -1)
    scores, medians = _rank_normalise(xp, values)
    folded_scores, _ = _rank_normalise(xp, xp.abs(values - medians[:, None]))
    bulk, tail = (_gelman_rubin(z.reshape(halves.shape)) for z in (scores, folded_scores))
    return xp.where(has_non_finite(xp, chains), np.nan, xp.fmax(bulk, tail))


def nested_rhat(xp: Namespace, chains: Array, members: np.ndarray) -> Array:
    """Returns that of Margossian et al. A row of `members` lists the chains of one superchain."""
    centred = chains.astype(np.float64) - chains[:, :1, :1]
    means = centred.mean(axis=2)[:, xp.asarray(members)]
    within = centred.var(axis=2, ddof=1).mean(axis=1) if chains.shape[2] > 1 else 0.0
    if members.shape[1] > 1:
        within = within + means.var(axis=2, ddof=1).mean(axis=1)
    rhat = xp.sqrt(1 + means.mean(axis=2).var(axis=1, ddof=1) / within)
    return xp.where(has_non_finite(xp, chains), np.nan, rhat)
