"""Taking in the user's data, whatever holds it, without copying the whole of it."""

from __future__ import annotations

import itertools
import math
import sys
from typing import Any, NamedTuple

import numpy as np

from . import _checks as check
from ._xp import Array

_DLPACK_CUDA = (2, 13)  # device and managed memory


class Axis(NamedTuple):
    """A batch axis's name, and its labels if it has any."""

    name: Any
    labels: Any = None


def is_instance(x: Any, module: str, name: str) -> bool:
    """isinstance, without importing a package that the user has not."""
    return isinstance(x, getattr(sys.modules.get(module), name, ()))


class Series:
    """An array with time along its last axis, seen as `count` rows of `n` values."""

    def __init__(self, array: Array, axes: list[Axis] | None = None, name: Any = None) -> None:
        self.array, self.name = array, name
        self.shape, self.n = tuple(array.shape[:-1]), int(array.shape[-1])
        self.count = math.prod(self.shape)
        default_names = (
            ["row"] if len(self.shape) == 1 else map("axis_{}".format, range(array.ndim))
        )
        self.axes = axes or [Axis(n) for n, _ in zip(default_names, self.shape, strict=False)]
        self.on_device = is_instance(array, "cupy", "ndarray")
        self.is_lazy = is_instance(array, "dask.array", "Array")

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

    def take(self, start: int, stop: int) -> Array:
        """Rows start .. stop - 1, as float32 or float64."""
        if self._flattens_in_place():
            chunk = self.array.reshape(self.count, self.n)[start:stop]
        else:
            chunk = self.array[np.unravel_index(np.arange(start, stop), self.shape)]
        if self._is_readable():
            return chunk
        chunk = chunk.astype(np.float64, order="C")
        return chunk.filled(np.nan) if np.ma.isMaskedArray(chunk) else chunk

    def describe_row(self, row: int) -> str:
        if not self.shape:
            return "the series"
        places = [int(place) for place in np.unravel_index(row, self.shape)]
        text = f"row {places[0] if len(places) == 1 else tuple(places)}"
        pairs = zip(self.axes, places, strict=True)
        labels = [check.shown(axis.labels[i]) for axis, i in pairs if axis.labels is not None]
        return f"{text} ({', '.join(labels)})" if labels else text


def _axis_number(axis: Any, ndim: int, default: int = -1) -> int:
    return (default if axis is None else check.whole("axis", axis, -ndim, ndim - 1)) % ndim


def _is_on_gpu(x: Any) -> bool:
    if hasattr(x, "__dlpack_device__"):
        return int(x.__dlpack_device__()[0]) in _DLPACK_CUDA
    return hasattr(x, "__cuda_array_interface__")


def _as_array(x: Any) -> Array:
    if isinstance(x, np.ndarray):
        return x if np.ma.isMaskedArray(x) else np.asarray(x)
    if is_instance(x, "dask.array", "Array") or is_instance(x, "cupy", "ndarray"):
        return x
    if is_instance(x, "torch", "Tensor"):
        x = x.detach()
        if x.is_floating_point() and x.element_size() < 4:  # NumPy has no bfloat16
            x = x.float()
    if _is_on_gpu(x):
        from ._backends.gpu_probe import import_cupy

        cupy = import_cupy()
        return cupy.from_dlpack(x) if hasattr(x, "__dlpack__") else cupy.asarray(x)
    if hasattr(x, "__dlpack__") and not hasattr(x, "__array__"):
        return np.from_dlpack(x)
    try:
        # np.asarray would drop the masks of a list of masked rows.
        masked = isinstance(x, list | tuple) and np.ma.MaskedArray in set(map(type, x))
        return np.ma.asarray(x) if masked else np.asarray(x)
    except ValueError as error:
        raise ValueError(
            "x must be rectangular, with the same count of numbers in every series; "
            "estimate series of different lengths one at a time"
        ) from error


def _numbers(x: Any) -> Array:
    array = _as_array(x)
    if array.dtype.kind not in "biuf":
        kinds = {"c": "complex numbers", "U": "strings", "S": "strings", "T": "strings"}
        found = kinds.get(array.dtype.kind, f"values of type {array.dtype}")
        raise TypeError(f"x must hold real numbers, not {found}: {check.shown(x)}")
    if array.ndim == 0:
        raise ValueError(f"x must be a series or an array of them, not {check.shown(x)}")
    return array


