"""The default method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._statistics.base import VALUES, Rows
from .._statistics.lags import CosineSeries
from .._xp import Array, Namespace
from .base import Method
from .fitting import lag_statistics, yule_walker
from .plan import Doubt, Formula, Outcome, Plan
from .spectral import floor_two_thirds_power

_LARGEST_ORDER = 12
# These two are empirical: how far the fitted log spectrum may stray, on average, over the band
# that is used; and what stands for the 6 of Willink's adjustment for independent data.
_FLATNESS, _SKEW_DIVISOR = 0.03, 3.0
# Fewer terms than this would widen the interval noticeably.
_ALWAYS_TRUSTED = 16.0
# The level of each test for a peak that the fit has missed.
_PEAK_LEVEL = 0.003
_STUCK = Doubt(
    "are too short for their correlation, or look stuck, so Auto() may undercover on each alone"
)
_TOO_SHORT = _STUCK._replace(is_about_length=True)


def least_ess(n: int) -> float:
    """A row of n values with fewer effective ones than this is too short."""
    return min(10.0, n / 2)


class _PeakTest:
    """A low-order autoregression misses a weak, slow component. That shows as whitened ordinates
    that are too large at the lowest frequencies, so compare the sums of the first 2, 4, 8, ..."""

    def __init__(self, most: int) -> None:
        self._ends = 2 ** np.arange(1, most.bit_length())
        inner, outer = self._ends[:, None], self._ends
        share = special.betaincinv(inner / 2, np.maximum(outer - inner, 1) / 2, 1 - _PEAK_LEVEL)
        self._limits = np.where(inner < outer, share, np.inf)

    def narrow(self, xp: Namespace, running_sums: Array, terms: Array) -> Array:
        if len(self._ends) < 2:
            return terms
        ends = xp.asarray(self._ends)
        sums = running_sums[:, ends - 1]
        peaked = (sums[:, :, None] > xp.asarray(self._limits) * sums[:, None, :]).any(axis=1)
        # A bias that is only just too small to see would still cost coverage, so step well back.
        safe = xp.where(peaked & (ends <= terms[:, None]), xp.maximum(ends // 8, 2), terms[:, None])
        return safe.min(axis=1)


def _skew(rows: Rows, variance: Array) -> Array:
    xp, gamma = rows.xp, rows.squares / rows.n
    skewness = xp.sum_of_cubes(rows.centred, 1 / xp.sqrt(gamma)) / rows.n
    memory = xp.maximum(variance / gamma, 1.0)
    return rows.zero_if_constant(skewness * xp.sqrt(memory / rows.n) / _SKEW_DIVISOR)


def _looks_stuck(rows: Rows) -> Array:
    y = rows.centred[:, rows.n // 2 if rows.n >= 20 else 0 :]
    return (y == y[:, -1:]).all(axis=1)


@dataclass(frozen=True, repr=False)
class Auto(Method):
    """The default: a cosine series, whitened by a fitted autoregression and tuned to each row.

    The interval is adjusted for skewness, so it is not symmetric. `details` reports the "order" of
    the fit and the count of "terms". It warns of rows that are too short or look stuck.
    """

    def _plan(self, n: int) -> Plan:
        self._require(n, 2)
        largest = min(_LARGEST_ORDER, n // 4)
        most = min(max(floor_two_thirds_power(8, n), 2), n - 1)
        counts, peaks = np.arange(1.0, most + 1), _PeakTest(most)
        angles = np.pi / n * np.outer(np.arange(largest + 1), counts)
        waves = np.hstack([np.cos(angles), np.sin(angles)])

        def finish(rows: Rows) -> Outcome:
            xp, ladder = rows.xp, yule_walker(rows, largest)
            order = ladder.criterion(xp, n, 2.0).argmin(axis=0)
            filters, error = ladder.at(xp, order)
            filters = xp.ascontiguousarray(filters.T)
            gain = filters.sum(axis=1)
            response = xp.mix(filters / gain[:, None], xp.asarray(waves)) ** 2
            whitening = response[:, :most] + response[:, most:]  # f(0) / f(frequency)
            bent = xp.cumsum(xp.abs(xp.log(whitening)), axis=1) >= xp.asarray(_FLATNESS * counts)
            terms = xp.where(bent.any(axis=1), xp.maximum(bent.argmax(axis=1), min(2, most)), most)
            fitted_ess = n * gain**2 / error
            # Lazarus et al.'s rule, in effective values: a fit is trusted less far on a slow row.
            trusted = xp.maximum(0.4 * xp.cbrt(fitted_ess) ** 2, _ALWAYS_TRUSTED)
            terms = xp.minimum(terms, trusted + 1e-6).astype(np.int64)
            running_sums = xp.cumsum(rows[CosineSeries(most)] ** 2 * whitening, axis=1)
            terms = peaks.narrow(xp, running_sums, terms)
            variance = xp.take_along_axis(running_sums, terms[:, None] - 1, axis=1)[:, 0] / terms
            return Outcome(
                variance,
                terms.astype(np.float64),
                skew=_skew(rows, variance),
                details={"order": order, "terms": terms},
                doubts={_TOO_SHORT: fitted_ess < least_ess(n), _STUCK: _looks_stuck(rows)},
            )

        return Formula([VALUES, *lag_statistics(largest)], finish)
