"""Taking in the user's data, whatever holds it, without copying the whole of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import orientation, tables, variables
from .arrays import as_numbers, axis_number, time_last
from .series import Series


def as_series(x: Any, axis: Any) -> Series:
    if not isinstance(x, np.ndarray) or x.dtype.names:
        for reader in (variables.read, tables.read):
            if (series := reader(x, axis)) is not None:
                return series
    array = as_numbers(x)
    series = Series(time_last(array, axis_number(axis, array.ndim)))
    series.time_axis = axis_number(axis, array.ndim)
    if axis is None and array.ndim > 1:
        series.input_warnings += orientation.of_array(x, array)
    return series
