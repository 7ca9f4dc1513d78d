"""Weighted batch means."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._statistics.base import VALUES, Rows
from .._statistics.batches import BatchSpread, BatchSums, split_batches
from .._statistics.weights import Tabulated
from .._utils.arithmetic import ceil_div
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .._utils.validation import check_int, check_real, check_stationary
from .ar_fit import burg, lag_statistics
from .batching import Batched
from .plan import FormulaPlan, LinearPlan, MethodResult, Plan, Terms

_MAX_ORDER = 4  # of the autoregressions that are tried
_THETAS = np.linspace(-0.95, 0.95, 39)  # the MA(1) coefficients that are tried
_MA_REACH = 750  # Further than this from a batch's edges, their MA(1) weights are flat.
_BANDS = 64  # The periodogram is summed in this many bands before an MA(1) is fitted.


def _ma_weights(theta: float, m: int) -> np.ndarray:
    """Returns zero, then the solution of (the MA(1) covariance matrix) w = 1, up to a factor."""
    root = -theta if abs(theta) <= 1 else -1 / theta
    if abs(root) < 1:
        j = np.arange(m)
        return (1 - root**j) * (1 - root ** (m - j))
    from scipy.linalg import solveh_banded

    bands = np.array([np.full(m - 1, theta), np.full(m - 1, 2.0)])
    return np.r_[0.0, solveh_banded(bands, np.ones(m - 1)) if m > 2 else 1.0]


def _ma_length(theta: float, m: int) -> int:
    """Returns a batch size whose weights are those of m values, but for their flat middle."""
    decay = abs(math.log(abs(theta))) if theta else math.inf
    return m if decay * m < 100 else min(m, 2 * math.ceil(40 / decay) + 3)


@functools.lru_cache(maxsize=8)
def _ma_table(m: int) -> np.ndarray:
    return np.array([_ma_weights(theta, m) for theta in _THETAS])


def _fit_ma(xp: Namespace, y: Array) -> tuple[Array, Array]:
    """Returns the index and relative error of each row's best theta, by Whittle's likelihood."""
    n = y.shape[1]
    width = ceil_div(n, _BANDS)
    starts = np.arange(0, n, width)
    coefficients = xp.dct(y)
    bands = split_batches(coefficients, len(starts) - 1, width)
    last = coefficients[:, starts[-1] :]
    power = xp.concatenate([xp.vecdot(bands, bands), xp.vecdot(last, last)[:, None]], axis=1)
    counts = np.diff(starts, append=n)
    cosines = np.cos(np.pi * (starts + (counts - 1) / 2) / n)[:, None]
    spectra = 1 + _THETAS**2 + 2 * _THETAS * cosines
    counts[0] -= 1  # frequency zero went with the mean
    scales = np.exp(counts @ np.log(spectra) / counts.sum())
    errors = xp.matmul_small(power, xp.asarray(scales / spectra))
    return xp.argmin(errors, 1), errors.min(axis=1) / power.sum(axis=1)


def _ar_means(xp: Namespace, batches: Array, filters: Array, order: Array) -> Array:
    """Returns the mean of each batch's residuals from index `order` on, over the filter's gain."""
    m = batches.shape[2]
    partial = xp.cumsum(filters, axis=0)
    gain = partial[-1]
    sums = batches.sum(axis=2) * gain[:, None]
    for i in range(len(filters) - 1):
        # Near the edges a value meets only part of the filter.
        before = xp.take_along_axis(partial, xp.maximum(order - 1 - i, 0)[None], axis=0)[0]
        sums -= xp.where(i < order, before, 0.0)[:, None] * batches[:, :, i]
        sums -= (gain - partial[i])[:, None] * batches[:, :, m - 1 - i]
    return sums / ((m - order) * gain)[:, None]


def _ma_means(xp: Namespace, batches: Array, index: Array) -> Array:
    m = batches.shape[2]
    length = min(m, 2 * _MA_REACH + m % 2)
    table = _ma_table(length)
    weights = xp.asarray(table)[index][:, None, :]
    total = xp.asarray(table.sum(axis=1) + m - length)[index][:, None]
    if length == m:
        return xp.vecdot(batches, weights) / total
    half = length // 2
    edges = xp.concatenate([batches[:, :, :half], batches[:, :, half - length :]], axis=2)
    return (xp.vecdot(edges, weights) + batches[:, :, half : half - length].sum(axis=2)) / total


class _FixedWeightsPlan(LinearPlan):
    """A plan whose point estimate is the mean of the weighted batch sums."""

    centred_on_mean = False

    def __init__(self, n: int, sums: BatchSums, terms: Terms, dof: float | None = None) -> None:
        super().__init__(n, terms, dof)
        self._sums = sums

    def with_terms(self, terms: Terms) -> LinearPlan:
        return _FixedWeightsPlan(self.n, self._sums, terms)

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


def _plan_with_weights(n: int, k: int, m: int, weights: np.ndarray) -> Plan:
    """Plans k batches of m values. `weights` may leave out part of a batch's flat middle."""
    sums = BatchSums(k, m, Tabulated(weights[None] / Tabulated(weights[None], m).total(), m))
    return _FixedWeightsPlan(n, sums, [(n / (k * (k - 1)), BatchSpread(sums))], k - 1)


