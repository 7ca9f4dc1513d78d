"""The default method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._statistics.base import VALUES, Rows
from .._statistics.lags import CosineSeries
from .base import Method, Outcome, Plan
from .fitting import lag_statistics, yule_walker
from .spectral import floor_two_thirds_power

_LARGEST_ORDER = 12
_FLATNESS = 0.03
_SKEW_DIVISOR = 3.0
_LEAST_ESS = 10.0


@dataclass(frozen=True, repr=False)
class Auto(Method):
    """The default: a cosine series whose length and shape are tuned to each row."""

    def _plan(self, n: int) -> Plan:
        self._require(n, 2)
        largest = min(_LARGEST_ORDER, n // 4)
        most = min(max(floor_two_thirds_power(8, n), 2), n - 1)
        angles = np.pi / n * np.outer(np.arange(largest + 1), np.arange(1, most + 1))
        waves = np.hstack([np.cos(angles), np.sin(angles)])
        counts = np.arange(1.0, most + 1)

        def finish(rows: Rows) -> Outcome:
            xp, ladder = rows.xp, yule_walker(rows, largest)
            order = ladder.criterion(xp, n, 2.0).argmin(axis=0)
            filters = xp.ascontiguousarray(ladder.at(xp, order)[0].T)
            response = xp.mix(filters / filters.sum(axis=1)[:, None], xp.asarray(waves)) ** 2
            lift = response[:, :most] + response[:, most:]
            flat = xp.cumsum(xp.abs(xp.log(lift)), axis=1) < xp.asarray(_FLATNESS * counts)
            flat[:, :2] = True
            used = xp.running_minimum(flat)
            terms = used.sum(axis=1)
            low = rows[CosineSeries()][:, :most]
            variance = xp.dot(low * low, lift * used) / terms
            gamma = rows.squares / n
            z = rows.centred * (1 / xp.sqrt(gamma))[:, None]
            skewness = xp.dot(z * z, z) / n
            tau = xp.maximum(variance / gamma, 1.0)
            skew = rows.zero_if_constant(skewness * xp.sqrt(tau / n) / _SKEW_DIVISOR)
            return Outcome(
                variance, terms * 1.0, skew=skew, details={"order": order, "terms": terms}
            )

        return Plan([VALUES, *lag_statistics(largest)], finish)
