"""Autoregressions fitted to every row at once. Arrays here have the order first, then the rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._statistics.base import Rows, Statistic
from .._statistics.lags import lag_products
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

_LARGEST_REFLECTION = 1 - 1e-9


class ARFitsByOrder(NamedTuple):
    """The fits of every order up to the largest."""

    pacf: Array  # partial autocorrelations at lags 1, 2, ...
    errors: Array  # innovation variance over the variance, at orders 0, 1, ...

    @classmethod
    def of(cls, xp: Namespace, pacf: Array) -> ARFitsByOrder:
        # A row that is constant, or fitted exactly at a lower order, gives 0 / 0.
        pacf = xp.where(xp.isnan(pacf), 0.0, pacf)
        pacf = xp.minimum(xp.maximum(pacf, -_LARGEST_REFLECTION), _LARGEST_REFLECTION)
        errors = xp.ones((len(pacf) + 1, pacf.shape[1]))
        errors[1:] -= pacf * pacf
        return cls(pacf, xp.cumprod(errors, axis=0))

    def criterion(self, xp: Namespace, n: int, penalty: float) -> Array:
        """n log(error) + penalty * order: AIC with a penalty of 2, BIC with log n."""
        return n * xp.log(self.errors) + xp.asarray(penalty * np.arange(len(self.errors)))[:, None]

    def at(self, xp: Namespace, order: Array) -> tuple[Array, Array]:
        """Each row's filter (1, -phi_1, ..., 0, ...) and error, at its own order."""
        lags = xp.asarray(np.arange(1, len(self.errors)))[:, None]
        kept = xp.where(lags <= order, self.pacf, 0.0)
        filters = xp.zeros(self.errors.shape)
        filters[0] = 1.0
        for p in range(1, len(filters)):
            filters[1 : p + 1] -= kept[p - 1] * filters[p - 1 :: -1]
        return filters, xp.take_along_axis(self.errors, order[None], axis=0)[0]


def fit_noise(xp: Namespace, filters: Array, order: Array, n: int) -> Array:
    """Fishman's 1 / dof for a fit's long-run variance. `filters` has a row for each row."""
    gain, lags = filters.sum(axis=1), xp.asarray(np.arange(filters.shape[1], dtype=np.float64))
    return 2 * (order * gain - 2 * xp.vecdot(filters, lags)) / (n * gain)


def lag_statistics(order: int) -> list[Statistic]:
    return [lag_products(order)] if order else []


def yule_walker(rows: Rows, order: int) -> ARFitsByOrder:
    """By Schur's recursion, which gives Levinson-Durbin's fits with no sums across lags."""
    xp = rows.xp
    pacf = xp.empty((order, rows.count))
    if order:
        forward = xp.ascontiguousarray(rows[lag_products(order)].T) / rows.sum_sq
        backward = xp.ones(forward.shape)
        backward[1:] = forward[:-1]
        for p in range(order):
            k = pacf[p] = forward[0] / backward[0]
            forward, backward = forward[1:] - k * backward[1:], backward[:-1] - k * forward[:-1]
    return ARFitsByOrder.of(xp, pacf)


def burg(rows: Rows, order: int) -> ARFitsByOrder:
    """Burg's method, from the lag products and the two ends of each row.

    Burg's sums are quadratic forms in the lag products, less terms that involve only the ends. So
    the lattice runs on the ends joined together, and the forms make up for the missing middle.
    """
    xp, y = rows.xp, rows.centred
    pacf, filters = xp.empty((order, rows.count)), xp.zeros((rows.count, order + 1))
    if not order:
        return ARFitsByOrder.of(xp, pacf)
    ends = Rows.from_centred(xp, xp.concatenate([y[:, : order + 1], y[:, -order - 1 :]], axis=1))
    middle = xp.empty(filters.shape)
    middle[:, 0] = rows.sum_sq - ends.sum_sq
    middle[:, 1:] = rows[lag_products(order)] - ends[lag_products(order)]
    forward, backward, filters[:, 0] = ends.centred[:, 1:], ends.centred[:, :-1], 1.0
    for p in range(1, order + 1):
        i, j = np.indices((p, p)).reshape(2, -1)
        pairs = (filters[:, :p, None] * filters[:, None, :p]).reshape(rows.count, -1)
        same, across = (xp.vecdot(pairs, middle.take(abs(s), axis=1)) for s in (i - j, p - i - j))
        energy = xp.vecdot(forward, forward) + xp.vecdot(backward, backward) + 2 * same
        k = 2 * (xp.vecdot(forward, backward) + across) / energy
        # Once a lower order fits exactly, what is left is rounding error.
        k = pacf[p - 1] = xp.where(energy > 1e-10 * rows.sum_sq, k, 0.0)
        filters[:, 1 : p + 1] -= k[:, None] * filters[:, p - 1 :: -1]
        forward, backward = (
            xp.subtract_multiple(forward[:, 1:], k, backward[:, 1:]),
            xp.subtract_multiple(backward[:, :-1], k, forward[:, :-1]),
        )
    return ARFitsByOrder.of(xp, pacf)
