"""Autoregressions fitted to every row at once. Arrays here have the order first, then the rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._statistics.base import Rows
from .._statistics.lags import LagProducts
from .._xp import Array, Namespace

_LARGEST_REFLECTION = 1 - 1e-9


class Ladder(NamedTuple):
    """The fits of every order up to the largest."""

    reflections: Array  # partial autocorrelations at lags 1, 2, ...
    errors: Array  # innovation variance over the variance, at orders 0, 1, ...

    @classmethod
    def of(cls, xp: Namespace, reflections: Array) -> Ladder:
        # A row that is constant, or fitted exactly at a lower order, gives 0 / 0.
        reflections = xp.where(xp.isnan(reflections), 0.0, reflections)
        reflections = xp.minimum(xp.maximum(reflections, -_LARGEST_REFLECTION), _LARGEST_REFLECTION)
        errors = xp.ones((len(reflections) + 1, reflections.shape[1]))
        errors[1:] -= reflections * reflections
        return cls(reflections, xp.cumprod(errors, axis=0))

    def criterion(self, xp: Namespace, n: int, penalty: float) -> Array:
        """n log(error) + penalty * order: AIC with a penalty of 2, BIC with log n."""
        return n * xp.log(self.errors) + xp.asarray(penalty * np.arange(len(self.errors)))[:, None]

    def at(self, xp: Namespace, order: Array) -> tuple[Array, Array]:
        """Each row's filter (1, -phi_1, ..., 0, ...) and error, at its own order."""
        lags = xp.asarray(np.arange(1, len(self.errors)))[:, None]
        kept = xp.where(lags <= order, self.reflections, 0.0)
        filters = xp.zeros(self.errors.shape)
        filters[0] = 1.0
        for p in range(1, len(filters)):
            filters[1 : p + 1] -= kept[p - 1] * filters[p - 1 :: -1]
        return filters, xp.take_along_axis(self.errors, order[None], axis=0)[0]


def lag_statistics(order: int) -> list[LagProducts]:
    return [LagProducts(order)] if order else []


def yule_walker(rows: Rows, order: int) -> Ladder:
    """By Schur's recursion, which gives Levinson-Durbin's fits with no sums across lags."""
    xp = rows.xp
    reflections = xp.empty((order, rows.count))
    if order:
        forward = xp.ascontiguousarray(rows[LagProducts(order)].T) / rows.squares
        backward = xp.ones(forward.shape)
        backward[1:] = forward[:-1]
        for p in range(order):
            k = reflections[p] = forward[0] / backward[0]
            forward, backward = forward[1:] - k * backward[1:], backward[:-1] - k * forward[:-1]
    return Ladder.of(xp, reflections)


def burg(xp: Namespace, y: Array, order: int) -> Ladder:
    """Burg's method, on centred rows."""
    reflections = xp.empty((order, len(y)))
    forward, backward = y[:, 1:], y[:, :-1]
    scale = xp.dot(y, y)
    for p in range(order):
        energy = xp.dot(forward, forward) + xp.dot(backward, backward)
        # Once a lower order fits exactly, what is left is rounding error.
        k = xp.where(energy > 1e-20 * scale, 2 * xp.dot(forward, backward) / energy, 0.0)
        reflections[p] = k
        if p + 1 < order:
            forward, backward = (
                xp.less_multiple(forward[:, 1:], k, backward[:, 1:]),
                xp.less_multiple(backward[:, :-1], k, forward[:, :-1]),
            )
    return Ladder.of(xp, reflections)
