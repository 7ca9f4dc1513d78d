"""The long-run variance of a row's batch means, for `Auto()`. See also kernels/auto_spectrum.h."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._statistics.base import KernelCall, MergeableStatistic, Rows
from .._statistics.batches import split_batches
from .._statistics.moments import BatchTotals
from .._statistics.partition import AsShortRows, SegmentRequest, SegmentResults
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .ar_fit import ARFitsByOrder, fit_noise, yule_walker
from .spectral import floor_two_thirds_power
from .whitened_cosines import ALWAYS_TRUSTED, WhitenedCosines

_LAGS_AT_ONCE = 6  # kLagGroup


def batch_size(n: int) -> int:
    """The largest power of two within n^(2/3) / 50. It never shrinks, so a stream can follow."""
    size = 1
    while (100 * size) ** 3 <= n * n:
        size *= 2
    return size


class AutoFit(NamedTuple):
    """All are of the batch means, taken as a series."""

    variance: Array
    dof: Array
    order: Array
    terms: Array
    fitted_ess: Array
    mean: Array
    squares: Array
    second_half_range: Array  # how far any in the second half lies from the last


def second_half_range(rows: Rows) -> Array:
    late = rows.centred[:, rows.n // 2 if rows.n >= 20 else 0 :]
    return rows.xp.abs(late - late[:, -1:]).max(axis=1)


def _best_order(xp: Namespace, fits: ARFitsByOrder, k: int) -> Array:
    """By the corrected AIC, less each partial autocorrelation in standard errors.

    A weak, slow component shows as many small positive ones, and to miss it costs coverage. A
    negative one that is only chance costs coverage too. So the first kind needs less evidence.
    """
    orders = np.arange(len(fits.errors))
    penalty = 2 * orders * k / np.maximum(k - orders - 2, 1)
    cost = k * xp.log(fits.errors) + xp.asarray(penalty)[:, None]
    cost[1:] -= math.sqrt(k) * xp.cumsum(fits.pacf, axis=0)
    return xp.argmin(cost, 0)


def _divided(xp: Namespace, x: Array, by: int) -> Array:
    return x / by


@dataclass(frozen=True)
class AutoSpectrum(MergeableStatistic[AutoFit]):
    """A `AutoFit`, from the first `count` batches of `size` values."""

    count: int
    size: int

    @cached_property
    def _series(self) -> WhitenedCosines:
        k = self.count
        largest = min(int(10 * math.log10(k) + 1e-9), k // 4)
        most = min(max(floor_two_thirds_power(8, k), ALWAYS_TRUSTED), k - 1)
        return WhitenedCosines(k, largest, most)

    def evaluate(self, rows: Rows) -> AutoFit:
        xp, k = rows.xp, self.count
        means = Rows.from_values(
            xp, split_batches(rows.centred, k, self.size).sum(axis=2) / self.size
        )
        # At unit size, since an FFT's powers may overflow where the sum of squares does not.
        unit = Rows.from_centred(xp, means.centred / xp.sqrt(means.sum_sq)[:, None])
        fits = yule_walker(unit, self._series.largest)
        order = _best_order(xp, fits, k)
        filters, error = fits.at(xp, order)
        filters = xp.ascontiguousarray(filters.T)
        ess = k * filters.sum(axis=1) ** 2 / error
        by_fit = means.sum_sq / ess * (k / (k - 1))
        by_cosines, terms = self._series(means, filters, ess)
        # Each part's noise is 1 / dof. What the two have in common is that of the steadier.
        least = 1 / (k - 1)
        of_fit = xp.clip(fit_noise(xp, filters, order, k) + least, least, 1.0)
        dof = 9 / (of_fit + 4 * (1 / terms + xp.minimum(1 / terms, of_fit)))
        moments = means.pivot + means.mean_offset, means.sum_sq, second_half_range(means)
        return AutoFit((by_fit + 2 * by_cosines) / 3, dof, order, terms, ess, *moments)

    def kernels(self, n: int) -> list[KernelCall]:
        k, series = self.count, self._series
        quarter = np.sin(np.pi / (2 * k) * np.arange(k, -1, -1))
        half = np.concatenate([quarter, -quarter[-2:0:-1]])
        sizes = series.largest, series.most, len(series.peak_limits)
        call = KernelCall(
            "AutoSpectrum<T, Scratch>",
            k * self.size,
            period=self.size,
            outputs=len(AutoFit._fields),
            table=np.concatenate([sizes, series.peak_limits.ravel(), half, -half]),
            scratch=k + 4 * (series.largest + _LAGS_AT_ONCE) + series.most,
        )
        return [call]

    def collect(self, outputs: Array) -> AutoFit:
        return AutoFit(*outputs)

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        return BatchTotals(self.size).segment_requests(n, longest)

    def merge(self, results: Sequence[SegmentResults], longest: int) -> AutoFit:
        return self.of_totals(
            results[0].xp, BatchTotals(self.size).merge(results, longest), results[0].as_short_rows
        )

    def of_totals(self, xp: Namespace, totals: Array, as_short_rows: AsShortRows) -> AutoFit:
        """From the row's `BatchTotals`."""
        means = xp.fused(_divided, totals[:, : self.count], self.size)
        found = as_short_rows(AutoSpectrum(self.count, 1), means)
        # The row sums to zero, so what is left over gives their mean, and with less rounding.
        left_over = totals[:, -1] if totals.shape[1] > self.count else xp.zeros(len(totals))
        return found._replace(mean=xp.fused(_divided, left_over, -self.count * self.size))
