"""Autoregressions fitted to every row at once.

An AR(p) model's filter is (1, -phi_1, ..., -phi_p), and its gain is the sum of those.
"""

from typing import NamedTuple

import numpy as np

from .._statistics.base import Rows, Statistic
from .._statistics.lags import lag_products
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

_MAX_PACF = 1 - 1e-9  # keeps the fitted filter stationary


class ARFit(NamedTuple):
    """One fit for each row, at that row's order."""

    order: Array
    filters: Array  # (rows, max_order + 1), padded with zeros
    gain: Array
    error: Array  # the innovation variance over the variance

    def ess(self, n: int) -> Array:
        """Returns the effective sample size of n values of the fitted model."""
        return n * self.gain**2 / self.error

    def inverse_dof(self, xp: Namespace, n: int) -> Array:
        """Returns Fishman's 1 / dof for the fitted model's long-run variance."""
        lags = xp.asarray(np.arange(self.filters.shape[1], dtype=np.float64))
        return 2 * (self.order * self.gain - 2 * xp.vecdot(self.filters, lags)) / (n * self.gain)


class ARFitsByOrder(NamedTuple):
    """The fits of every order up to a maximum. Each array has the shape (orders, rows)."""

    pacf: Array  # the partial autocorrelations at lags 1, 2, ...
    errors: Array  # the innovation variance over the variance, at orders 0, 1, ...

    def criterion(self, xp: Namespace, n: int, penalty: float) -> Array:
        """Returns n log(error) + penalty * order. AIC's penalty is 2, and BIC's is log n."""
        return n * xp.log(self.errors) + xp.asarray(penalty * np.arange(len(self.errors)))[:, None]

    def at(self, xp: Namespace, order: Array) -> tuple[Array, Array]:
        """Returns each row's filter, as a column, and its error, at that row's order."""
        lags = xp.asarray(np.arange(1, len(self.errors)))[:, None]
        pacf = xp.where(lags <= order, self.pacf, 0.0)
        filters = xp.zeros(self.errors.shape)
        filters[0] = 1.0
        for p in range(1, len(filters)):
            filters[1 : p + 1] -= pacf[p - 1] * filters[p - 1 :: -1]
        return filters, xp.take_along_axis(self.errors, order[None], axis=0)[0]

    def select(self, xp: Namespace, order: Array) -> ARFit:
        columns, error = self.at(xp, order)
        filters = xp.ascontiguousarray(columns.T)
        return ARFit(order, filters, filters.sum(axis=1), error)


def _fits_from_pacf(xp: Namespace, pacf: Array) -> ARFitsByOrder:
    # A row that is constant, or fitted exactly at a lower order, gives 0 / 0.
    pacf = xp.where(xp.isnan(pacf), 0.0, pacf)
    pacf = xp.minimum(xp.maximum(pacf, -_MAX_PACF), _MAX_PACF)
    errors = xp.ones((len(pacf) + 1, pacf.shape[1]))
    errors[1:] -= pacf * pacf
    return ARFitsByOrder(pacf, xp.cumprod(errors, axis=0))


def lag_statistics(order: int) -> tuple[Statistic, ...]:
    return (lag_products(order),) if order else ()


def yule_walker(rows: Rows, order: int) -> ARFitsByOrder:
    """Fits by Schur's recursion, which matches Levinson-Durbin's with no sums across lags."""
    xp = rows.xp
    pacf = xp.empty((order, rows.count))
    if order:
        forward = xp.ascontiguousarray(rows[lag_products(order)].T) / rows.sum_sq
        backward = xp.ones(forward.shape)
        backward[1:] = forward[:-1]
        for p in range(order):
            k = pacf[p] = forward[0] / backward[0]
            forward, backward = forward[1:] - k * backward[1:], backward[:-1] - k * forward[:-1]
    return _fits_from_pacf(xp, pacf)


def burg(rows: Rows, order: int) -> ARFitsByOrder:
    """Fits by Burg's method, from the lag products and the two edges of each row.

    Burg's sums are quadratic forms in the lag products, less terms that involve only the edges. So
    the lattice runs on the edges joined together, and the forms make up for the missing middle.
    """
    xp, y = rows.xp, rows.centred
    pacf = xp.empty((order, rows.count))
    if not order:
        return _fits_from_pacf(xp, pacf)
    edges = Rows.from_centred(xp, xp.concatenate([y[:, : order + 1], y[:, -order - 1 :]], axis=1))
    middle = xp.empty((rows.count, order + 1))
    middle[:, 0] = rows.sum_sq - edges.sum_sq
    middle[:, 1:] = rows[lag_products(order)] - edges[lag_products(order)]
    forward, backward = edges.centred[:, 1:], edges.centred[:, :-1]
    filters = xp.zeros(middle.shape)
    filters[:, 0] = 1.0
    for p in range(1, order + 1):
        i, j = np.indices((p, p)).reshape(2, -1)
        pairs = (filters[:, :p, None] * filters[:, None, :p]).reshape(rows.count, -1)
        middle_sum_sq = xp.vecdot(pairs, middle.take(abs(i - j), axis=1))
        middle_cross = xp.vecdot(pairs, middle.take(abs(p - i - j), axis=1))
        energy = xp.vecdot(forward, forward) + xp.vecdot(backward, backward) + 2 * middle_sum_sq
        k = 2 * (xp.vecdot(forward, backward) + middle_cross) / energy
        # Once a lower order fits exactly, what is left is rounding error.
        k = pacf[p - 1] = xp.where(energy > 1e-10 * rows.sum_sq, k, 0.0)
        filters[:, 1 : p + 1] -= k[:, None] * filters[:, p - 1 :: -1]
        forward, backward = (
            xp.subtract_multiple(forward[:, 1:], k, backward[:, 1:]),
            xp.subtract_multiple(backward[:, :-1], k, forward[:, :-1]),
        )
    return _fits_from_pacf(xp, pacf)
