"""Signs that time does not run as a call assumed. Most functions give warning records."""

from __future__ import annotations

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
# With another axis at least this long, rows below the first length are suspect as they are, and
# those up to the second if neighbours along that axis are correlated.
_LONG_AXIS, _VERY_SHORT, _SHORT = 100, 10, 64
# The lengths of calendar months vary by 3%, and pass as even.
_UNEVEN = 0.05

Warnings = tuple[WarningRecord, ...]


def names_time(name: Any) -> bool:
    return bool(_TIME_NAME.fullmatch(str(name)))


def _is_correlated_along(array: Array, axis: int) -> bool:
    """Whether most entries follow those before them along the axis, as a sampler's do."""
    first_rows = array.swapaxes(0, axis)[:400, *[0] * (array.ndim - 2), :_VERY_SHORT]
    with np.errstate(all="ignore"):
        sample = np.asarray(first_rows, dtype=np.float64)
        steps, spread = (np.diff(sample, axis=0) ** 2).mean(axis=0), sample.var(axis=0)
        return bool(np.mean((steps > 0) & (steps < spread)) > 0.5)  # a correlation above a half


def of_array(given: Any, array: Array) -> Warnings:
    """For an array of several axes, read by default along its last."""
    if not array.size:
        return ()
    protocols = ("dtype", "__dlpack__", "__array_interface__", "__cuda_array_interface__")
    if not isinstance(given, Sequence) and not any(hasattr(given, name) for name in protocols):
        return (
            WarningRecord(
                Notice.UNKNOWN_CONTAINER, facts={"container": type(given).__name__, "axis": 0}
            ),
        )
    *others, n = array.shape
    longest = max(others)
    axis = others.index(longest)
    facts = {"n": n, "longest": longest, "axis": axis}
    if longest >= _LONG_AXIS and n < _VERY_SHORT:
        return (WarningRecord(Notice.SHORT_LAST_AXIS, facts=facts),)
    may_be_short = n <= _SHORT and longest >= max(_LONG_AXIS, 10 * n)
    if may_be_short and isinstance(array, np.ndarray) and _is_correlated_along(array, axis):
        return (WarningRecord(Notice.CORRELATED_ACROSS_SERIES, facts=facts),)
    return ()


def _times(index: Any) -> np.ndarray | None:
    """The index as numbers or as NumPy's times, if it may hold times."""
    pandas, kind = sys.modules["pandas"], index.dtype.kind
    if isinstance(index, pandas.PeriodIndex):
        return index.asi8
    if kind == "M" or (kind == "O" and index.inferred_type in ("date", "datetime")):
        return pandas.to_datetime(index.to_numpy(), utc=True).tz_localize(None).to_numpy()
    if kind == "m":
        return pandas.to_timedelta(index.to_numpy()).to_numpy()
    is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if is_sorted and (kind == "f" or (kind in "iu" and names_time(index.name))):
        return index.to_numpy(np.float64)
    return None


def _is_even(times: np.ndarray) -> bool:
    gaps = np.diff(times).astype(np.float64)
    if gaps.std() <= _UNEVEN * abs(gaps.mean()):
        return True
    if times.dtype.kind != "M" or np.isnat(times).any():
        return False
    days = times.astype("datetime64[D]")
    return bool((np.busday_count(days[:-1], days[1:]) == 1).all())  # each working day


def of_index(index: Any) -> Warnings:
    """For the pandas index that labels the time axis."""
    if not is_instance_of(index, "pandas", "Index") or len(index) < 3:
        return ()
    if index.nlevels > 1:
        if index.names != ["chain", "draw"] or index.is_monotonic_increasing:
            return ()
        return (WarningRecord(Flag.UNSORTED_DRAWS),)
    has_frequency = is_instance_of(index, "pandas", "DatetimeIndex") and index.freq is not None
    if has_frequency or (times := _times(index)) is None or _is_even(times):
        return ()
    return (WarningRecord(Flag.UNEVEN_TIMES),)


def of_chains(array: Array) -> Warnings:
    """For (chain, ..., draw), read from a plain array whose first axis was taken for the chains."""
    is_suspect = array.size and len(array) >= _LONG_AXIS and len(array) > array.shape[-1]
    if is_suspect and isinstance(array, np.ndarray) and _is_correlated_along(array, 0):
        return (WarningRecord(Notice.CORRELATED_ACROSS_CHAINS),)
    return ()


def check_order(every: Sequence[Series], what: str) -> None:
    """Values are matched by place, which a user of pandas or xarray may not expect."""
    indexes = [each.time_labels for each in every]
    indexes = [index for index in indexes if is_instance_of(index, "pandas", "Index")]
    for ours, theirs in itertools.pairwise(indexes):
        if len(ours) == len(theirs) and not ours.equals(theirs) and ours.isin(theirs).all():
            raise ValueError(
                f"{what} have their index in different orders: reindex, or pass plain arrays"
            )
