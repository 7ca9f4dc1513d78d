"""Signs that time does not run as a call assumed. Each function gives the cautions to show."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._xp import Array
from .series import is_instance

_TIME_NAME = re.compile(r"(draw|sample|time|timestamp|date|step|iter|iteration)s?|t", re.IGNORECASE)
# With at least this long a first axis, rows below the first length are suspect as they are, and
# those up to the second if neighbours along that axis are correlated.
_LONG_AXIS, _VERY_SHORT, _SHORT = 100, 10, 64
# The lengths of calendar months vary by 3%, and pass as even.
_UNEVEN = 0.05


def names_time(name: Any) -> bool:
    return bool(_TIME_NAME.fullmatch(str(name)))


def _is_correlated_down(array: Array) -> bool:
    """Whether most entries follow those before them along the first axis, as a sampler's do."""
    first_rows = array[:400, *[0] * (array.ndim - 2), :_VERY_SHORT]
    with np.errstate(all="ignore"):
        sample = np.asarray(first_rows, dtype=np.float64)
        steps, spread = (np.diff(sample, axis=0) ** 2).mean(axis=0), sample.var(axis=0)
        return bool(np.mean((steps > 0) & (steps < spread)) > 0.5)  # a correlation above a half


def of_shape(first: int, n: int) -> tuple[str, ...]:
    if first < _LONG_AXIS or n >= _VERY_SHORT:
        return ()
    return (_may_run_down(f"each series has only {n} values, and the first axis has {first:,}"),)


def _may_run_down(sign: str) -> str:
    return (
        f"x was read with time along its last axis, but {sign}. If time runs along the first, "
        "as in a table or emcee's output, pass axis=0; if not, pass axis=-1"
    )


def of_array(given: Any, array: Array) -> tuple[str, ...]:
    """For an array of several axes, read by default along its last."""
    first, n = array.shape[0], array.shape[-1]
    if not array.size:
        return ()
    protocols = ("dtype", "__dlpack__", "__array_interface__", "__cuda_array_interface__")
    if not isinstance(given, Sequence) and not any(hasattr(given, name) for name in protocols):
        return (_may_run_down(f"a {type(given).__name__} is not known to be laid out so"),)
    may_be_short = _VERY_SHORT <= n <= _SHORT and first >= max(_LONG_AXIS, 10 * n)
    if may_be_short and isinstance(array, np.ndarray) and _is_correlated_down(array):
        return (_may_run_down("its values are correlated along its far longer first axis"),)
    return of_shape(first, n)


def _is_each_weekday(index: Any) -> bool:
    if not is_instance(index, "pandas", "DatetimeIndex") or index.hasnans:
        return False
    days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    return bool((np.busday_count(days[:-1], days[1:]) == 1).all())


def of_index(index: Any) -> tuple[str, ...]:
    """For the pandas index that labels the time axis."""
    if not is_instance(index, "pandas", "Index") or index.nlevels > 1 or len(index) < 3:
        return ()
    kind = index.dtype.kind
    if kind in "mM":
        gaps = np.asarray((index[1:] - index[:-1]).total_seconds())
    elif (kind == "f" or (kind in "iu" and names_time(index.name))) and (
        index.is_monotonic_increasing
    ):
        gaps = np.diff(index.to_numpy(np.float64))
    else:
        return ()
    is_even = gaps.std() <= _UNEVEN * abs(gaps.mean()) or getattr(index, "freq", None)
    if is_even or _is_each_weekday(index):
        return ()
    return (
        "x is indexed by uneven times, and its mean is over the values, not over time. For a time "
        "average, resample it at even steps; if the mean over values is meant, drop the index",
    )
