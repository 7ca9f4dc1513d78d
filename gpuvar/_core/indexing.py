"""Reading the key of `e[key]`, which may concern one batch axis or all of them."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.device import to_host
from .._inputs.series import Axis
from .._utils.optional import is_instance_of
from .._utils.validation import is_listlike, short_repr
from .data import EstimateData
from .labels import AxisLookup, is_integer, labels_at, missing_label
from .selection import take_series
from .tables import dimension_names, table_index

_ALL = slice(None)


def _plain(key: Any) -> Any:
    """Turns any kind of list or array into a NumPy array, and a 0-d one into its value."""
    if isinstance(key, tuple | slice) or not is_listlike(key):
        return key[()] if isinstance(key, np.ndarray) else key
    if hasattr(key, "shape") and not is_instance_of(key, "pandas", "Index"):
        key = np.asarray(to_host(key) if is_instance_of(key, "cupy", "ndarray") else key)
        if key.dtype != object or key.ndim != 1:
            return key[()]
    items = np.fromiter(key, object)  # NumPy would unpack tuples, and turn numbers into strings.
    are_numbers = all(isinstance(item, int | np.integer | np.bool_ | list) for item in items)
    return np.array(items.tolist()) if are_numbers and items.size else items


def _is_mask(key: Any) -> bool:
    return isinstance(key, np.ndarray | np.bool_) and key.dtype == bool


def _mask_indexes(key: Any) -> list[Any]:
    """Returns the labels along each axis of a pandas or xarray object."""
    if is_instance_of(key, "xarray", "DataArray"):
        return [key.indexes.get(dim) for dim in key.dims]
    is_pandas = any(is_instance_of(key, "pandas", name) for name in ("Series", "DataFrame"))
    return key.axes if is_pandas else []


def _aligned(mask: np.ndarray, indexes: Sequence[Any], labels: Sequence[Any]) -> np.ndarray:
    """Puts a labelled mask into the order of the result's labels, as after a table was sorted."""
    for axis, (index, wanted) in enumerate(zip(indexes, labels, strict=False)):
        if index is None or index.equals(wanted) or list(index) == list(wanted):
            continue
        positions = dict(zip(index, range(len(index)), strict=True))
        if len(positions) < len(index) or not positions.keys() >= set(wanted):
            raise KeyError(
                f"the mask has the labels {short_repr(list(index))}, and the result "
                f"{short_repr(list(wanted))}: to match them by position, pass mask.to_numpy()"
            )
        mask = mask.take(list(map(positions.__getitem__, wanted)), axis)
    return mask


def _positions(lookup: AxisLookup, key: Any) -> np.ndarray:
    plain = _plain(key)
    if plain is None or isinstance(plain, bool | np.bool_):
        if lookup.find_label(plain) is None:
            raise TypeError(f"series are selected by label, position or mask, not by {key!r}")
    elif _is_mask(plain):
        plain = _aligned(plain, _mask_indexes(key), [lookup.labels])
    return lookup.positions(plain)


def _full_mask(data: EstimateData, lookups: list[AxisLookup], key: Any) -> np.ndarray | None:
    """Returns the key as a mask of the result's shape, if it is one over several axes or none."""
    if len(lookups) == 1 or not _is_mask(mask := _plain(key)):
        return None
    indexes, dims = _mask_indexes(key), dimension_names(data.axes)
    if is_instance_of(key, "xarray", "DataArray") and set(key.dims) == set(dims):
        mask, indexes = _plain(key := key.transpose(*dims)), _mask_indexes(key)
    if mask.ndim == 1 and indexes and getattr(indexes[0], "nlevels", 1) == len(lookups):
        with contextlib.suppress(KeyError):  # It may instead be for an axis of tuples.
            return _aligned(mask, indexes, [table_index(data)]).reshape(data.shape)
    if mask.ndim == 1 and lookups:
        return None
    mask = _aligned(mask, indexes, [lookup.labels for lookup in lookups])
    if mask.shape != data.shape:
        raise IndexError(f"a mask of shape {mask.shape} does not fit a result of {data.shape}")
    return mask


def _select_flat(data: EstimateData, mask: np.ndarray) -> EstimateData:
    rows = np.flatnonzero(mask)
    if not data.shape:
        return take_series(data, rows, [Axis(None, [data.name or 0] * len(rows))])
    positions = mask.nonzero()
    labels = list(zip(*map(labels_at, data.axes, positions), strict=True))
    # Series that differ along several axes are not the runs of one quantity.
    varying = [axis for axis, p in zip(data.axes, positions, strict=True) if (p != p[:1]).any()]
    holds_variables = len(varying) > 1 or any(axis.holds_variables for axis in varying)
    names = tuple(axis.name for axis in data.axes)
    return take_series(data, rows, [Axis(names, labels, holds_variables)])


