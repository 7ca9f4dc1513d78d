"""The long-run variance of a row's batch means, for `Auto()`. See also kernels/auto_spectrum.h."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._statistics.base import KernelCall, MergeableStatistic, Rows
from .._statistics.batches import split_batches
from .._statistics.lags import CosineSeries
from .._statistics.moments import BatchTotals
from .._statistics.partition import AsShortRows, SegmentRequest, SegmentResults
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .ar_fit import ARFit, ARFitsByOrder, yule_walker
from .spectral import floor_two_thirds_power

_LAG_GROUP = 6  # kLagGroup in the kernel
# How far the fitted log spectrum may stray, on average, over the band that is used. Empirical.
_FLATNESS = 0.03
# Fewer terms than this would widen the interval noticeably.
_ALWAYS_TRUSTED = 16
# The level of each test for a peak that the fit has missed.
_PEAK_LEVEL = 0.003


def batch_size(n: int) -> int:
    """Returns the largest power of two within n^(2/3) / 50. Streams rely on it never shrinking."""
    size = 1
    while (100 * size) ** 3 <= n * n:
        size *= 2
    return size


class WhitenedCosines:
    """A cosine series of n values, whitened by a fitted autoregression and truncated for each row.

    An autoregression misses a weak, slow component. That shows as whitened ordinates that are too
    large at the lowest frequencies, so the sums of the first 2, 4, 8, ... are compared.
    """

    def __init__(self, n: int, max_order: int, max_terms: int) -> None:
        self.n, self.max_order, self.max_terms = n, max_order, max_terms
        self._cutoffs = 2 ** np.arange(1, max_terms.bit_length())
        inner, outer = self._cutoffs[:, None], self._cutoffs
        # With no peak, the inner sum over the outer one has a beta distribution.
        limits = special.betaincinv(inner / 2, np.maximum(outer - inner, 1) / 2, 1 - _PEAK_LEVEL)
        self.peak_limits = np.where(inner < outer, limits, np.inf)

    def _whitening(self, xp: Namespace, fit: ARFit) -> Array:
        """Returns the fitted spectrum at zero, over that at each term's frequency."""
        lags, terms = np.arange(self.max_order + 1), np.arange(1, self.max_terms + 1)
        angles = np.pi / self.n * np.outer(lags, terms)
        waves = xp.asarray(np.hstack([np.cos(angles), np.sin(angles)]))
        response = xp.matmul_small(fit.filters / fit.gain[:, None], waves) ** 2
        return response[:, : self.max_terms] + response[:, self.max_terms :]

    def _trusted_terms(self, xp: Namespace, whitening: Array, fitted_ess: Array) -> Array:
        allowed = xp.asarray(_FLATNESS * np.arange(1, self.max_terms + 1))
        is_curved = xp.cumsum(xp.abs(xp.log(whitening)), axis=1) >= allowed
        flat = xp.where(xp.any_along(is_curved, 1), xp.first_true(is_curved, 1), self.max_terms)
        # Lazarus et al.'s rule, in effective values: a fit is trusted less far on a slow row.
        trusted = xp.maximum(0.4 * xp.cbrt(fitted_ess) ** 2, float(_ALWAYS_TRUSTED))
        return xp.minimum(xp.maximum(flat, min(2, self.max_terms)), trusted + 1e-6).astype(np.int64)

    def _truncate_at_peak(self, xp: Namespace, running_sums: Array, terms: Array) -> Array:
        if len(self._cutoffs) < 2:
            return terms
        cutoffs = xp.asarray(self._cutoffs)
        sums = running_sums[:, cutoffs - 1]
        peaked = xp.any_along(sums[:, :, None] > xp.asarray(self.peak_limits) * sums[:, None, :], 1)
        in_use = cutoffs <= terms[:, None]
        # A bias that is only just too small to see would still cost coverage, so step well back.
        return xp.where(peaked & in_use, xp.maximum(cutoffs // 8, 2), terms[:, None]).min(axis=1)

    def estimate(self, rows: Rows, fit: ARFit, fitted_ess: Array) -> tuple[Array, Array]:
        """Returns each row's long-run variance, and the number of terms that it averages."""
        xp, whitening = rows.xp, self._whitening(rows.xp, fit)
        running_sums = xp.cumsum(rows[CosineSeries(self.max_terms)] ** 2 * whitening, axis=1)
        terms = self._trusted_terms(xp, whitening, fitted_ess)
        terms = self._truncate_at_peak(xp, running_sums, terms)
        return xp.take_along_axis(running_sums, terms[:, None] - 1, axis=1)[:, 0] / terms, terms


class AutoFit(NamedTuple):
    """The results for a row's batch means, taken as a series, in the kernel's order."""

    variance: Array
    dof: Array
    order: Array
    terms: Array
    fitted_ess: Array
    mean: Array
    sum_sq: Array
    second_half_range: Array


def second_half_range(rows: Rows) -> Array:
    """Returns how far the second half strays from the last value. A short row is used in full."""
    late = rows.centred[:, rows.n // 2 if rows.n >= 20 else 0 :]
    return rows.xp.abs(late - late[:, -1:]).max(axis=1)


def _best_order(xp: Namespace, fits: ARFitsByOrder, k: int) -> Array:
    """Minimises the corrected AIC, less the sum of the partial autocorrelations in standard errors.

    A weak, slow component shows as many small positive ones, and to miss it costs coverage. A
    spurious negative one costs coverage too. So the first kind needs less evidence.
    """
    orders = np.arange(len(fits.errors))
    penalty = 2 * orders * k / np.maximum(k - orders - 2, 1)
    cost = k * xp.log(fits.errors) + xp.asarray(penalty)[:, None]
    cost[1:] -= math.sqrt(k) * xp.cumsum(fits.pacf, axis=0)
    return xp.argmin(cost, 0)


def _divide(xp: Namespace, x: Array, by: int) -> Array:
    return x / by


@dataclass(frozen=True)
class AutoSpectrum(MergeableStatistic[AutoFit]):
    """The `AutoFit` of the first `count` batches of `size` values."""

    count: int
    size: int

    @cached_property
    def _cosines(self) -> WhitenedCosines:
        k = self.count
        max_order = min(int(10 * math.log10(k) + 1e-9), k // 4)
        max_terms = min(max(floor_two_thirds_power(8, k), _ALWAYS_TRUSTED), k - 1)
        return WhitenedCosines(k, max_order, max_terms)

    def evaluate(self, rows: Rows) -> AutoFit:
        xp, k = rows.xp, self.count
        batch_sums = split_batches(rows.centred, k, self.size).sum(axis=2)
        means = Rows.from_values(xp, batch_sums / self.size)
        # Scale to unit norm, since an FFT's powers may overflow where the sum of squares does not.
        unit = Rows.from_centred(xp, means.centred / xp.sqrt(means.sum_sq)[:, None])
        fits = yule_walker(unit, self._cosines.max_order)
        fit = fits.select(xp, _best_order(xp, fits, k))
        ess = fit.ess(k)
        ar_variance = means.sum_sq / ess * (k / (k - 1))
        cosine_variance, terms = self._cosines.estimate(means, fit, ess)
        # An estimate's noise is 1 / dof. The two are taken to have the smaller noise in common.
        min_noise = 1 / (k - 1)
        ar_noise = xp.clip(fit.inverse_dof(xp, k) + min_noise, min_noise, 1.0)
        dof = 9 / (ar_noise + 4 * (1 / terms + xp.minimum(1 / terms, ar_noise)))
        moments = means.pivot + means.mean_offset, means.sum_sq, second_half_range(means)
        variance = (ar_variance + 2 * cosine_variance) / 3
        return AutoFit(variance, dof, fit.order, terms, ess, *moments)

    def kernels(self, n: int) -> list[KernelCall]:
        k, cosines = self.count, self._cosines
        # One period of cos(pi i / 2k) is built from a quarter, so that its symmetries are exact.
        quarter = np.sin(np.pi / (2 * k) * np.arange(k, -1, -1))
        half = np.concatenate([quarter, -quarter[-2:0:-1]])
        sizes = cosines.max_order, cosines.max_terms, len(cosines.peak_limits)
        call = KernelCall(
            "AutoSpectrum<T, Scratch>",
            k * self.size,
            period=self.size,
            outputs=len(AutoFit._fields),
            table=np.concatenate([sizes, cosines.peak_limits.ravel(), half, -half]),
            scratch=k + 4 * (cosines.max_order + _LAG_GROUP) + cosines.max_terms,
        )
        return [call]

    def collect(self, outputs: Array) -> AutoFit:
        return AutoFit(*outputs)

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        return BatchTotals(self.size).segment_requests(n, longest)

    def merge(self, results: Sequence[SegmentResults], longest: int) -> AutoFit:
        totals = BatchTotals(self.size).merge(results, longest)
        return self.fit_from_totals(results[0].xp, totals, results[0].as_short_rows)

    def fit_from_totals(self, xp: Namespace, totals: Array, as_short_rows: AsShortRows) -> AutoFit:
        """Computes the statistic from the row's `BatchTotals`."""
        means = xp.fused(_divide, totals[:, : self.count], self.size)
        fit = as_short_rows(AutoSpectrum(self.count, 1), means)
        # The row sums to zero, so what is left over gives their mean, and with less rounding.
        left_over = totals[:, -1] if totals.shape[1] > self.count else xp.zeros(len(totals))
        return fit._replace(mean=xp.fused(_divide, left_over, -self.count * self.size))
