"""Taking some of the series of a result, with everything that belongs to them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.device import device_context
from .._inputs.series import Axis
from .._utils.type_aliases import Array
from .data import EstimateData


def _take_part(part: EstimateData, shape: tuple[int, ...], rows: np.ndarray) -> EstimateData:
    """Takes rows from a part of an interval map, which broadcasts to the result's shape."""
    if part.shape != shape:
        if not part.shape:  # A single series still broadcasts, and need not be repeated.
            return part
        numbers = np.arange(math.prod(part.shape)).reshape(part.shape)
        rows = np.asarray(np.broadcast_to(numbers, shape).reshape(-1)[rows])
    return take_series(part, rows, [Axis(None)] * rows.ndim)


def _take_field(value: Any, shape: tuple[int, ...], rows: np.ndarray) -> Any:
    """Takes rows from any field of an interval map."""
    if isinstance(value, EstimateData):
        return _take_part(value, shape, rows)
    if isinstance(value, tuple):
        return tuple(_take_field(item, shape, rows) for item in value)
    return value[rows.reshape(-1)] if getattr(value, "ndim", 0) == 2 else value


def take_series(data: EstimateData, rows: np.ndarray, axes: Sequence[Axis]) -> EstimateData:
    """Returns a copy of the series at the flat positions `rows`, in the shape of that array."""
    count = math.prod(data.shape)

    def take(array: Array) -> Array:
        if data.is_lazy and not rows.size:  # Dask cannot reshape an empty array.
            return np.empty_like(array, shape=rows.shape)
        return array.reshape(-1)[rows.reshape(-1)].reshape(rows.shape)

    with device_context(data.mean):
        interval_map = data.interval_map
        if interval_map:
            fields = {k: _take_field(v, data.shape, rows) for k, v in vars(interval_map).items()}
            interval_map = replace(interval_map, **fields)
        per_series = {k: v for k, v in data.facts.items() if getattr(v, "size", None) == count}
        return replace(
            data,
            mean=take(data.mean),
            sum_sq=take(data.sum_sq),
            result=data.result.map(take),
            axes=axes,
            interval_map=interval_map,
            facts={**data.facts, **{name: take(fact) for name, fact in per_series.items()}},
        )
