"""Weighted means and time averages. Their error is that of the mean of w (x - m) / mean(w)."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from .. import _backends
from .._backends.device import array_namespace, device_context, to_host
from .._inputs import as_series
from .._inputs.orientation import UNEVEN_TIMES, check_order
from .._inputs.series import Series, describe_row
from .._inputs.transformed import (
    Linearised,
    Transformed,
    check_aligned,
    computed_on_demand,
    empty_on_device_of,
    for_each_row_chunk,
    slice_size,
    time_slices,
)
from .._methods.plan import Doubt
from .._utils.optional import is_instance_of
from .._utils.type_aliases import Array

_PIECES = 8  # taken at once, since the kernel works on a row at a time
_DOMINATED = Doubt("have much of their weight on one value, so their intervals may be too narrow")


def _as_elapsed(times: Any) -> Any:
    """Clock times and integers, as floats from the earliest, to keep the digits of their gaps."""
    if is_instance_of(times, "xarray", "DataArray"):
        return times.copy(data=_as_elapsed(times.data))
    if isinstance(times, dict):
        return {name: _as_elapsed(own) for name, own in times.items()}
    if hasattr(type(times), "iloc") and times.ndim == 2:
        return type(times)(_as_elapsed(times.to_numpy()), times.index, times.columns)
    if is_instance_of(times, "pandas", "Series") and times.dtype.kind != "f":
        return type(times)(_as_elapsed(times.array), times.index)
    if hasattr(type(times), "to_timestamp") and str(times.dtype).startswith("period"):
        times = times.to_timestamp()
    kind = getattr(getattr(times, "dtype", None), "kind", None)
    if array_namespace(times).on_device:
        return times - times.min() if kind in ("i", "u") and times.size else times
    if kind == "f" or np.ma.isMaskedArray(times) or (hasattr(times, "items") and not kind):
        return times
    array = np.asarray(times)
    if array.dtype.kind == "O" and array.size:
        first = array.flat[0]
        if isinstance(first, datetime.date | datetime.timedelta):
            return np.vectorize(_seconds_from, otypes=[float])(array, np.array(first, object))
    if array.dtype.kind in "mM" and array.size:
        elapsed = array - array.flat[0]
        return np.where(np.isnat(elapsed), np.nan, elapsed.astype(np.int64))
    if array.dtype.kind in "iu" and array.size:
        return (array - array.min()).astype(np.float64) if array.dtype.itemsize == 8 else array
    return times


def _seconds_from(moment: Any, first: Any) -> float:
    if getattr(moment, "tzinfo", None):  # within one zone, Python would count by the wall clock
        moment, first = moment.astimezone(datetime.UTC), first.astimezone(datetime.UTC)
    return np.nan if moment is None else (moment - first).total_seconds()


def _read_like(given: Any, name: str, x: Series, axis: Any) -> Series:
    """One row for all, or one for each. A plain array has its time where x has."""
    try:
        is_plain = isinstance(given, list | tuple) or hasattr(given, "strides")
        is_flat = not hasattr(given, "items") or getattr(given, "ndim", 0) == 1
        is_flat = is_flat and np.ndim(given) == 1
        found = as_series(given, None if is_flat else x.time_axis if is_plain else axis)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} cannot be read: {str(error).removeprefix('x ')}") from None
    if found.shape and found.shape != x.shape:
        raise ValueError(
            f"{name} must be 1-D or have the shape of x, but apart from time it has the shape "
            f"{found.shape}, and x has {x.shape}"
        )
    check_aligned(x.axes, found.axes, f"x and {name}")
    check_order([x, found], f"x and its {name}")
    return computed_on_demand(found)


def _durations(times: Series, x: Series) -> Series:
    if times.n not in (x.n, x.n + 1):
        raise ValueError(f"times must have {x.n} or {x.n + 1} values for those of x, not {times.n}")

    def take(start: int, stop: int, at: slice) -> Array:
        edges = times.take(start, stop, slice(at.start, at.stop + 1))
        return edges[:, 1:].astype(np.float64) - edges[:, :-1]

    return Transformed(times, take, (*times.shape, max(times.n - 1, 0)))


class _Weighing:
    """Finds each row's weighted mean, and then gives the series."""

    def __init__(self, x: Series, weights: Series, name: str, backend: str) -> None:
        self._x, self._weights, self._name = x, weights, name
        is_plain = backend == "numpy" and not x.on_device
        self._engine = _backends.named(backend) if is_plain else _backends.for_results(x.on_device)
        self._xp = self._engine.xp
        self._figures = empty_on_device_of(x, 5, x.count)

    def _weights_at(self, start: int, stop: int, times: slice) -> Array:
        rows = (start, stop) if self._weights.shape else (0, 1)
        found = self._weights.take(*rows, times)
        found = found if self._x.on_device else to_host(found)
        return self._xp.asarray(found).astype(np.float64, copy=False)

    def _refuse(self, problem: str, row: int) -> None:
        places = np.unravel_index(row, self._x.shape) if self._weights.shape else ()
        whose = f" in {describe_row(self._x.axes, list(map(int, places)))}" if places else ""
        raise ValueError(f"{self._name} {problem}{whose}")

    def _check(self, weights: Array, sums: np.ndarray, start: int, times: slice) -> None:
        """A NaN among a row's own weights spoils only that row."""
        total, least = sums[1], sums[5]
        if ((least >= 0) & (total >= 0)).all():
            return
        weights = to_host(weights)
        bad = weights < 0 if self._weights.shape else ~(weights >= 0)
        for row, place in np.argwhere(bad)[:1]:
            problem = (
                "must not go back or be missing, but do after"
                if self._name == "times"
                else "must not be negative or NaN, but are at"
            )
            self._refuse(f"{problem} value {times.start + place}", start + row)

    def add_up(self, start: int, stop: int) -> None:
        xp, (origin, total, _, squares, largest) = self._xp, self._figures[:, start:stop]
        self._figures[:, start:stop] = 0.0
        for times in time_slices(self._weights.n, _PIECES * slice_size(self._x)):
            x, weights = self._x.take(start, stop, times), self._weights_at(start, stop, times)
            # A value that counts is the origin, so that a constant row comes out exactly so.
            with np.errstate(all="ignore"):
                sums = self._engine.weighted_sums(x, weights, xp.where(total == 0, np.nan, origin))
                self._figures[1:4, start:stop] += sums[1:4]
            self._check(weights, to_host(sums), start, times)
            origin[:], largest[:] = sums[0], xp.maximum(largest, sums[4])
        for row in np.flatnonzero(to_host(total) == 0)[:1]:
            self._refuse(
                "must span some time" if self._name == "times" else "must not all be zero",
                start + row,
            )
        for row in np.flatnonzero(to_host((largest < 1e-100) & (squares < 1e-290)))[:1]:
            self._refuse("are too small to be multiplied by x: rescale them", start + row)

    def linearised(self) -> Linearised:
        n, (origin, total, shift, squares, largest) = self._weights.n, self._figures
        with device_context(origin), np.errstate(all="ignore"):
            shift, scales = shift / total, n / total
            squares = n * self._xp.maximum(squares / total - shift * shift, 0.0)
            doubts = {_DOMINATED: largest > np.clip(8 / max(n, 1), 0.1, 0.8) * total}
            points, centres = origin + shift, self._xp.stack([origin, shift, scales])

        def take(start: int, stop: int, times: slice) -> Array:
            x, weights = self._x.take(start, stop, times), self._weights_at(start, stop, times)
            return self._engine.weighted_deviations(x, weights, centres[:, start:stop])

        series = Transformed(self._x, take, (*self._x.shape, n))
        series.cautions = tuple(each for each in series.cautions if each != UNEVEN_TIMES)
        kind = "time averages" if self._name == "times" else "weighted means"
        return Linearised(series, points, kind, squares, doubts, not self._weights.shape)


def weighted(
    x: Series, weights: Any, times: Any, axis: Any, backend: str, threads: int | None
) -> Linearised:
    if weights is not None and times is not None:
        raise ValueError("give weights or times, not both")
    if times is None:
        name, given = "weights", _read_like(weights, "weights", x, axis)
        if given.n != x.n:
            raise ValueError(f"weights must have {x.n} values, as x has, not {given.n}")
    else:
        name, given = "times", _durations(_read_like(_as_elapsed(times), "times", x, axis), x)
    x = computed_on_demand(x)
    weighing = _Weighing(x, given, name, backend)
    if given.n:
        for_each_row_chunk(x, weighing.add_up, threads, pieces=_PIECES)
    return weighing.linearised()
