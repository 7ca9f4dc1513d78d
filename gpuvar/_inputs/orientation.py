"""Signs that time does not run along the axis, or in the way, that a call assumed."""

import itertools
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.flags import Flag, Notice, WarningRecord
from .._utils.optional import is_instance_of
from .._utils.type_aliases import Array
from .series import Series

_TIME_NAME = re.compile(r"(?i)(draw|sample|time(_\w+)?|timestamp|date|step|iter|iteration)s?|t")
_ARRAY_PROTOCOLS = ("dtype", "__dlpack__", "__array_interface__", "__cuda_array_interface__")
LONG_AXIS = 100  # Another axis that is at least this long might be time.
_VERY_SHORT = 10  # Beside a long axis, series shorter than this are always suspect.
_SHORT = 64  # Series up to this length are suspect if values are correlated along that axis.
_MAX_GAP_VARIATION = 0.05  # The lengths of calendar months vary by 3%, and pass as even.

Warnings = tuple[WarningRecord, ...]


def is_time_name(name: Any) -> bool:
    return bool(_TIME_NAME.fullmatch(str(name)))


def is_correlated_along(array: Array, axis: int) -> bool:
    """Says whether most of a corner of a NumPy array has a lag-1 correlation above a half."""
    if not isinstance(array, np.ndarray):
        return False
    corner: tuple[Any, ...] = (slice(400), *[0] * (array.ndim - 2), slice(_VERY_SHORT))
    with np.errstate(all="ignore"):
        sample = np.asarray(array.swapaxes(0, axis)[corner], dtype=np.float64)
        mean_sq_step = (np.diff(sample, axis=0) ** 2).mean(axis=0)
        return bool(np.mean((mean_sq_step > 0) & (mean_sq_step < sample.var(axis=0))) > 0.5)


def array_warnings(container: Any, array: Array) -> Warnings:
    """Checks the array made from a container, which was read along its last axis by default."""
    if array.ndim < 2 or not array.size:
        return ()
    is_known = isinstance(container, Sequence)
    if not is_known and not any(hasattr(container, name) for name in _ARRAY_PROTOCOLS):
        name = type(container).__name__
        return (WarningRecord(Notice.UNKNOWN_CONTAINER, facts={"container": name, "axis": 0}),)
    *batch_shape, n = array.shape
    longest = max(batch_shape)
    axis = batch_shape.index(longest)
    facts = {"n": n, "longest": longest, "axis": axis}
    if longest >= LONG_AXIS and n < _VERY_SHORT:
        return (WarningRecord(Notice.SHORT_LAST_AXIS, facts=facts),)
    if n <= _SHORT and longest >= max(LONG_AXIS, 10 * n) and is_correlated_along(array, axis):
        return (WarningRecord(Notice.CORRELATED_ACROSS_SERIES, facts=facts),)
    return ()


def _as_times(index: Any) -> np.ndarray | None:
    """Returns a pandas index as numbers or as NumPy's times, or None if it holds no times."""
    pandas, kind = sys.modules["pandas"], index.dtype.kind
    if isinstance(index, pandas.PeriodIndex):
        return index.asi8
    if kind == "M" or (kind == "O" and index.inferred_type in ("date", "datetime")):
        return pandas.to_datetime(index.to_numpy(), utc=True).tz_localize(None).to_numpy()
    if kind == "m":
        return pandas.to_timedelta(index.to_numpy()).to_numpy()
    is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if is_sorted and (kind == "f" or (kind in "iu" and is_time_name(index.name))):
        return index.to_numpy(np.float64)
    return None


def _are_evenly_spaced(times: np.ndarray) -> bool:
    gaps = np.diff(times).astype(np.float64)
    if gaps.std() <= _MAX_GAP_VARIATION * abs(gaps.mean()):
        return True
    if times.dtype.kind != "M" or np.isnat(times).any():
        return False
    days = times.astype("datetime64[D]")
    return bool((np.busday_count(days[:-1], days[1:]) == 1).all())  # consecutive working days


def index_warnings(index: Any) -> Warnings:
    """Checks the labels of the time axis, if they are a pandas index."""
    if not is_instance_of(index, "pandas", "Index") or len(index) < 3:
        return ()
    if index.nlevels > 1:
        is_shuffled = index.names == ["chain", "draw"] and not index.is_monotonic_increasing
        return (WarningRecord(Flag.UNSORTED_DRAWS),) if is_shuffled else ()
    has_frequency = is_instance_of(index, "pandas", "DatetimeIndex") and index.freq is not None
    if has_frequency or (times := _as_times(index)) is None or _are_evenly_spaced(times):
        return ()
    return (WarningRecord(Flag.UNEVEN_TIMES),)


def check_order(inputs: Sequence[Series], subject: str) -> None:
    """Refuses one index in two orders. Values are matched by position, unlike in pandas."""
    indexes = [x.time_labels for x in inputs if is_instance_of(x.time_labels, "pandas", "Index")]
    for left, right in itertools.pairwise(indexes):
        if len(left) == len(right) and not left.equals(right) and left.isin(right).all():
            raise ValueError(
                f"{subject} have their index in different orders: reindex, or pass plain arrays"
            )