def _select_outer(data: EstimateData, chosen: dict[int, np.ndarray]) -> EstimateData:
    """Takes every combination of the positions chosen along some axes, and all of the others."""
    rows, axes, dropped = np.zeros((), np.intp), [], []
    for i, (axis, size) in enumerate(zip(data.axes, data.shape, strict=True)):
        positions = chosen[i] if i in chosen else np.arange(size)
        rows = np.asarray(np.add.outer(rows * size, positions))
        if not positions.ndim:
            dropped += list(labels_at(axis, positions[None]))
        elif len(positions) == size and (positions == np.arange(size)).all():
            axes.append(axis)
        else:
            axes.append(axis._replace(labels=labels_at(axis, positions)))
    if dropped and not axes:
        data = replace(data, name=dropped[0] if len(dropped) == 1 else tuple(dropped))
    return take_series(data, rows, axes)


def _key_for_each_axis(lookups: list[AxisLookup], keys: tuple[Any, ...]) -> dict[int, np.ndarray]:
    if ellipses := [i for i, key in enumerate(keys) if key is ...]:
        i = ellipses[0]
        keys = (*keys[:i], *[_ALL] * (len(lookups) + 1 - len(keys)), *keys[i + 1 :])
    if len(keys) > len(lookups):
        if any(isinstance(label, tuple) for lookup in lookups for label in lookup.labels[:1]):
            raise missing_label(keys, lookups)
        raise IndexError(f"there are {len(keys)} keys, but the batch axes number {len(lookups)}")
    return {i: _positions(lookups[i], key) for i, key in enumerate(keys)}


def _holds_positions(key: Any) -> bool:
    if isinstance(key, slice):
        return all(bound is None or is_integer(bound) for bound in (key.start, key.stop))
    return is_integer(key) or (isinstance(key, np.ndarray) and key.dtype.kind in "iu")


def _lone_key(data: EstimateData, lookups: list[AxisLookup], key: Any) -> dict[int, np.ndarray]:
    """Positions and plain masks are of the first axis, and labels of the axis that has them."""
    plain, dims = _plain(key), dimension_names(data.axes)
    candidates = list(range(len(lookups)))
    if _is_mask(plain) and is_instance_of(key, "xarray", "DataArray") and key.dims[0] in dims:
        candidates = [dims.index(key.dims[0])]
    elif _is_mask(plain):
        candidates = candidates if _mask_indexes(key) else [0]
    elif getattr(plain, "size", 1) == 0 or (isinstance(key, slice) and _holds_positions(key)):
        candidates = [0]
    elif _holds_positions(plain):
        candidates = [i for i in candidates if i == 0 or lookups[i].has_integer_labels]
    matches, errors = {}, []
    for i in candidates:
        try:
            matches[i] = _positions(lookups[i], key)
        except LookupError as error:
            errors.append(error)
    if len(matches) > 1:
        names = " and ".join(repr(dims[i]) for i in matches)
        raise KeyError(
            f"{short_repr(key)} is found on the axes {names}: "
            "give a key for each axis, as in e[key, :] or e[:, key]"
        )
    if matches:
        return matches
    if len(errors) > 1 and not isinstance(plain, slice) and not _is_mask(plain):
        for label in plain if isinstance(plain, np.ndarray) else [plain]:
            if all(lookup.find_label(label) is None for lookup in lookups):
                raise missing_label(label, lookups)
    raise errors[0]


def _tuple_key(
    data: EstimateData, lookups: list[AxisLookup], key: tuple[Any, ...]
) -> dict[int, np.ndarray]:
    """A tuple is a label if an axis has it, and otherwise holds a key for each axis."""
    if not has_label(data, key):
        return _key_for_each_axis(lookups, key)
    try:
        _key_for_each_axis(lookups, key)
    except LookupError:
        return _lone_key(data, lookups, key)
    raise KeyError(
        f"{short_repr(key)} is both a label and a key for each axis: for the label write "
        "e[label, :] or e[:, label], and otherwise index one axis at a time"
    )


def has_label(data: EstimateData, label: Any) -> bool:
    """Says whether any axis has the label. One that has no labels is numbered."""
    try:
        hash(label)
    except TypeError:
        return False
    return any(
        (is_integer(label) and 0 <= label < size)
        if axis.labels is None
        else AxisLookup(axis, size).find_label(label) is not None
        for axis, size in zip(data.axes, data.shape, strict=True)
    )


def select(data: EstimateData, key: Any) -> EstimateData:
    """Returns the result for the series that the key names."""
    lookups = list(map(AxisLookup, data.axes, data.shape))
    if is_listlike(key) and not isinstance(key, tuple) and not _mask_indexes(key):
        key = _plain(key)  # This computes a lazy mask only once.
    if (mask := _full_mask(data, lookups, key)) is not None:
        return _select_flat(data, mask)
    if key is ... or isinstance(key, tuple):
        return _select_outer(data, _tuple_key(data, lookups, (key,) if key is ... else key))
    if not lookups:
        raise IndexError("this result is of a single series, so it has no axis to select from")
    return _select_outer(data, _lone_key(data, lookups, key))
