"""Finding the chains or replications in the user's data."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._backends.device import to_host
from .._utils.array_namespace import Namespace
from .._utils.flags import Notice, WarningRecord
from .._utils.type_aliases import Array
from .._utils.validation import check_choice, is_listlike, short_repr
from . import as_series, tables
from .arrays import axis_number
from .orientation import LONG_AXIS, is_correlated_along
from .series import Axis, Series
from .transformed import computed_on_demand, slice_size, time_slices

# Batch axes with these names hold independent runs of one process.
_RUN_AXIS_NAMES = ("chain", "replication")


def axis_of_runs(axes: Sequence[Axis], axis: int | str | None, caller: str) -> int:
    """Returns the batch axis to pool: `axis`, or else one named for runs, or else the first."""
    names = [str(batch_axis.name) for batch_axis in axes]
    if axis is None:
        axis = next((name for name in _RUN_AXIS_NAMES if name in names), 0)
    if isinstance(axis, str):
        axis = names.index(check_choice("axis", axis, names))
    number = axis_number(axis, len(axes))
    if axes[number].holds_variables:
        raise ValueError(
            f"{caller} pools runs of one quantity, but this axis holds different variables, "
            f"{short_repr(list(axes[number].labels))}: put the runs along a dimension 'chain'"
        )
    return number


def chains_last(series: Series, default_axis: int | None) -> Series:
    """Rearranges the series as (..., chain, draw).

    The chains lie along the axis named "chain", or else along `default_axis`. If there is no such
    axis, or it holds variables, each series is a single chain.
    """
    names = [str(axis.name) for axis in series.axes]
    chain_axis = names.index("chain") if "chain" in names else default_axis
    if chain_axis is None or not series.shape or series.axes[chain_axis].holds_variables:
        array, axes = series.array[..., None, :], [*series.axes, Axis("chain")]
    else:
        order = list(range(len(names)))
        order.append(order.pop(chain_axis))
        array, axes = series.array.transpose(*order, len(order)), [series.axes[i] for i in order]
    if not array.shape[-2]:
        raise ValueError("there must be at least one chain")
    chains = Series(array, axes, series.name)
    chains.input_warnings = series.input_warnings
    return computed_on_demand(chains)


def variables_of(chains: Series, start: int, stop: int, xp: Namespace) -> Array:
    """Returns a range of the variables from `chains_last`, as (variables, chains, draws)."""
    count = chains.shape[-1]
    return xp.asarray(chains.take(start * count, stop * count)).reshape(-1, count, chains.n)


def read_draws(chains: Any, axis: Any) -> Series:
    """Reads a sampler's output as (..., chain, draw).

    A plain array is (chain, draw, ...). In a labelled container, only "chain" holds chains.
    """
    dims = getattr(chains, "dims", ())
    if isinstance(chains, Mapping) or tables.is_tabular(chains) or "draw" in dims:
        return chains_last(as_series(chains, axis), None)
    if "chain" in dims:
        time = next((dim for dim in dims if dim != "chain"), None) if axis is None else axis
        return chains_last(as_series(chains, time), None)
    series = as_series(chains, -1)
    if series.shape:
        series = as_series(chains, 1 if axis is None else axis)
        is_tall = series.shape[0] >= LONG_AXIS and series.shape[0] > series.n
        if axis is None and is_tall and series.array.size and is_correlated_along(series.array, 0):
            series.input_warnings += (WarningRecord(Notice.CORRELATED_ACROSS_CHAINS),)
    return chains_last(series, 0)


def are_ragged(x: Any) -> bool:
    """Says whether x is a list of runs of unequal shapes. A dict is judged by its first column."""
    if not isinstance(x, list | tuple) or not all(map(is_listlike, x)):
        return False
    runs = (next(iter(run.values()), ()) if isinstance(run, dict) else run for run in x)
    return len({len(run) if isinstance(run, list | tuple) else np.shape(run) for run in runs}) > 1


def _split_off_column(table: Any, name: Any) -> tuple[Any, Any]:
    """Returns a table's column, or level of its index, and a table of the other columns."""
    if tables.is_record_list(table):
        table = tables.records_to_columns(table)
    table = tables.collect(table)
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
    others = [other for other in names if other != name]
    if hasattr(table, "select"):  # as in Polars and Arrow
        return table[name], table.select(others)
    return table[name], {other: table[other] for other in others}


def _group_numbers(keys: Any, name: Any) -> np.ndarray:
    keys = np.asarray(to_host(keys))
    with contextlib.suppress(TypeError):  # Keys of mixed types cannot be sorted.
        if not ((keys != keys).any() or (keys.dtype.kind == "O" and None in keys)):
            return np.unique(keys, return_inverse=True)[1]
    raise ValueError(
        f"the column {name!r} must name every line's replication, but has missing or mixed values"
    )


def means_by(table: Any, name: Any) -> Series:
    """Groups a table's lines by the column `name`, and returns each other column's group means."""
    keys, others = _split_off_column(table, name)
    groups = _group_numbers(keys, name)
    columns = computed_on_demand(as_series(others, None))
    sizes = np.bincount(groups)
    means = np.zeros((columns.count, len(sizes)))
    for i in range(columns.count if columns.n else 0):
        # Summing the deviations from one of the values loses no digits far from zero.
        pivot = np.nan_to_num(to_host(columns.take(i, i + 1, slice(1)))[0, 0], posinf=0, neginf=0)
        for times in time_slices(columns.n, max(slice_size(columns), len(sizes))):
            deviations = to_host(columns.take(i, i + 1, times))[0] - np.float64(pivot)
            means[i] += np.bincount(groups[times], deviations, len(sizes))
        means[i] = pivot + means[i] / sizes
    return Series(means.reshape(*columns.shape, -1), columns.axes, columns.name)
