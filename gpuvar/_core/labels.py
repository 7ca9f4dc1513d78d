"""Finding series along one batch axis, by label or by position."""

import functools
from collections import defaultdict
from numbers import Integral
from typing import Any

import numpy as np

from .._inputs.series import Axis
from .._utils.optional import is_instance_of
from .._utils.validation import closest_match, short_repr

_MAX_COMPARED = 10_000  # The search for the nearest name is slow.


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def labels_at(axis: Axis, positions: np.ndarray) -> Any:
    """Returns the labels at some positions. An axis that has none is labelled by position."""
    if axis.labels is None:
        return positions.tolist()
    if is_instance_of(axis.labels, "pandas", "Index"):
        return axis.labels[positions]
    return list(map(axis.labels.__getitem__, positions.tolist()))


def _groups_of(label: Any) -> list[Any]:
    """Returns the shorter names of a label: "theta" of "theta[0]", or the start of a tuple."""
    if isinstance(label, tuple):
        first = [item for item in label[:1] if not is_integer(item)]  # That would be a position.
        return first + [label[:stop] for stop in range(2, len(label))]
    return [label.partition("[")[0]] if isinstance(label, str) and label.endswith("]") else []


class AxisLookup:
    """Turns keys into positions along an axis. A 0-d array of positions drops the axis."""

    def __init__(self, axis: Axis, size: int) -> None:
        self.axis, self.size = axis, size
        self.labels = range(size) if axis.labels is None else axis.labels

    @functools.cached_property
    def has_integer_labels(self) -> bool:
        """Says whether an integer is a label here, and not a position."""
        if self.axis.labels is None:
            return False
        return any(map(is_integer, self.labels)) and list(self.labels) != list(range(self.size))

    @functools.cached_property
    def _positions(self) -> dict[Any, int]:
        return dict(zip(self.labels, range(self.size), strict=True))

    @functools.cached_property
    def _groups(self) -> dict[Any, list[int]]:
        """The positions of each name that may stand for several series."""
        groups = defaultdict(list)
        has_repeats = len(self._positions) < self.size
        for i, label in enumerate(self.labels):
            for name in _groups_of(label) + ([label] if has_repeats else []):
                groups[name].append(i)
        return groups

    def names(self) -> list[str]:
        return [name for name in (*self._positions, *self._groups) if isinstance(name, str)]

    def find_label(self, label: Any) -> np.ndarray | None:
        if self.axis.labels is None:
            return None
        if isinstance(label, bool | np.bool_) and any(map(is_integer, self.labels)):
            return None  # Python takes True for 1.
        if label in self._positions:
            is_repeated = len(self._positions) < self.size and len(self._groups[label]) > 1
            return np.array(self._groups[label] if is_repeated else self._positions[label])
        if label in self._groups:
            return np.array(self._groups[label])
        is_date = isinstance(label, str | np.datetime64)
        if is_date and is_instance_of(self.labels, "pandas", "DatetimeIndex"):
            dates: Any = self.labels
            return np.array(np.arange(self.size)[dates.get_loc(label)]) if label in dates else None
        return None

    def _of_scalar(self, key: Any) -> np.ndarray:
        if is_integer(key) and not self.has_integer_labels:
            return self._of_integers(np.array(key))
        if (positions := self.find_label(key)) is None:
            raise missing_label(key, [self])
        return positions

    def _of_integers(self, positions: np.ndarray) -> np.ndarray:
        if (outside := positions[(positions < -self.size) | (positions >= self.size)]).size:
            raise IndexError(f"position {outside[0]} is outside an axis of {self.size:,} series")
        return np.asarray(positions.astype(np.intp) % max(self.size, 1))

    def _of_slice(self, key: slice) -> np.ndarray:
        """Integer bounds are positions, and a slice of labels includes its end, as in pandas."""
        start, stop, is_reversed = key.start, key.stop, (key.step or 1) < 0
        if not (start is None or is_integer(start)):
            positions = self._of_scalar(start)
            start = positions.max() if is_reversed else positions.min()
        if not (stop is None or is_integer(stop)):
            positions = self._of_scalar(stop)
            stop = positions.min() - 1 - self.size if is_reversed else positions.max() + 1
        return np.arange(*slice(start, stop, key.step).indices(self.size))

    def positions(self, key: Any) -> np.ndarray:
        """`key` is a label, a position, a slice, or a 1-D NumPy array of those or of booleans."""
        if isinstance(key, slice):
            return self._of_slice(key)
        if not isinstance(key, np.ndarray):
            return self._of_scalar(key)
        if key.dtype == bool:
            if key.shape != (self.size,):
                raise IndexError(
                    f"a mask of shape {key.shape} does not fit an axis of {self.size:,} series"
                )
            return key.nonzero()[0]
        if key.ndim != 1:
            raise IndexError(f"an array of labels or positions must be 1-D, not {key.shape}")
        if not key.size or (key.dtype.kind in "iu" and not self.has_integer_labels):
            return self._of_integers(key.astype(np.intp))
        return np.hstack([self._of_scalar(item) for item in key])


def missing_label(label: Any, lookups: list[AxisLookup]) -> KeyError:
    """Returns the error for a label that none of these axes has."""
    label = label.item() if isinstance(label, np.number | np.str_) else label
    message = f"no series is labelled {short_repr(label)}"
    labelled = [lookup for lookup in lookups if lookup.axis.labels is not None]
    if not labelled:
        return KeyError(f"{message}: there are no labels, so select by position")
    names = [name for lookup in labelled for name in lookup.names()[:_MAX_COMPARED]]
    if isinstance(label, str) and (guess := closest_match(label, names, cutoff=0.6)):
        return KeyError(f"{message}; did you mean {guess!r}?")
    message += f": the labels are {' and '.join(short_repr(list(x.labels)) for x in labelled)}"
    if is_integer(label):
        message += (
            ". On an axis with integer labels an integer is a label, as in pandas; "
            "select by position with a slice, such as e[:1]"
        )
    return KeyError(message)
