"""The one reader of several runs of one system, and of the weights or times that go with them.

Runs may lie along an axis, in a list, or in the rows of a table under a label. Whichever it is,
they are returned end to end, as one series with `run_lengths` (see joined.py).
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._backends.device import array_namespace, device_context
from .._utils.validation import check_choice, check_int, is_listlike
from . import as_series, tables
from .arrays import as_numbers
from .duplicates import duplicate_run_warnings
from .joined import JoinedRuns, RunGroups, join_list
from .run_labels import (
    RUN_NAMES,
    RunKeys,
    as_table,
    axis_of_runs,
    column_names,
    factorise,
    is_list_of_runs,
    is_xarray,
    level_names,
    matching_names,
    pop_column,
    stacked_keys,
    table_keys,
)
from .series import Series
from .transformed import check_aligned
from .variables import unwrap_posterior
from .weights import read_times, read_weights

# Given the series of an input with no label for its runs, it returns their batch axis. With None,
# each series is a single run.
Convention = Callable[[Series], int | None]


class Runs(NamedTuple):
    series: Series
    weights: Series | None = None  # One row serves all the series, or there is a row for each.
    are_durations: bool = False  # whether the weights come from `times`
    # If every run has the same weights, this has those of a single run.
    weights_of_each_run: Series | None = None


def _read_one(x: Any, axis: Any, weights: Any, times: Any, run_axis: int | None = None) -> Runs:
    series = x if isinstance(x, Series) else as_series(x, axis)
    if weights is None and times is None:
        return Runs(series)
    return Runs(series, read_weights(series, weights, times, axis, run_axis), times is not None)


def _trimmed(series: Series, weights: Series | None) -> Series:
    """Leaves out the last value of a run if no time says how long it held."""
    if weights is None or weights.n == series.n:
        return series
    trimmed = Series(series.array[..., : weights.n], series.axes, series.name)
    trimmed.input_warnings = series.input_warnings
    return trimmed


def _along_axis(series: Series, run_axis: int | None, axis: Any, weights: Any, times: Any) -> Runs:
    if run_axis is None:
        runs = _read_one(series, axis, weights, times)
        return runs._replace(
            series=join_list([_trimmed(series, runs.weights)]),
            weights=runs.weights and join_list([runs.weights]),
        )
    if not series.shape[run_axis]:
        raise ValueError("there must be at least one chain")
    runs = _read_one(series, axis, weights, times, run_axis)
    joined = JoinedRuns(RunGroups([_trimmed(series, runs.weights)], run_axis))
    if runs.weights is None:
        return Runs(joined)
    if runs.weights.shape:
        weight_axis = run_axis if runs.weights.shape == series.shape else 0
        return Runs(joined, JoinedRuns(RunGroups([runs.weights], weight_axis)), runs.are_durations)
    row = runs.weights.array
    repeated = array_namespace(row).broadcast_to(row, (series.shape[run_axis], len(row)))
    tiled = JoinedRuns(RunGroups([Series(repeated)], 0))
    return Runs(joined, tiled, runs.are_durations, runs.weights)


def _for_each_run(values: Any, name: str, count: int) -> list[Any]:
    """A column's name, or one row of numbers, serves every run."""
    if values is None or isinstance(values, str) or not is_listlike(next(iter(values), None)):
        return [values] * count
    if len(values) != count:
        raise ValueError(
            f"{name} must have an item for each of the {count} runs, not {len(values)}"
        )
    return list(values)


def _from_list(x: Any, axis: Any, weights: Any, times: Any) -> Runs:
    arguments = x, _for_each_run(weights, "weights", len(x)), _for_each_run(times, "times", len(x))
    items = [read_runs(run, axis, None, w, t) for run, w, t in zip(*arguments, strict=True)]
    first = items[0].series
    for i, (series, run_weights, _, _) in enumerate(items):
        if series.shape != first.shape or series.on_device != first.on_device:
            raise ValueError(
                "the runs in x must be alike but for their lengths, and on one device, but apart "
                f"from time, run 0 has the shape {first.shape} and run {i} has {series.shape}. "
                "If time runs along another axis of each, pass that as axis"
            )
        if not (run_weights or series).n:
            raise ValueError(f"every run needs at least 1 value, but run {i} has none")
        check_aligned(first.axes, series.axes, "the runs")
    joined = join_list([_trimmed(item.series, item.weights) for item in items])
    all_weights = [item.weights for item in items if item.weights]
    if len({run_weights.shape for run_weights in all_weights}) > 1:
        raise ValueError("the weights or times must be 1-D for every run, or for none")
    return Runs(joined, join_list(all_weights) if all_weights else None, times is not None)


