"""Weighted batch means."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._statistics.base import VALUES, Rows, Statistic
from .._statistics.batches import BatchSpread, BatchSums, split_batches
from .._statistics.weights import Tabulated
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .._utils.validation import check_int, check_real, check_stationary
from .ar_fit import burg, lag_statistics
from .batching import Batched
from .plan import FormulaPlan, LinearPlan, MethodResult, Plan

_LARGEST_ORDER = 4
_THETAS = np.linspace(-0.95, 0.95, 39)
# Past this many places from a batch's ends, the weights for those coefficients are flat.
_MA_REACH = 750
_BANDS = 64


def _ma_weights(theta: float, m: int) -> np.ndarray:
    """Zero, then the solution of (the MA(1) covariance matrix) w = 1, up to a factor."""
    root, j = -theta if abs(theta) <= 1 else -1 / theta, np.arange(m)
    if abs(root) < 1:
        return (1 - root**j) * (1 - root ** (m - j))
    from scipy.linalg import solveh_banded

    bands = np.array([np.full(m - 1, theta), np.full(m - 1, 2.0)])
    return np.r_[0.0, solveh_banded(bands, np.ones(m - 1)) if m > 2 else 1.0]


def _ma_length(theta: float, m: int) -> int:
    """That of a batch whose weights differ from those of m values only in its flat middle."""
    decay = abs(math.log(abs(theta))) if theta else math.inf
    return m if decay * m < 100 else min(m, 2 * math.ceil(40 / decay) + 3)


@functools.lru_cache(maxsize=8)
def _ma_table(m: int) -> np.ndarray:
    return np.array([_ma_weights(theta, m) for theta in _THETAS])


def _fit_ma(xp: Namespace, y: Array) -> tuple[Array, Array]:
    """The best of `_THETAS` for each row by Whittle's likelihood: its index and relative error."""
    n = y.shape[1]
    width = -(-n // _BANDS)
    starts = np.arange(0, n, width)
    coefficients = xp.dct(y)
    whole, rest = split_batches(coefficients, len(starts) - 1, width), coefficients[:, starts[-1] :]
    power = xp.concatenate([xp.vecdot(whole, whole), xp.vecdot(rest, rest)[:, None]], axis=1)
    counts = np.diff(starts, append=n)
    cosines = np.cos(np.pi * (starts + (counts - 1) / 2) / n)[:, None]
    spectra = 1 + _THETAS**2 + 2 * _THETAS * cosines
    counts[0] -= 1  # frequency zero went with the mean
    scales = np.exp(counts @ np.log(spectra) / counts.sum())
    errors = xp.matmul_small(power, xp.asarray(scales / spectra))
    return xp.argmin(errors, 1), errors.min(axis=1) / power.sum(axis=1)


def _ar_means(xp: Namespace, batches: Array, filters: Array, order: Array) -> Array:
    """The mean of each batch's residuals from place `order` on, over the filter's gain."""
    m, partial = batches.shape[2], xp.cumsum(filters, axis=0)
    gain = partial[-1]
    sums = batches.sum(axis=2) * gain[:, None]
    for i in range(len(filters) - 1):
        # Near the ends a value meets only part of the filter.
        before = xp.take_along_axis(partial, xp.maximum(order - 1 - i, 0)[None], axis=0)[0]
        sums -= xp.where(i < order, before, 0.0)[:, None] * batches[:, :, i]
        sums -= (gain - partial[i])[:, None] * batches[:, :, m - 1 - i]
    return sums / ((m - order) * gain)[:, None]


def _ma_means(xp: Namespace, batches: Array, index: Array) -> Array:
    m = batches.shape[2]
    length = min(m, 2 * _MA_REACH + m % 2)
    table = _ma_table(length)
    weights = xp.asarray(table)[index][:, None, :]
    flat = xp.asarray(table.sum(axis=1) + m - length)[index][:, None]
    if length == m:
        return xp.vecdot(batches, weights) / flat
    half = length // 2
    ends = xp.concatenate([batches[:, :, :half], batches[:, :, half - length :]], axis=2)
    return (xp.vecdot(ends, weights) + batches[:, :, half : half - length].sum(axis=2)) / flat


class _FixedWeights(LinearPlan):
    """About the mean of the weighted batch sums."""

    def __init__(
        self,
        n: int,
        sums: BatchSums,
        terms: Sequence[tuple[float, Statistic]],
        dof: float | None = None,
    ) -> None:
        super().__init__(n, terms, dof)
        self._sums, self.centred_on_mean = sums, False

    @classmethod
    def of(cls, n: int, k: int, m: int, ends: np.ndarray) -> _FixedWeights:
        """`ends` are the weights of a batch that is just long enough to be flat in the middle."""
        sums = BatchSums(k, m, Tabulated(ends[None] / Tabulated(ends[None], m).total(), m))
        return cls(n, sums, [(n / (k * (k - 1)), BatchSpread(sums))], k - 1)

    def with_terms(self, terms: Sequence[tuple[float, Statistic]]) -> LinearPlan:
        return _FixedWeights(self.n, self._sums, terms)

    def finish(self, rows: Rows) -> MethodResult:
        mean = rows.pivot + (rows.mean_offset + rows[self._sums][0])
        return dataclasses.replace(super().finish(rows), point_estimate=mean)

    @property
    def point_pattern(self) -> tuple[int, np.ndarray]:
        sums = self._sums
        assert sums.weights is not None
        return sums.count * sums.size, sums.weights.table[0] / sums.count

    @property
    def point_weights(self) -> np.ndarray:
        covered, pattern = self.point_pattern
        return np.pad(np.resize(pattern, covered), (0, self.n - covered))


@dataclass(frozen=True, repr=False)
class WeightedBatchMeans(Batched):
    """Batch means with weights that make them uncorrelated (Bischak, Kelton and Pollock 1993).

    The point estimate is the mean of the weighted means. Give at most one of `phi`, `theta` and
    `order`. With none, each row gets the best of iid, AR(1) to AR(4) and MA(1), by BIC. Where rows
    are fitted, `Estimate.details` reports "order" (of the AR) and "theta".

    Parameters
    ----------
    batches, batch_size : int or str, optional
        As in `BatchMeans`: give one of the two.
    phi : float or tuple of float, optional
        Known AR coefficients.
    theta : float, optional
        A known MA(1) coefficient.
    order : int, optional
        The order of an AR to fit to each row.
    pilot : int, optional
        Fits on this many first values, and estimates from the rest.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.5), replications=1, n=4000, seed=1)
    >>> e = gv.estimate(x, gv.WeightedBatchMeans(batches=20, order=1))
    >>> print(e.long_run_variance.round(1), e.dof.round(1))
    2.2 19.0
    """

    batches: int | str | None = None
    phi: float | Sequence[float] | None = None
    theta: float | None = None
    order: int | None = None
    pilot: int | None = None
    batch_size: int | str | None = None
    _least_batches = 2
    _least_size = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            phi=None if self.phi is None else check_stationary(self.phi),
            theta=None if self.theta is None else check_real("theta", self.theta),
            order=None if self.order is None else check_int("order", self.order, 0, 50),
        )
        if self.pilot is not None:
            self._set(pilot=check_int("pilot", self.pilot, (self.order or 0) + 2))
        given = [name for name in ("phi", "theta", "order") if getattr(self, name) is not None]
        if len(given) > 1 or (self.pilot and given not in ([], ["order"])):
            names = " and ".join(given + ["pilot"] * bool(self.pilot))
            raise ValueError(f"give phi, or theta, or else order and pilot; not {names}")

    def _plan(self, n: int) -> Plan:
        known_order = self.order or int(self.theta is not None)
        least_size = (known_order if self.phi is None else np.size(self.phi)) + 1
        if self.batch_size and int(self.batch_size) < least_size:
            raise ValueError(f"{self!r} needs at least {least_size} values in a batch")
        skip = self.pilot or 0
        self._require(n, skip + int(self.batches or 2) * int(self.batch_size or least_size))
        k, m = self._cut(n - skip)
        if self.phi is not None:
            filter_ = np.r_[-np.atleast_1d(self.phi)[::-1], 1.0]
            residuals = np.ones(min(m - least_size + 1, least_size + 1))
            return _FixedWeights.of(n, k, m, np.convolve(residuals, filter_))
        if self.theta is not None:
            return _FixedWeights.of(n, k, m, _ma_weights(self.theta, _ma_length(self.theta, m)))
        largest = min(_LARGEST_ORDER, m - 1, (skip or n) // 4) if self.order is None else self.order
        statistics = [VALUES, *lag_statistics(0 if skip else largest)]
        finish = functools.partial(self._fitted, k, m, largest)
        return FormulaPlan(statistics, finish, centred_on_mean=False)

    def _fitted(self, k: int, m: int, largest: int, rows: Rows) -> MethodResult:
        xp = rows.xp
        sample = Rows.from_values(xp, rows.values[:, : self.pilot]) if self.pilot else rows
        batches, length = split_batches(rows.centred[:, self.pilot or 0 :], k, m), sample.n
        fits, theta = burg(sample, largest), xp.zeros(rows.count)
        if self.order is not None or largest == 0:
            order = xp.full(rows.count, largest, dtype=np.int64)
            means = _ar_means(xp, batches, fits.at(xp, order)[0], order)
        else:
            penalty = float(np.log(length))
            scores, (index, error) = (
                fits.criterion(xp, length, penalty),
                _fit_ma(xp, sample.centred),
            )
            is_ma = length * xp.log(error) + penalty < scores.min(axis=0)
            order = xp.argmin(scores, 0) * ~is_ma
            theta = xp.where(is_ma, xp.asarray(_THETAS)[index], 0.0)
            ar_means = _ar_means(xp, batches, fits.at(xp, order)[0], order)
            means = xp.where(is_ma[:, None], _ma_means(xp, batches, index), ar_means)
        centre = means.sum(axis=1) / k
        variance = xp.squared_distance(means, centre[:, None]) * (rows.n / (k * (k - 1)))
        point = rows.pivot + (rows.mean_offset + centre)
        return MethodResult(variance, k - 1, point, details={"order": order, "theta": theta})
