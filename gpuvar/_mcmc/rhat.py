"""R-hat, of (variables, chains, draws) arrays."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._utils.array_namespace import Namespace
from .._utils.cache import cached
from .._utils.type_aliases import Array

MIN_DRAWS = 4


@cached
def _scores(count: int) -> np.ndarray:
    """Blom's normal scores, for ranks from 1 up by halves."""
    return special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _normalised(xp: Namespace, values: Array) -> tuple[Array, Array]:
    """The normal scores of each row's ranks, with ties averaged; and its median."""
    count, order = values.shape[1], xp.argsort_rows(values)
    order += count * xp.arange(len(values))[:, None]
    ranked, places = values.take(order), xp.arange(count)
    doubled, rises = 2 * places, ranked[:, 1:] != ranked[:, :-1]
    if xp.on_device or not rises.all():
        firsts, lasts = xp.zeros(order.shape, np.int64), xp.full(order.shape, count - 1)
        firsts[:, 1:] = xp.where(rises, -places[1:], 0)
        lasts[:, :-1] = xp.where(rises, places[:-1], count)
        doubled = xp.running_minimum(lasts[:, ::-1])[:, ::-1] - xp.running_minimum(firsts)
    scores = xp.empty(values.size)
    scores[order] = xp.asarray(_scores(count))[doubled]
    return scores.reshape(values.shape), (ranked[:, (count - 1) // 2] + ranked[:, count // 2]) / 2


def _plain(chains: Array) -> Array:
    n, within = chains.shape[2], (chains - chains[:, :, :1]).var(axis=2, ddof=1).mean(axis=1)
    means = chains.mean(axis=2)
    return ((means - means[:, :1]).var(axis=1, ddof=1) / within + (n - 1) / n) ** 0.5


def spoiler(xp: Namespace, chains: Array) -> Array:
    """Zero for each variable, or NaN if it is not finite."""
    return xp.where(xp.any_along(~xp.isfinite(chains).reshape(len(chains), -1), 1), np.nan, 0.0)


def rank_normalised(xp: Namespace, chains: Array) -> Array:
    """Vehtari, Gelman, Simpson, Carpenter and Bürkner's (2021): split, and also folded."""
    count, half = len(chains), chains.shape[2] // 2
    halves = xp.concatenate([chains[:, :, :half], chains[:, :, -half:]], axis=1).astype(
        np.float64, copy=False
    )
    scores, medians = _normalised(xp, halves.reshape(count, -1))
    folded = _normalised(xp, xp.abs(halves.reshape(count, -1) - medians[:, None]))[0]
    bulk, tail = (_plain(each.reshape(halves.shape)) for each in (scores, folded))
    return xp.fmax(bulk, tail) + spoiler(xp, chains)


def nested(xp: Namespace, chains: Array, members: np.ndarray) -> Array:
    """Margossian et al.'s. `members` has the numbers of each superchain's chains."""
    centred = chains.astype(np.float64) - chains[:, :1, :1]
    members = xp.asarray(members)
    means = centred.mean(axis=2)[:, members]
    within = centred.var(axis=2, ddof=1).mean(axis=1) if chains.shape[2] > 1 else 0.0
    if members.shape[1] > 1:
        within = within + means.var(axis=2, ddof=1).mean(axis=1)
    return xp.sqrt(1 + means.mean(axis=2).var(axis=1, ddof=1) / within) + spoiler(xp, chains)
