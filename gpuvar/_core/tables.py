"""Laying out the columns of a result under its labels: for pandas, for xarray and for printing."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._inputs.series import Axis, axis_labels
from .._utils import formatting
from .._utils.flags import Flag
from .._utils.optional import import_optional
from .data import EstimateData
from .messages import PHRASES


def warning_phrases(flags: np.ndarray) -> np.ndarray:
    """Returns the phrases of each series' flags. Each distinct set of flags is worded once."""
    distinct = np.unique(flags)
    texts = ["; ".join(PHRASES[flag] for flag in Flag(bits)) for bits in distinct.tolist()]
    return np.array(texts, object)[np.searchsorted(distinct, flags)]


def _axis_index(pandas: Any, axis: Axis, labels: Any) -> Any:
    if isinstance(labels, pandas.Index):
        return labels.copy(deep=True)
    if isinstance(axis.name, tuple) and not labels:  # A mask has flattened several axes.
        return pandas.MultiIndex.from_tuples([], names=axis.name)
    return pandas.Index(labels, name=axis.name)


def table_index(data: EstimateData) -> Any:
    """Returns a pandas index with an entry for each series."""
    pandas = import_optional("pandas", "pandas", "to_pandas")
    labels = axis_labels(data.axes, data.shape)
    if not labels:
        return [0 if data.name is None else data.name]
    if len(labels) == 1:
        return _axis_index(pandas, data.axes[0], labels[0])
    # A stacked dimension becomes one level, of tuples.
    levels = [
        x.to_flat_index().copy(deep=True) if isinstance(x, pandas.Index) else x for x in labels
    ]
    return pandas.MultiIndex.from_product(levels, names=[axis.name for axis in data.axes])


def _unused(name: Any, taken: Collection[Any]) -> Any:
    return _unused(f"{name}_", taken) if name in taken else name


def dimension_names(axes: Sequence[Axis], taken: Collection[Any] = ()) -> list[Any]:
    """Returns a distinct name for each axis, which is its own if it has one."""
    names: list[Any] = []
    for i, axis in enumerate(axes):
        default = "series" if len(axes) == 1 else f"axis_{i}"
        is_named = axis.name is not None and not isinstance(axis.name, tuple)
        names.append(_unused(axis.name if is_named else default, [*taken, *names]))
    return names


def to_dataset(data: EstimateData, columns: Mapping[str, np.ndarray]) -> Any:
    """Returns the flat columns as an xarray Dataset in the shape of the batch axes."""
    xarray = import_optional("xarray", "files", "to_xarray")
    import pandas  # xarray requires it.

    dims = dimension_names(data.axes, columns)
    dataset = xarray.Dataset({k: (dims, v.reshape(data.shape).copy()) for k, v in columns.items()})
    for dim, axis in zip(dims, data.axes, strict=True):
        if axis.labels is None:
            continue
        index = _axis_index(pandas, axis, axis.labels)
        if isinstance(index, pandas.MultiIndex):
            taken = [*dims, *dataset.variables]
            for i, name in enumerate(index.names):
                taken.append(_unused(f"{dim}_level_{i}" if name is None else name, taken))
            index = index.set_names(taken[-index.nlevels :])
            dataset = dataset.assign_coords(xarray.Coordinates.from_pandas_multiindex(index, dim))
        else:
            dataset = dataset.assign_coords({dim: index.rename(dim)})
    return dataset


def printed_cells(
    data: EstimateData, rows: np.ndarray, columns: Mapping[str, np.ndarray]
) -> tuple[list[str], list[list[Any]]]:
    """Returns the header, and a line for each of the rows, whose values the columns hold."""
    labels, lines = axis_labels(data.axes, data.shape), []
    for i, row in enumerate(rows):
        index = np.unravel_index(row, data.shape) if data.shape else ()
        label = ", ".join(str(names[k]) for names, k in zip(labels, index, strict=True))
        cells = {name: values.item(i) for name, values in columns.items()}
        for name in ("mean", "low", "high"):
            cells[name] = formatting.format_to_error(cells[name], cells["std_error"])
        lines.append([label or ("" if data.name is None else data.name), *cells.values()])
    corner = ", ".join(str(axis.name) for axis in data.axes if axis.name is not None)
    return [corner, "value" if data.estimand else "mean", *list(columns)[1:]], lines
