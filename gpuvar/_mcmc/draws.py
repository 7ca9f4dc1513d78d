"""The conventions by which `summary` and `rhat` find chains that have no label, and variables."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._backends.device import device_context, to_host
from .._inputs import tables
from .._inputs.arrays import as_numbers
from .._inputs.orientation import LONG_AXIS, is_correlated_along
from .._inputs.run_labels import (
    RUN_NAMES,
    as_table,
    column_names,
    drop_columns,
    is_key_name,
    is_list_of_runs,
    is_xarray,
    matching_names,
    stacked_keys,
)
from .._inputs.runs import Runs, read_runs
from .._inputs.series import Series, axis_labels
from .._inputs.transformed import computed_on_demand
from .._inputs.variables import unwrap_posterior
from .._utils.flags import Flag, Notice, WarningRecord, flags_of
from .._utils.validation import as_list, closest_match, short_repr

_RUN_LIKE = re.compile(r"(?i)(chain|walker|run|rep|replica(te|tion)?)s?[\W_]*\d*")
_UNNAMED = re.compile(r"row|(axis|dim)_\d+")
# So many standard errors are needed to contradict a convention.
_MIN_Z = 6.0
_MAX_TESTED = 2000  # values along each axis


def _named_like_runs(series: Series) -> int | None:
    """Returns a batch axis called "walker" or the like, or one with labels such as "chain 1"."""
    for i, axis in enumerate(series.axes):
        is_named = _RUN_LIKE.fullmatch(str(axis.name))
        labels = [] if axis.labels is None or axis.name is not None else list(axis.labels)
        is_labelled = len(labels) > 1 and all(_RUN_LIKE.fullmatch(str(label)) for label in labels)
        if is_named or is_labelled:
            return i
    return None


def _first_axis(series: Series) -> int:
    is_tall = series.shape[0] >= LONG_AXIS and series.shape[0] > series.n
    if is_tall and series.array.size and is_correlated_along(series.array, 0):
        series.input_warnings += (WarningRecord(Notice.CORRELATED_ACROSS_CHAINS),)
    return 0


def read_draws(x: Any, axis: Any, chain_axis: Any, weights: Any) -> Runs:
    """Reads for `summary`, to which a plain array is (chain, draw, ...)."""
    x = unwrap_posterior(x)
    if is_list_of_runs(x):
        is_plain = not (isinstance(x[0], Mapping) or is_xarray(x[0]) or tables.is_tabular(x[0]))
        return read_runs(
            x, 0 if is_plain and axis is None else axis, chain_axis, weights, None, _named_like_runs
        )
    dims = list(x.dims) if is_xarray(x) else []
    is_stacked = is_xarray(x) and any(
        stacked_keys(x, name) for name in matching_names(x.coords, RUN_NAMES)
    )
    is_table = tables.is_tabular(x) or (not dims and tables.read_table(x, None))
    if isinstance(x, Mapping) or is_table or "draw" in dims or is_stacked:
        return read_runs(x, axis, chain_axis, weights, None, _named_like_runs)
    x = x if dims else as_numbers(x)
    ndim = x.ndim
    if axis is None and ndim > 1:  # The draws lie along the first axis that the chains do not.
        chains = (
            chain_axis if chain_axis is not None else next(iter(matching_names(dims, RUN_NAMES)), 0)
        )
        draws = 1 if chains in (0, -ndim, *dims[:1]) else 0
        return read_runs(x, draws, chain_axis, weights, None, _first_axis)
    return read_runs(x, axis, chain_axis, weights, None, lambda series: 0 if series.shape else None)


def _contradicts_last_axes(series: Series) -> bool:
    """Says whether the axis before time holds draws, which are correlated, and not chains."""
    chains, n = series.shape[-1], series.n
    if chains < LONG_AXIS or n < 2 or not series.count:
        return False
    with device_context(series.device_ref), np.errstate(all="ignore"):
        rows = computed_on_demand(series).take(0, min(chains, _MAX_TESTED), slice(_MAX_TESTED))
        values = to_host(rows).astype(np.float64)
        means, sds = values.mean(axis=0), values.std(axis=0)
        z = np.nan_to_num((values - means) / sds)
        products = (z[1:] * z[:-1]).mean(axis=1)
        is_correlated = abs(products.mean()) > _MIN_Z * products.std() / np.sqrt(len(products))
        # Variables differ from their neighbours, and draws do not, once the start is forgotten.
        jumps = np.abs(np.diff(means)) / np.hypot(sds[1:], sds[:-1]) * np.sqrt(len(values))
        return bool(is_correlated or (chains > n and (jumps[len(jumps) // 2 :] > _MIN_Z).any()))


def read_for_rhat(x: Any, axis: Any, chain_axis: Any) -> Series:
    """Reads for `rhat`, to which a plain array is (..., chain, draw)."""

    def last_axis(series: Series) -> int | None:
        named = _named_like_runs(series)
        if named is not None or not series.shape:
            return named
        last = series.axes[-1]
        is_numbered = last.name is None and list(last.labels) == list(range(series.shape[-1]))
        if not is_numbered and not _UNNAMED.fullmatch(str(last.name)):
            return None
        if len(series.shape) > 1:
            is_moved = series.time_axis not in (-1, len(series.shape))
            was_suspect = Flag.AMBIGUOUS_AXIS in flags_of(series.input_warnings)
            if is_moved or was_suspect or _contradicts_last_axes(series):
                facts = {"chains": series.shape[-1], "n": series.n}
                series.input_warnings = (WarningRecord(Notice.CHAIN_AXIS_IN_DOUBT, facts=facts),)
        return len(series.shape) - 1

    return read_runs(x, axis, chain_axis, convention=last_axis).series


def variable_names(series: Series) -> list[str]:
    """Returns a name for each row of a series whose chains are joined, such as "theta[0]"."""
    labels = axis_labels(series.axes, series.shape)
    name = "x" if series.name is None else str(series.name)
    if len(series.axes) == 1 and series.axes[0].labels is not None and series.name is None:
        return list(map(str, labels[0]))
    indexes = (", ".join(map(str, index)) for index in itertools.product(*labels))
    return [f"{name}[{index}]" for index in indexes] if labels else [name]


def _base_name(name: Any) -> str:
    return str(name).partition("[")[0]


def drop_other_variables(x: Any, var_names: Any, needed: Sequence[Any]) -> Any:
    """Leaves out of a container, before it is read, the variables that are not asked for."""
    x = unwrap_posterior(x)
    if is_list_of_runs(x):
        return [drop_other_variables(run, var_names, needed) for run in x]
    x, names = as_table(x), [str(name) for name in as_list("var_names", var_names)]
    excluded = {name[1:] for name in names if name.startswith("~")}
    wanted = {_base_name(name) for name in names if not name.startswith("~")}
    keys = list(x.data_vars) if hasattr(x, "data_vars") else column_names(x)
    if wanted and not wanted <= set(map(_base_name, keys)):
        return x  # The error for the unknown name should list all the variables.
    unwanted = [
        key
        for key in keys
        if (str(key) in excluded or (wanted and _base_name(key) not in wanted))
        and not (is_key_name(key) or any(isinstance(n, str) and n == key for n in needed))
    ]
    return drop_columns(x, unwanted) if unwanted and len(unwanted) < len(keys) else x


def choose_variables(names: Sequence[str], var_names: Any) -> list[int]:
    """Returns the rows of those variables, in their order. A leading "~" leaves one out."""
    rows: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        for key in {name, _base_name(name)}:
            rows.setdefault(key, []).append(i)
    asked = [str(name) for name in as_list("var_names", var_names)]
    wanted = [name for name in asked if not name.startswith("~")]
    for name in wanted:
        if name not in rows:
            known = short_repr(list(dict.fromkeys(map(_base_name, names))))
            raise ValueError(
                f"var_names has {name!r}, which is not among {known}; did you mean "
                f"{closest_match(name, rows)!r}?"
            )
    excluded = {i for name in asked if name.startswith("~") for i in rows.get(name[1:], ())}
    chosen = itertools.chain(*(rows[name] for name in wanted)) if wanted else range(len(names))
    return [i for i in dict.fromkeys(chosen) if i not in excluded]
