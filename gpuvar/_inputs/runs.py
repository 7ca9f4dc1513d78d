"""Finding the chains or replications in the user's data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._backends.device import to_host
from .._utils.array_namespace import Namespace
from .._utils.optional import is_instance_of
from .._utils.type_aliases import Array
from .._utils.validation import check_choice, check_int, is_listlike, short_repr
from . import as_series, orientation, tables
from .series import Axis, Series
from .transformed import computed_on_demand, slice_size, time_slices

# Batch axes with these names hold independent runs of one process.
_RUNS = ("chain", "replication")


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


def chains_last(series: Series, otherwise: int | None) -> Series:
    """As (..., chain, draw). If no axis is named "chain", it is `otherwise`, or there is one."""
    names, array = [str(axis.name) for axis in series.axes], series.array
    place = names.index("chain") if "chain" in names else otherwise
    if place is None or not series.shape or series.axes[place].holds_variables:
        moved = Series(array[..., None, :], [*series.axes, Axis("chain")], series.name)
    else:
        others = [i for i in range(len(names)) if i != place % len(names)]
        order = [*others, place % len(names)]
        moved = Series(
            array.transpose(*order, len(names)), [series.axes[i] for i in order], series.name
        )
    if not moved.shape[-1]:
        raise ValueError("there must be at least one chain")
    moved.input_warnings = series.input_warnings
    return computed_on_demand(moved)


def variables_of(chains: Series, start: int, stop: int, xp: Namespace) -> Array:
    """(variables, chains, draws), as an array of `xp`."""
    count = chains.shape[-1]
    return xp.asarray(chains.take(start * count, stop * count)).reshape(-1, count, chains.n)


def read_draws(chains: Any, axis: Any) -> Series:
    """A plain array is (chain, draw, ...). In a labelled container, only "chain" holds chains."""
    dims = getattr(chains, "dims", ())
    if isinstance(chains, Mapping) or tables.is_table(chains) or "draw" in dims:
        return chains_last(as_series(chains, axis), None)
    if "chain" in dims:
        time = next((dim for dim in dims if dim != "chain"), None) if axis is None else axis
        return chains_last(as_series(chains, time), None)
    series = as_series(chains, -1)
    if series.shape:
        series = as_series(chains, 1 if axis is None else axis)
    if axis is None and series.shape and not is_instance_of(chains, "dask.array", "Array"):
        series.input_warnings += orientation.of_chains(series.array)
    return chains_last(series, 0)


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
