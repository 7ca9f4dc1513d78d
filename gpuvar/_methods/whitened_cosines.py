"""A cosine series, whitened by a fitted autoregression, with a count of terms for each row."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._statistics.base import Rows
from .._statistics.lags import CosineSeries
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

# How far the fitted log spectrum may stray, on average, over the band that is used. Empirical.
_FLATNESS = 0.03
# Fewer terms than this would widen the interval noticeably.
ALWAYS_TRUSTED = 16
# The level of each test for a peak that the fit has missed.
_PEAK_LEVEL = 0.003


class WhitenedCosines:
    """For rows of n values, fits up to the order `largest`, and at `most` so many terms.

    An autoregression misses a weak, slow component. That shows as whitened ordinates that are too
    large at the lowest frequencies, so the sums of the first 2, 4, 8, ... are compared.
    """

    def __init__(self, n: int, largest: int, most: int) -> None:
        self.n, self.largest, self.most = n, largest, most
        self._ends = 2 ** np.arange(1, most.bit_length())
        inner, outer = self._ends[:, None], self._ends
        share = special.betaincinv(inner / 2, np.maximum(outer - inner, 1) / 2, 1 - _PEAK_LEVEL)
        self.peak_limits = np.where(inner < outer, share, np.inf)

    def _whitening(self, xp: Namespace, filters: Array) -> Array:
        """The fitted spectrum at zero, over that at each term's frequency."""
        angles = np.pi / self.n * np.outer(np.arange(self.largest + 1), np.arange(1, self.most + 1))
        waves = xp.asarray(np.hstack([np.cos(angles), np.sin(angles)]))
        response = xp.matmul_small(filters / filters.sum(axis=1)[:, None], waves) ** 2
        return response[:, : self.most] + response[:, self.most :]

    def _trusted_terms(self, xp: Namespace, whitening: Array, fitted_ess: Array) -> Array:
        allowed = xp.asarray(_FLATNESS * np.arange(1, self.most + 1))
        bent = xp.cumsum(xp.abs(xp.log(whitening)), axis=1) >= allowed
        flat = xp.where(xp.any_along(bent, 1), xp.first_true(bent, 1), self.most)
        # Lazarus et al.'s rule, in effective values: a fit is trusted less far on a slow row.
        trusted = xp.maximum(0.4 * xp.cbrt(fitted_ess) ** 2, float(ALWAYS_TRUSTED))
        return xp.minimum(xp.maximum(flat, min(2, self.most)), trusted + 1e-6).astype(np.int64)

    def _short_of_peak(self, xp: Namespace, running_sums: Array, terms: Array) -> Array:
        if len(self._ends) < 2:
            return terms
        ends = xp.asarray(self._ends)
        sums = running_sums[:, ends - 1]
        peaked = xp.any_along(sums[:, :, None] > xp.asarray(self.peak_limits) * sums[:, None, :], 1)
        # A bias that is only just too small to see would still cost coverage, so step well back.
        safe = xp.where(peaked & (ends <= terms[:, None]), xp.maximum(ends // 8, 2), terms[:, None])
        return safe.min(axis=1)

    def __call__(self, rows: Rows, filters: Array, fitted_ess: Array) -> tuple[Array, Array]:
        """V, and its count of terms. `filters` has a row for each row."""
        xp, whitening = rows.xp, self._whitening(rows.xp, filters)
        running_sums = xp.cumsum(rows[CosineSeries(self.most)] ** 2 * whitening, axis=1)
        terms = self._trusted_terms(xp, whitening, fitted_ess)
        terms = self._short_of_peak(xp, running_sums, terms)
        return xp.take_along_axis(running_sums, terms[:, None] - 1, axis=1)[:, 0] / terms, terms
