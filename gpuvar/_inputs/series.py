"""The user's data as rows of values, read a chunk at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.optional import is_instance_of
from .._utils.type_aliases import Array
from .._utils.validation import check_choice, check_int, short_repr

# Batch axes of these names hold independent runs of one process.
_RUNS = ("chain", "replication")


class Axis(NamedTuple):
    """A batch axis's name, and its labels if it has any."""

    name: Any
    labels: Any = None
    holds_variables: bool = False  # different quantities, which must never be pooled


def axis_labels(axes: Sequence[Axis], shape: Sequence[int]) -> list[Any]:
    """An axis with none is numbered."""
    pairs = zip(axes, shape, strict=True)
    return [range(size) if axis.labels is None else axis.labels for axis, size in pairs]


def axis_of_runs(axes: Sequence[Axis], axis: int | str | None, purpose: str) -> int:
    """The batch axis to pool: the one given, or else that named for runs, or else the first."""
    names = [str(each.name) for each in axes]
    if axis is None:
        axis = next((name for name in _RUNS if name in names), 0)
    if isinstance(axis, str):
        axis = names.index(check_choice("axis", axis, names))
    number = check_int("axis", axis, -len(axes), len(axes) - 1) % len(axes)
    if axes[number].holds_variables:
        raise ValueError(
            f"{purpose} pools runs of one quantity, but this axis holds different variables, "
            f"{short_repr(list(axes[number].labels))}: put the runs along a dimension 'chain'"
        )
    return number


class Series:
    """`count` rows of `n` values, in batch axes of `shape`. `array` has time along its last axis.

    `cautions` are warnings about how the data were read, which hold for every row.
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
        self.cautions: tuple[str, ...] = ()

    @property
    def array(self) -> Array:
        return self._array

    @property
    def device_ref(self) -> Array:
        """An array on the same GPU, or None on the host."""
        return self.array if self.on_device else None

    def computed(self) -> Series:
        """A Dask array's, in memory; any other as it is."""
        if not self.is_lazy:
            return self
        whole = Series(self.array.compute(), self.axes, self.name)
        whole.cautions = self.cautions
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


def describe_row(axes: Sequence[Axis], places: Sequence[int]) -> str:
    if not axes:
        return "the series"
    text = f"row {places[0] if len(places) == 1 else tuple(places)}"
    pairs = zip(axes, places, strict=True)
    labels = [short_repr(axis.labels[i]) for axis, i in pairs if axis.labels is not None]
    return f"{text} ({', '.join(labels)})" if labels else text