def _select(series: Series, order: np.ndarray | None, run_lengths: np.ndarray) -> Series:
    """Returns the values at those times, in memory. None stands for all of them, in order."""
    array = series.computed().array
    with device_context(array):
        array = array if order is None else array[..., array_namespace(array).asarray(order)]
    selected = Series(array, series.axes, series.name)
    selected.run_lengths = run_lengths
    return selected


def _order_by_run(keys: RunKeys, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the order that brings each run's values together, and the lengths of the runs."""
    _, runs = factorise(keys.runs, "the column of runs")
    if len(runs) != n or not n:
        raise ValueError(f"the runs must be labelled for each of the {n} values, not {len(runs)}")
    if keys.draws is None:
        return np.argsort(runs, kind="stable"), np.bincount(runs)
    _, draws = factorise(keys.draws, "the column of draws")
    order = np.lexsort((draws, runs))
    if ((np.diff(runs[order]) == 0) & (np.diff(draws[order]) == 0)).any():
        raise ValueError(
            "x has a draw of one chain more than once, as when it holds several variables or "
            "scenarios in long form: select one, or give each a column of its own"
        )
    return order, np.bincount(runs)


def _by_keys(x: Any, axis: Any, keys: RunKeys, weights: Any, times: Any) -> Runs:
    series = as_series(x, axis)
    order, lengths = _order_by_run(keys, series.n)
    permutation = None if (np.diff(order) == 1).all() else order
    if times is None:
        read = _read_one(series, axis, weights, None).weights
        return Runs(
            _select(series, permutation, lengths), read and _select(read, permutation, lengths)
        )
    clock = read_times(series, times, axis)
    if clock.n != series.n or lengths.min() < 2:
        raise ValueError(
            f"times must have one value for each of the {series.n} rows of x, and every run needs "
            f"at least 2, but it has {clock.n}, and the shortest run has {lengths.min()}"
        )
    # Each value holds until the next in its run, so the last of every run is left out.
    starts, stops = (
        np.delete(order, lengths.cumsum() - 1),
        np.delete(order, lengths.cumsum() - lengths),
    )
    earlier, later = (_select(clock, rows, lengths - 1) for rows in (starts, stops))
    with device_context(earlier.device_ref):
        durations = Series(later.array.astype(np.float64) - earlier.array)
    durations.run_lengths = lengths - 1
    return Runs(_select(series, starts, lengths - 1), durations, True)


def _rename_to_chain(x: Any, name: Any) -> Any:
    return x.rename({name: "chain"}) if is_xarray(x) and name in x.dims else x


def _from_xarray(x: Any, axis: Any, chain_axis: Any, weights: Any, times: Any) -> Runs | None:
    dims = list(x.dims)
    if isinstance(chain_axis, str):
        name = check_choice("chain_axis", chain_axis, dict.fromkeys([*dims, *x.coords]))
    elif chain_axis is not None:
        name = dims[check_int("chain_axis", chain_axis, -len(dims), len(dims) - 1)]
    else:
        labels = [*dims, *(coord for coord in x.coords if x[coord].ndim == 1)]
        name = next(iter(matching_names(labels, RUN_NAMES)), None)
    if name is None:
        return None
    if stacked := stacked_keys(x, name):
        return _by_keys(x, stacked[1], stacked[0], weights, times)
    if dims == [name] and chain_axis is None:  # Each run has one value.
        return _by_keys(x, name, RunKeys(np.arange(x.sizes[name])), weights, times)
    if name not in dims or name == axis or len(dims) < 2:
        raise ValueError(f"chain_axis must be a dimension other than that of time, not {name!r}")
    if isinstance(x, Mapping) and name != "chain":  # A Dataset's runs must have that name.
        x, weights, times = (_rename_to_chain(value, name) for value in (x, weights, times))
        name = "chain"
    elif axis is None and dims[-1] == name and not isinstance(x, Mapping):
        x = x.transpose(name, ...)
    series = as_series(x, axis)
    names = [batch_axis.name for batch_axis in series.axes]
    if name not in names:
        raise ValueError(f"every variable of x must have the dimension {name!r}, apart from time")
    return _along_axis(series, names.index(name), axis, weights, times)


def _chains_first(x: Mapping[Any, Any], axis: Any, chain_axis: int) -> dict[Any, Any]:
    """Rearranges each array of a dict as (chain, draw, ...)."""
    arranged = {}
    for name, value in x.items():
        array = as_numbers(value)
        chains, time = _chain_and_time_axes(
            array.ndim, chain_axis, int(not chain_axis) if axis is None else axis
        )
        others = (i for i in range(array.ndim) if i not in (chains, time))
        arranged[name] = array.transpose(chains, time, *others)
    return arranged


def _chain_and_time_axes(ndim: int, chain_axis: Any, axis: Any) -> tuple[int, int]:
    if ndim < 2:
        raise ValueError("chain_axis needs an axis of runs beside that of time, but x has only one")
    chains = check_int("chain_axis", chain_axis, -ndim, ndim - 1) % ndim
    time = check_int("axis", axis, -ndim, ndim - 1) % ndim
    if chains == time:
        raise ValueError(
            f"chain_axis={chain_axis} is the axis of time too: pass axis as well, such as "
            f"axis={int(not chains)}"
        )
    return chains, time


def _batch_axis(x: Any, series: Series, chain_axis: Any) -> int:
    """Returns the position among the batch axes of an axis of the user's container."""
    names = [str(axis.name) for axis in series.axes]
    if isinstance(chain_axis, str) and chain_axis in names:
        return axis_of_runs(series.axes, chain_axis, "chain_axis")
    if series.shape and (column_names(x) or tables.is_tabular(x)):
        if isinstance(chain_axis, str):
            check_choice(
                "chain_axis", chain_axis, ["columns", *map(str, column_names(x) + level_names(x))]
            )
        else:
            check_int("chain_axis", chain_axis, -2, 1)
        return axis_of_runs(series.axes, 0, "chain_axis")
    chains, time = _chain_and_time_axes(len(series.shape) + 1, chain_axis, series.time_axis)
    return chains - (chains > time)


def _find_runs(
    x: Any, axis: Any, chain_axis: Any, weights: Any, times: Any, convention: Convention | None
) -> Runs:
    if is_listlike(chain_axis):
        given = chain_axis if isinstance(chain_axis, RunKeys) else RunKeys(chain_axis)
        return _by_keys(x, axis, given, weights, times)
    if is_xarray(x) and (runs := _from_xarray(x, axis, chain_axis, weights, times)):
        return runs
    keys, table = table_keys(x, chain_axis)
    if keys and chain_axis is None and axis in (1, -1, "columns") and tables.is_tabular(x):
        x = table  # Time runs along each row, so the keys label whole runs.
    elif keys:
        return _by_keys(table, axis, keys, weights, times)
    if isinstance(x, Mapping) and not is_xarray(x) and chain_axis is not None:
        x = _chains_first(x, axis, 0 if chain_axis == "chain" else chain_axis)
        axis, chain_axis = 1, "chain"
    series = as_series(x, axis)
    if chain_axis is not None:
        return _along_axis(series, _batch_axis(x, series, chain_axis), axis, weights, times)
    assert convention is not None
    names = [str(batch_axis.name) for batch_axis in series.axes]
    labelled = matching_names(names, RUN_NAMES)
    run_axis = names.index(labelled[0]) if labelled else convention(series)
    return _along_axis(series, run_axis, axis, weights, times)


def read_runs(
    x: Any,
    axis: Any,
    chain_axis: Any = None,
    weights: Any = None,
    times: Any = None,
    convention: Convention | None = None,
    check_duplicates: bool = True,
) -> Runs:
    """Reads the data of a public call. With no `chain_axis` or `convention`, nothing is pooled.

    With a `convention`, runs are looked for even if `chain_axis` is None: first by their labels,
    and only then by that rule. `chain_axis` may also be the label of each value's run.
    Looking for duplicate runs computes a part of a Dask array.
    """
    checked = _checked if check_duplicates else lambda runs: runs
    if weights is not None and times is not None:
        raise ValueError("give weights or times, not both")
    pools = chain_axis is not None or convention is not None
    if pools:
        x = _as_list_of_runs(unwrap_posterior(x))
        is_along_list = chain_axis is None or (
            not is_listlike(chain_axis) and chain_axis in (0, "chain")
        )
        names_each_run = isinstance(x, list | tuple) and chain_axis is not None and axis == 0
        if is_along_list and (is_list_of_runs(x) or (names_each_run and is_listlike(x[0]))):
            return checked(_from_list(x, axis, weights, times))
    if pools or isinstance(weights, str) or isinstance(times, str):
        x = as_table(x)
    if isinstance(weights, str):
        weights, x = pop_column(x, weights, "weights")
    if isinstance(times, str):
        times, x = pop_column(x, times, "times")
    if not pools:
        return _read_one(x, axis, weights, times)
    return checked(_find_runs(x, axis, chain_axis, weights, times, convention))


def _as_list_of_runs(x: Any) -> Any:
    """Turns a dict of lists of unequal runs into a list of dicts."""
    if type(x) is not dict or not any(map(is_list_of_runs, x.values())):
        return x
    return [dict(zip(x, runs, strict=True)) for runs in zip(*x.values(), strict=True)]


def _checked(runs: Runs) -> Runs:
    runs.series.input_warnings += duplicate_run_warnings(runs.series)
    return runs
