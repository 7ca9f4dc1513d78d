"""Reading the user's data from any container, without copying all of it at once."""

from typing import Any

import numpy as np

from .arrays import as_numbers, axis_number, time_last
from .orientation import array_warnings
from .series import Series
from .tables import read_table
from .variables import read_variables


def as_series(x: Any, axis: Any) -> Series:
    """Reads x with time along `axis`. If that is None, the container's convention decides."""
    is_plain_array = isinstance(x, np.ndarray) and not x.dtype.names
    if not is_plain_array and (series := read_variables(x, axis) or read_table(x, axis)):
        return series
    array = as_numbers(x)
    time_axis = axis_number(axis, array.ndim)
    series = Series(time_last(array, time_axis))
    series.time_axis = time_axis
    if axis is None:
        series.input_warnings = array_warnings(x, array)
    return series
