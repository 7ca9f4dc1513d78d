"""The user's data as rows of values, read a chunk at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.flags import WarningRecord
from .._utils.optional import is_instance_of
from .._utils.type_aliases import Array
from .._utils.validation import short_repr


class Axis(NamedTuple):
    """A batch axis's name, and its labels if it has any."""

    name: Any
    labels: Any = None
    holds_variables: bool = False  # different quantities, which must never be pooled


def axis_labels(axes: Sequence[Axis], shape: Sequence[int]) -> list[Any]:
    """An axis with none is numbered."""
    pairs = zip(axes, shape, strict=True)
    return [range(size) if axis.labels is None else axis.labels for axis, size in pairs]


class Series:
    """`count` rows of `n` values, in batch axes of `shape`. `array` has time along its last axis.

    `input_warnings` are about how the data were read, so they hold for every row.
    """

    is_read_together = False  # whether taking some rows costs as much as taking them all
    time_axis = -1  # in what the user gave
    time_labels: Any = None

    def __init__(self, array: Array, axes: Sequence[Axis] = (), name: Any = None) -> None:
        self._array = array
        self._describe(array.shape, axes, name)
        self.on_device = is_instance_of(array, "cupy", "ndarray")
        self.is_lazy = is_instance_of(array, "dask.array", "Array")

    def _describe(self, shape: Sequence[int], axes: Sequence[Axis], name: Any) -> None:
        self.shape, self.n, self.name = tuple(shape[:-1]), int(shape[-1]), name
        self.count = math.prod(self.shape)
        names = ["row"] if len(self.shape) == 1 else [f"axis_{i}" for i in range(len(self.shape))]
        self.axes = list(axes) or [Axis(name) for name in names]
        self.input_warnings: tuple[WarningRecord, ...] = ()

    @property
    def array(self) -> Array:
        return self._array

    @property
    def device_ref(self) -> Array | None:
        """An array on the same GPU, or None on the host."""
        return self.array if self.on_device else None

    def computed(self) -> Series:
        """A Dask array's, in memory; any other as it is."""
        if not self.is_lazy:
            return self
        whole = Series(self.array.compute(), self.axes, self.name)
        whole.input_warnings = self.input_warnings
        return whole

    def _flattens_in_place(self) -> bool:
        if len(self.shape) < 2:
            return True
        steps = [(n, s) for n, s in zip(self.shape, self.array.strides, strict=False) if n != 1]
        return all(a[1] == b[0] * b[1] for a, b in itertools.pairwise(steps))

    def _is_readable(self) -> bool:
        array = self.array
        floats = array.dtype in (np.float64, np.float32) and not np.ma.isMaskedArray(array)
        return floats and (self.on_device or array.flags.aligned)

    @property
    def is_copied(self) -> bool:
        """Whether `take` has to copy."""
        return not (self._is_readable() and self._flattens_in_place())

    def take(self, start: int, stop: int, times: slice = slice(None)) -> Array:
        """Rows start .. stop - 1 at those times, as float32 or float64."""
        if self._flattens_in_place():
            chunk = self.array.reshape(self.count, self.n)[start:stop, times]
        else:
            chunk = self.array[*np.unravel_index(np.arange(start, stop), self.shape), times]
        if self._is_readable():
            return chunk
        chunk = chunk.astype(np.float64, order="C")
        return chunk.filled(np.nan) if np.ma.isMaskedArray(chunk) else chunk


def series_label(axes: Sequence[Axis], index: Iterable[int | np.integer]) -> str:
    """Names a series for a message, by its labels where it has any, and else by its index."""
    parts = [
        str(i) if axis.labels is None else short_repr(axis.labels[i])
        for axis, i in zip(axes, index, strict=True)
    ]
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"
