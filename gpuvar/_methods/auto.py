"""The default method."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._statistics.base import VALUES, Rows
from .._statistics.moments import ThirdMomentRatio
from .._utils.array_namespace import Namespace
from .._utils.flags import Flag
from .._utils.params import Setting
from .._utils.type_aliases import Array
from .._utils.validation import check_int
from .ar_fit import lag_statistics, yule_walker
from .auto_spectrum import AutoFit, AutoSpectrum, batch_size, second_half_range
from .base import Method, has_custom_compute
from .plan import FormulaPlan, IntervalKind, MethodResult, Plan
from .spectral import floor_two_thirds_power
from .whitened_cosines import WhitenedCosines

_NEWEST = 2
# Batch means that differ by less than this many standard deviations of a value differ by rounding.
_ROUNDING = 1e-12
_UNDERFLOW = 1e-161  # the square of a smaller deviation has no digits left


def min_ess(n: int) -> float:
    """A row of n values with fewer effective ones than this is too short."""
    return min(10.0, n / 2)


def _memory(
    xp: Namespace, n: int, gamma: Array, lean: Array, variance: Array
) -> tuple[Array, Array]:
    """The autocorrelation time, if it is over 1; and the values' skewness over the ESS's root."""
    tau = xp.maximum(variance / gamma, 1.0)
    return tau, lean / xp.sqrt(gamma) * xp.sqrt(tau / n)


def _skewness_of_mean(xp: Namespace, n: int, squares: Array, lean: Array, variance: Array) -> Array:
    """Shrunk as far as chance might give it: on normal values its variance is 2 / (3 ess^2)."""
    tau, plain = _memory(xp, n, squares / n, lean, variance)
    skew = plain * (1 - 2 / 3 / tau)
    square = skew * skew
    return xp.where(squares == 0, 0.0, skew * square / (square + 2 / 3 * (tau / n) ** 2))


def _finished(
    xp: Namespace,
    fields: tuple[Array, ...],
    squares: Array,
    lean: Array,
    sizes: tuple[int, ...],
    least: float,
) -> tuple[Array, ...]:
    """V, dof, skewness, order and terms, and whether a row is too short or looks stuck."""
    found, (n, k, size) = AutoFit(*fields), sizes
    rounding = _ROUNDING * xp.sqrt(squares / n)
    varies = xp.sqrt(found.squares / k) > rounding + _UNDERFLOW
    # Values past the last batch count by their total, so that an outlier there is seen.
    off_centre = xp.where(xp.abs(found.mean) > rounding, found.mean, 0.0)
    variance = xp.where(varies, found.variance * (k * size / n * size), 0.0)
    variance = variance + n * (k * size < n) * off_centre * off_centre
    return (
        variance,
        xp.where(varies, found.dof, k - 1.0),
        _skewness_of_mean(xp, n, squares, lean, variance),
        xp.to_int(xp.where(varies, found.order, 0)),
        xp.to_int(xp.where(varies, found.terms, k - 1)),
        varies & (found.fitted_ess < least),
        ~varies | (found.second_half_range <= rounding),
    )


class AutoPlan(Plan):
    """Revision 2. It needs only a row's first three moments and its batch means."""

    def __init__(self, n: int) -> None:
        size = batch_size(n)
        self.spectrum = AutoSpectrum(n // size, size)
        self.statistics = self.spectrum, ThirdMomentRatio()

    def blank(self, zeros: Rows) -> MethodResult:
        column, counts = zeros.sum_sq, zeros.sum_sq.astype(np.int64)
        details, flags = {"order": counts, "terms": counts}, (Flag.SHORT_RUN, Flag.CONSTANT)
        return MethodResult(column, column, None, column, details, dict.fromkeys(flags, column > 0))

    def finish(self, rows: Rows) -> MethodResult:
        sizes, found = (rows.n, self.spectrum.count, self.spectrum.size), tuple(rows[self.spectrum])
        variance, dof, skew, order, terms, is_short, is_stuck = rows.xp.fused(
            _finished, found, rows.sum_sq, rows[ThirdMomentRatio()], sizes, min_ess(rows.n)
        )
        flags = {Flag.SHORT_RUN: is_short, Flag.CONSTANT: is_stuck}
        return MethodResult(variance, dof, None, skew, {"order": order, "terms": terms}, flags)


def _first_plan(n: int) -> Plan:
    """Revision 1: the cosine series alone, on the values themselves, with Willink's adjustment."""
    largest = min(12, n // 4)
    series = WhitenedCosines(n, largest, min(max(floor_two_thirds_power(8, n), 2), n - 1))

    def finish(rows: Rows) -> MethodResult:
        xp, fits = rows.xp, yule_walker(rows, largest)
        order = xp.argmin(fits.criterion(xp, n, 2.0), 0)
        filters, error = fits.at(xp, order)
        filters = xp.ascontiguousarray(filters.T)
        fitted_ess = n * filters.sum(axis=1) ** 2 / error
        variance, terms = series(rows, filters, fitted_ess)
        return MethodResult(
            variance,
            terms.astype(np.float64),
            skewness=rows.zero_if_constant(
                _memory(xp, n, rows.sum_sq / n, rows[ThirdMomentRatio()], variance)[1] / 3
            ),
            details={"order": order, "terms": terms},
            flags={
                Flag.SHORT_RUN: fitted_ess < min_ess(n),
                Flag.CONSTANT: second_half_range(rows) == 0,
            },
            interval_kind=IntervalKind.WILLINK,
        )

    return FormulaPlan([VALUES, ThirdMomentRatio(), *lag_statistics(largest)], finish)


@dataclass(frozen=True, repr=False)
class Auto(Method):
    """The default: an autoregression of the batch means, and the cosine series that it whitens.

    It tunes itself to each row. The interval allows for skewness, so it is not symmetric.
    `Estimate.details` reports the "order" of the fit and the count of "terms". It warns of rows
    that are too short or look stuck.

    Parameters
    ----------
    revision : {1, 2}, optional
        Pins the rule: 1 is that of gpuvar 0.1, and 2 is the newest, which is the default.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.Auto())
    >>> print(e.long_run_variance.round(1), e.details["order"], e.details["terms"])
    3.5 2 32
    """

    revision: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.revision is not None:
            self._set(revision=check_int("revision", self.revision, 1, _NEWEST))

    def _rule_revision(self) -> int:
        return 1 if has_custom_compute(self) else self.revision or _NEWEST

    def _at_rule_revision(self, revision: int) -> Method | None:
        if self.revision is not None or has_custom_compute(self) or revision > _NEWEST:
            return super()._at_rule_revision(revision)
        pinned = copy.copy(self)
        pinned._set(revision=revision)
        return pinned

    def _spec_settings(self) -> Iterator[Setting]:
        return (each for each in super()._spec_settings() if each.parameter != "revision")

    def _plan(self, n: int) -> Plan:
        self._require(n, 2)
        return _first_plan(n) if self.revision == 1 else AutoPlan(n)