@dataclass(frozen=True, repr=False)
class WeightedBatchMeans(Batched):
    """Batch means with weights that make them uncorrelated (Bischak, Kelton and Pollock 1993).

    The point estimate is the mean of the weighted means. Give at most one of `phi`, `theta` and
    `order`. With none, each series gets the best of iid, AR(1) to AR(4) and MA(1), by BIC. When a
    model is fitted, `Estimate.details` reports "order" (of the AR) and "theta".

    Parameters
    ----------
    batches, batch_size : int or str, optional
        As in `BatchMeans`: give one of the two.
    phi : float or tuple of float, optional
        Known AR coefficients.
    theta : float, optional
        A known MA(1) coefficient.
    order : int, optional
        The order of an AR to fit to each series.
    pilot : int, optional
        The model is fitted to this many initial values, and the estimate uses the rest.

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
    _min_batch_count = 2
    _min_batch_length = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            phi=None if self.phi is None else check_stationary(self.phi),
            theta=None if self.theta is None else check_real("theta", self.theta),
            order=None if self.order is None else check_int("order", self.order, 0, 50),
        )
        if self.pilot is not None:
            self._set(pilot=check_int("pilot", self.pilot, (self.order or 0) + 2))
        names = [a for a in ("phi", "theta", "order", "pilot") if getattr(self, a) is not None]
        if len(names) > 1 and names != ["order", "pilot"]:
            clash = " and ".join(names)
            raise ValueError(f"give phi, or theta, or else order and pilot; not {clash}")

    def _plan(self, n: int) -> Plan:
        model_order = 1 if self.theta is not None else self.order or 0
        min_size = (model_order if self.phi is None else np.size(self.phi)) + 1
        if self.batch_size and int(self.batch_size) < min_size:
            raise ValueError(f"{self!r} needs at least {min_size} values in a batch")
        skip = self.pilot or 0
        self._require(n, skip + int(self.batches or 2) * int(self.batch_size or min_size))
        k, m = self._batch_layout(n - skip)
        if self.phi is not None:
            filter_ = np.r_[-np.atleast_1d(self.phi)[::-1], 1.0]
            residuals = np.ones(min(m - min_size + 1, min_size + 1))
            return _plan_with_weights(n, k, m, np.convolve(residuals, filter_))
        if self.theta is not None:
            return _plan_with_weights(n, k, m, _ma_weights(self.theta, _ma_length(self.theta, m)))
        max_order = min(_MAX_ORDER, m - 1, (skip or n) // 4) if self.order is None else self.order
        statistics = VALUES, *lag_statistics(0 if skip else max_order)
        finish = functools.partial(self._fit_and_finish, k, m, max_order)
        return FormulaPlan(statistics, finish, centred_on_mean=False)

    def _fit_and_finish(self, k: int, m: int, max_order: int, rows: Rows) -> MethodResult:
        xp = rows.xp
        sample = Rows.from_values(xp, rows.values[:, : self.pilot]) if self.pilot else rows
        batches = split_batches(rows.centred[:, self.pilot or 0 :], k, m)
        fits = burg(sample, max_order)
        if self.order is not None or max_order == 0:
            theta = xp.zeros(rows.count)
            order = xp.full(rows.count, max_order, dtype=np.int64)
            means = _ar_means(xp, batches, fits.at(xp, order)[0], order)
        else:
            penalty = float(np.log(sample.n))
            ar_bic = fits.criterion(xp, sample.n, penalty)
            index, ma_error = _fit_ma(xp, sample.centred)
            is_ma = sample.n * xp.log(ma_error) + penalty < ar_bic.min(axis=0)
            order = xp.where(is_ma, 0, xp.argmin(ar_bic, 0))
            theta = xp.where(is_ma, xp.asarray(_THETAS)[index], 0.0)
            ar_means = _ar_means(xp, batches, fits.at(xp, order)[0], order)
            means = xp.where(is_ma[:, None], _ma_means(xp, batches, index), ar_means)
        centre = means.sum(axis=1) / k
        variance = xp.squared_distance(means, centre[:, None]) * (rows.n / (k * (k - 1)))
        point = rows.pivot + (rows.mean_offset + centre)
        return MethodResult(variance, k - 1, point, details={"order": order, "theta": theta})
