"""Fishman's autoregressive method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._statistics.base import Rows
from .._utils.type_aliases import Array
from .._utils.validation import check_choice, check_int
from .ar_fit import ARFitsByOrder, fit_noise, lag_statistics, yule_walker
from .base import Method
from .plan import FormulaPlan, MethodResult, Plan


@dataclass(frozen=True, repr=False)
class Autoregressive(Method):
    """The long-run variance of an autoregression fitted to each row (Fishman 1971).

    Parameters
    ----------
    order : int, optional
        With none, each row's is chosen, up to 20 or n / 4. `Estimate.details` reports "order".
    criterion : {"fishman", "aic"}, optional
        How the order is chosen: by Fishman's chi-square test, or by AIC.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.Autoregressive())
    >>> print(e.long_run_variance.round(1), e.details["order"])
    3.9 1
    """

    order: int | None = None
    criterion: str = "fishman"

    def __post_init__(self) -> None:
        self._set(
            order=None if self.order is None else check_int("order", self.order, 0, 1000),
            criterion=check_choice("criterion", self.criterion, ("fishman", "aic")),
        )

    def _choose(self, rows: Rows, fits: ARFitsByOrder) -> Array:
        xp, largest = rows.xp, len(fits.pacf)
        if self.order is not None:
            return xp.full(rows.count, self.order, dtype=np.int64)
        if self.criterion == "aic":
            return xp.argmin(fits.criterion(xp, rows.n, 2.0), 0)
        limits = np.r_[special.chdtri(np.arange(largest, 0, -1), 0.05), np.inf]
        loss = rows.n * (1 - fits.errors[-1] / fits.errors)
        return xp.first_true(loss < xp.asarray(limits)[:, None], 0)

    def _plan(self, n: int) -> Plan:
        self._require(n, (self.order or 0) + 2)
        largest = min(20, n // 4) if self.order is None else self.order

        def finish(rows: Rows) -> MethodResult:
            xp, fits = rows.xp, yule_walker(rows, largest)
            order = self._choose(rows, fits)
            filters, error = fits.at(xp, order)
            filters = xp.ascontiguousarray(filters.T)
            gain = filters.sum(axis=1)
            noise = fit_noise(xp, filters, order, n)
            dof = xp.where(noise > 0, 1 / noise, float(n))
            dof = xp.minimum(xp.maximum(dof, 1.0), n - 1.0)
            return MethodResult(rows.sum_sq / n * error / gain**2, dof, details={"order": order})

        return FormulaPlan(lag_statistics(largest), finish)
