"""Weighted means and time averages. For the mean m, the influence series is w (x - m) / mean(w)."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from .. import _backends
from .._backends.device import to_host
from .._core.data import EstimateData, computing_on
from .._core.options import CallOptions
from .._inputs.series import Series, series_label
from .._inputs.transformed import (
    Transformed,
    computed_on_demand,
    empty_on_device_of,
    for_each_row_chunk,
    slice_size,
    time_slices,
)
from .._inputs.weights import read_weights
from .._utils.flags import Flag
from .._utils.type_aliases import Array, BackendName
from .base import LinearisedEstimand

# So many time slices are taken at once, since the kernel works on one row at a time.
_SLICES_AT_ONCE = 8


@dataclass(frozen=True)
class _WeightedMean(LinearisedEstimand):
    sum_sq: Array  # of weighted deviations, for the effective sample size
    largest_weight: Array
    total_weight: Array
    can_pool: bool  # whether all the series have the same weights

    def map_back(self, influence: EstimateData) -> EstimateData:
        data, xp, shape = super().map_back(influence), influence.xp, influence.shape
        # A series that is constant, or that underflows, keeps the sum that shows it.
        sum_sq = xp.where(self.sum_sq.reshape(shape) > 0, self.sum_sq.reshape(shape), data.sum_sq)
        largest, total = self.largest_weight.reshape(shape), self.total_weight.reshape(shape)
        is_dominated = xp.asarray(largest > np.clip(8 / data.n, 0.1, 0.8) * total)
        return replace(data, sum_sq=xp.asarray(sum_sq), can_pool=self.can_pool).with_flags(
            {Flag.DOMINANT_WEIGHT: is_dominated}, weight_fraction=largest / total
        )


class _WeightedSums:
    """Sums the weights and weighted deviations of each series, and refuses bad weights."""

    def __init__(self, x: Series, weights: Series, times: Any, backend: BackendName) -> None:
        self._x, self._weights, self._times = x, weights, times
        self._name = "weights" if times is None else "times"
        if backend == "numpy" and not x.on_device:
            self._backend = _backends.get_backend(backend)
        else:
            self._backend = _backends.for_results(x.on_device)
        # Its rows are the origin, the sums of w, w d and w d^2 for deviations d, and the largest w.
        self._sums = empty_on_device_of(x, 5, x.count)

    def _take(self, start: int, stop: int, times: slice) -> tuple[Array, Array]:
        rows = (start, stop) if self._weights.shape else (0, 1)
        weights = self._weights.take(*rows, times)
        weights = self._backend.xp.asarray(weights if self._x.on_device else to_host(weights))
        return self._x.take(start, stop, times), weights.astype(np.float64, copy=False)

    def _refuse(self, problem: str, row: int) -> NoReturn:
        if self._weights.shape:
            index = np.unravel_index(row, self._x.shape)
            problem += f" in series {series_label(self._x.axes, index)}"
        raise ValueError(f"{self._name} {problem}")

    def _describe_bad_weight(self, weight: float, i: int) -> str:
        if self._times is None:
            return f"must not be negative or NaN, but one is {weight:g}, at time {i}"
        if np.isnan(weight):
            return f"must not be missing, but times[{i}] or times[{i + 1}] is"
        later, earlier = f"times[{i + 1}]", f"times[{i}]"
        if not self._weights.shape and not self._weights.on_device:
            values = np.asarray(self._times)
            later, earlier = f"{later} = {values[i + 1]}", f"{earlier} = {values[i]}"
        return f"must be non-decreasing, but {later} is below {earlier}"

    def _check(self, weights: Array, start: int, times: slice) -> None:
        """A NaN is allowed among the weights of a single series, whose results are then NaN."""
        weights = to_host(weights)
        is_bad = weights < 0 if self._weights.shape else ~(weights >= 0)
        if is_bad.any():
            row, i = np.argwhere(is_bad)[0]
            self._refuse(self._describe_bad_weight(weights[row, i], times.start + i), start + row)

    def add_rows(self, start: int, stop: int) -> None:
        xp, sums = self._backend.xp, self._sums[:, start:stop]
        sums[...] = 0.0
        origin, total, _, sum_sq, largest = sums
        for times in time_slices(self._weights.n, _SLICES_AT_ONCE * slice_size(self._x)):
            x, weights = self._take(start, stop, times)
            # The origin is a value that has weight, so that a constant series comes out exactly.
            with np.errstate(all="ignore"):
                part = self._backend.weighted_sums(x, weights, xp.where(total == 0, np.nan, origin))
                sums[1:4] += part[1:4]
            _, part_total, _, _, _, smallest = to_host(part)
            if not ((smallest >= 0) & (part_total >= 0)).all():
                self._check(weights, start, times)
            origin[:], largest[:] = part[0], xp.maximum(largest, part[4])
        if (is_zero := to_host(total) == 0).any():
            problem = "must not all be zero" if self._times is None else "must span some time"
            self._refuse(problem, start + int(is_zero.argmax()))
        if (is_tiny := to_host((largest < 1e-100) & (sum_sq < 1e-290))).any():
            problem = "are too small to be multiplied by x, and must be rescaled"
            self._refuse(problem, start + int(is_tiny.argmax()))

    def estimand(self) -> LinearisedEstimand:
        xp, x, n = self._backend.xp, self._x, self._weights.n
        origin, total, offset, sum_sq, largest = self._sums
        with computing_on(origin):
            offset = offset / total
            sum_sq = n * xp.maximum(sum_sq / total - offset * offset, 0.0)
            mean, centres = origin + offset, xp.stack([origin, offset, n / total])

        def weighted_deviations(start: int, stop: int, times: slice) -> Array:
            values, weights = self._take(start, stop, times)
            return self._backend.weighted_deviations(values, weights, centres[:, start:stop])

        influence = Transformed(x, weighted_deviations, (*x.shape, n))
        influence.input_warnings = tuple(
            record for record in x.input_warnings if record.cause is not Flag.UNEVEN_TIMES
        )
        name = "weighted means" if self._times is None else "time averages"
        return _WeightedMean(influence, mean, name, sum_sq, largest, total, not self._weights.shape)


def weighted_mean(
    x: Series, weights: Any, times: Any, axis: Any, options: CallOptions
) -> LinearisedEstimand:
    weight_series, x = read_weights(x, weights, times, axis), computed_on_demand(x)
    sums = _WeightedSums(x, weight_series, times, options.backend)
    if weight_series.n:
        for_each_row_chunk(x, sums.add_rows, options.threads, slices_per_chunk=_SLICES_AT_ONCE)
    return sums.estimand()