def _time_last(array: Array, axis: int) -> Array:
    if axis == array.ndim - 1:
        return array
    return array.transpose(*(i for i in range(array.ndim) if i != axis), axis)


def _refuse_columns(names: list[Any]) -> None:
    if names:
        raise TypeError(
            f"x must hold real numbers, unlike its columns {check.shown(names)}: select the others"
        )


def _from_frame(values: np.ndarray, index: Axis, columns: Axis, axis: Any) -> Series:
    if isinstance(axis, str):
        axis = ("index", "columns").index(check.choice("axis", axis, ("index", "columns")))
    if _axis_number(axis, 2, default=0) == 0:
        return Series(values.T, [columns])
    return Series(values, [index])


def _from_pandas(frame: Any, axis: Any) -> Series:
    _refuse_columns([name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"])
    plain = len(set(frame.dtypes)) == 1 and isinstance(frame.dtypes.iloc[0], np.dtype)
    values = frame.to_numpy() if plain else frame.to_numpy(np.float64, na_value=np.nan)
    index, columns = (Axis(labels.name, labels) for labels in frame.axes)
    return _from_frame(values, index, columns, axis)


def _from_polars(frame: Any, axis: Any) -> Series:
    polars = sys.modules["polars"]
    _refuse_columns(
        [name for name, t in frame.schema.items() if not (t.is_numeric() or t == polars.Boolean)]
    )
    values = frame.cast(polars.Float64).to_numpy()
    return _from_frame(values, Axis("row"), Axis(None, frame.columns), axis)


def _from_xarray(x: Any, axis: Any) -> Series:
    if axis is None and "draw" in x.dims:
        axis = "draw"
    if isinstance(axis, str):
        axis = x.dims.index(check.choice("axis", axis, x.dims))
    array = _numbers(x.data)
    time = _axis_number(axis, array.ndim)
    axes = [Axis(dim, x.indexes.get(dim)) for i, dim in enumerate(x.dims) if i != time]
    return Series(_time_last(array, time), axes, x.name)


def _stack_variables(dataset: Any, axis: Any) -> Any:
    """A Dataset as one DataArray, with a `variable` for each scalar, such as theta[0]."""
    time = "draw" if axis is None else axis
    variables = dataset.data_vars
    if not variables or not all(time in variable.dims for variable in variables.values()):
        raise ValueError(f"axis must name a dimension of every variable in x, not {time!r}")
    chains = ["chain"] * (time != "chain" and all("chain" in v.dims for v in variables.values()))
    blocks, names = [], []
    for name, variable in variables.items():
        ordered = variable.transpose(*chains, ..., time)
        inner = [ordered[dim].values for dim in ordered.dims[len(chains) : -1]]
        for places in np.ndindex(*map(len, inner)):
            labels = ", ".join(str(values[i]) for values, i in zip(inner, places, strict=True))
            names.append(f"{name}[{labels}]" if inner else str(name))
        shape = (*ordered.shape[: len(chains)], -1, ordered.shape[-1])
        blocks.append(_numbers(ordered.data).reshape(shape))
    coords = {"variable": names, **{dim: dataset[dim].values for dim in chains}}
    stacked = np.concatenate(blocks, axis=-2)
    return sys.modules["xarray"].DataArray(stacked, coords, (*chains, "variable", time))


def as_series(x: Any, axis: Any) -> Series:
    if not isinstance(x, np.ndarray):
        for module, convert in (("pandas", _from_pandas), ("polars", _from_polars)):
            if is_instance(x, module, "DataFrame"):
                return convert(x, axis)
            if is_instance(x, module, "Series"):
                _axis_number(axis, 1)
                return Series(convert(x.to_frame(), None).array[0], name=x.name or None)
        if is_instance(x, "xarray", "DataTree"):
            x = x.to_dataset()
        if is_instance(x, "xarray", "Dataset"):
            return _from_xarray(_stack_variables(x, axis), None)
        if is_instance(x, "xarray", "DataArray"):
            return _from_xarray(x, axis)
    array = _numbers(x)
    return Series(_time_last(array, _axis_number(axis, array.ndim)))
