"""Fishman's autoregressive method."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._statistics.base import Rows
from .._utils.type_aliases import Array
from .._utils.validation import check_choice, check_int
from .ar_fit import ARFitsByOrder, lag_statistics, yule_walker
from .base import Method
from .plan import FormulaPlan, MethodResult, Plan


@dataclass(frozen=True, repr=False)
class Autoregressive(Method):
    """The long-run variance of an autoregression fitted to each series (Fishman 1971).

    Parameters
    ----------
    order : int, optional
        If not given, it is chosen for each series, up to 20 or n / 4. `Estimate.details` has it.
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

    def _choose_order(self, rows: Rows, fits: ARFitsByOrder) -> Array:
        xp, max_order = rows.xp, len(fits.pacf)
        if self.order is not None:
            return xp.full(rows.count, self.order, dtype=np.int64)
        if self.criterion == "aic":
            return xp.argmin(fits.criterion(xp, rows.n, 2.0), 0)
        # Take the lowest order that a test at 5% cannot tell from the highest.
        limits = np.r_[special.chdtri(np.arange(max_order, 0, -1), 0.05), np.inf]
        loss = rows.n * (1 - fits.errors[-1] / fits.errors)
        return xp.first_true(loss < xp.asarray(limits)[:, None], 0)

    def _plan(self, n: int) -> Plan:
        self._require(n, (self.order or 0) + 2)
        max_order = min(20, n // 4) if self.order is None else self.order

        def finish(rows: Rows) -> MethodResult:
            xp, fits = rows.xp, yule_walker(rows, max_order)
            fit = fits.select(xp, self._choose_order(rows, fits))
            inverse_dof = fit.inverse_dof(xp, n)
            dof = xp.where(inverse_dof > 0, 1 / inverse_dof, float(n))
            dof = xp.minimum(xp.maximum(dof, 1.0), n - 1.0)
            variance = rows.sum_sq / n * fit.error / fit.gain**2
            return MethodResult(variance, dof, details={"order": fit.order})

        return FormulaPlan(lag_statistics(max_order), finish)
