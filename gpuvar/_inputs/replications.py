"""Replications that are not the rows of one array: of unequal lengths, or in a long table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._backends.device import to_host
from .._utils.validation import is_listlike, short_repr
from . import as_series, tables
from .series import Series
from .transformed import computed_on_demand, slice_size, time_slices


def are_ragged(x: Any) -> bool:
    if not isinstance(x, list | tuple) or not all(map(is_listlike, x)):
        return False
    firsts = (next(iter(run.values()), ()) if isinstance(run, dict) else run for run in x)
    shapes = {len(run) if isinstance(run, list | tuple) else np.shape(run) for run in firsts}
    return len(shapes) > 1


def _without(table: Any, name: Any) -> tuple[Any, Any]:
    """A table's column, or level of its index, and its other columns."""
    if isinstance(table, list | tuple) and table and tables.is_record(table[0]):
        lines = [line if isinstance(line, Mapping) else line._asdict() for line in table]
        table = {key: [line[key] for line in lines] for key in lines[0]}
    table = tables.collected(table)
    names = list(table) if isinstance(table, Mapping) else tables.column_names(table)
    if names is None:
        raise TypeError(f"by needs x to be a table with named columns, not {short_repr(table)}")
    is_pandas = hasattr(type(table), "iloc")
    if is_pandas and name not in names and name in table.index.names:
        return table.index.get_level_values(name), table.reset_index(drop=True)
    if name not in names:
        raise ValueError(f"by must be one of the columns {short_repr(names)}, not {name!r}")
    if len(names) < 2:
        raise ValueError(f"x has no column but {name!r}")
    if is_pandas:
        return table[name], table.drop(columns=name).reset_index(drop=True)
    if hasattr(table, "select"):  # as in Polars and Arrow
        return table[name], table.select([each for each in names if each != name])
    return table[name], {each: table[each] for each in names if each != name}


def _group_numbers(keys: Any, name: Any) -> np.ndarray:
    keys = np.asarray(to_host(keys))
    try:
        if (keys != keys).any() or (keys.dtype.kind == "O" and None in keys):
            raise TypeError
        return np.unique(keys, return_inverse=True)[1]
    except TypeError:
        raise ValueError(f"the column {name!r} must name every line's replication alike") from None


def means_by(table: Any, name: Any) -> Series:
    """For each other column, the means of its groups."""
    keys, others = _without(table, name)
    groups, columns = _group_numbers(keys, name), computed_on_demand(as_series(others, None))
    sizes = np.bincount(groups)
    means = np.zeros((columns.count, len(sizes)))
    for column, own in enumerate(means if columns.n else ()):
        origin = np.nan_to_num(
            to_host(columns.take(column, column + 1, slice(1)))[0, 0], posinf=0, neginf=0
        )
        for times in time_slices(columns.n, max(slice_size(columns), len(sizes))):
            values = to_host(columns.take(column, column + 1, times))[0] - np.float64(origin)
            own += np.bincount(groups[times], values, len(sizes))
        own[:] = origin + own / sizes
    return Series(means.reshape(*columns.shape, -1), columns.axes, columns.name)
