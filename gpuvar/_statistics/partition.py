"""Partitions of a long row into segments, and the requests that a statistic makes of them.

Each request runs a statistic on every segment of one partition, as if the segment were a short row.
Merging the results gives the statistic of the long row.
"""

import enum
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._utils.arithmetic import ceil_div
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

_Statistic = TypeVar("_Statistic")  # a parameter, because the module of `Statistic` imports this

# A backend's function from a statistic and a matrix to that statistic of each row.
AsShortRows = Callable[[Any, Array], Any]
# The times at which segments start and stop, as float64 arrays that `xp.fused` can take.
Limits = tuple[Array, Array]


def _even_starts(start: int, stop: int, longest: int) -> np.ndarray:
    """Returns the starts of the fewest segments that cover a range, with near-equal lengths."""
    count = ceil_div(stop - start, longest)
    length, remainder = divmod(stop - start, count or 1)
    indices = np.arange(count)
    return start + indices * length + np.minimum(indices, remainder)


class Partition(NamedTuple):
    """A division of the times from `start` to `stop`: a head of `halo` values, and then periods.

    A period is a batch, or the step between windows. A segment holds complete periods, or is a part
    of one. Each segment after the head can also read the values `halo` steps before its own.
    """

    stop: int
    period: int = 1
    halo: int = 0
    start: int = 0
    single_period: bool = False  # whether a segment may hold no more than one period

    def bounds(self, longest: int) -> np.ndarray:
        """Returns the start of each segment, followed by the stop of the last."""
        head_stop = self.start + self.halo
        if self.period <= longest:
            length = self.period if self.single_period else longest - longest % self.period
            starts = np.arange(head_stop, self.stop, length)
        else:
            period_starts = np.arange(head_stop, self.stop, self.period)
            starts = np.add.outer(period_starts, _even_starts(0, self.period, longest)).ravel()
        head_starts = _even_starts(self.start, head_stop, longest)
        return np.concatenate([head_starts, starts[starts < self.stop], [self.stop]])


class Centre(enum.Enum):
    """The mean that is subtracted from a segment. All but the segment's need an earlier pass."""

    SEGMENT = enum.auto()
    PERIOD = enum.auto()
    ROW = enum.auto()


class SegmentRequest(NamedTuple, Generic[_Statistic]):
    statistic: _Statistic | None  # None asks for each segment's pivot, mean_offset and sum_sq
    partition: Partition | None  # None accepts any partition of the entire row
    centre: Centre = Centre.SEGMENT


class SegmentResults(NamedTuple):
    """The results of one request. `outputs` and `mean_shifts` are (rows, segments) arrays."""

    xp: Namespace
    statistic: object  # that of the request
    bounds: np.ndarray
    edges: Array  # the bounds again, as float64, on the device of the results
    outputs: list[Array]
    mean_shifts: Array  # each segment's mean less the row's; empty but for Centre.SEGMENT
    as_short_rows: AsShortRows

    def limits(self, count: int | None = None) -> Limits:
        """Returns the limits of the first `count` segments, or of all."""
        return self.edges[:-1][:count], self.edges[1:][:count]

    def by_period(self, values: Array, period: int) -> Array:
        """Reshapes to (rows, periods, segments), for periods that are longer than a segment."""
        return values.reshape(len(values), int(self.bounds[-1]) // period, -1)

    def shifts_from_period(self, period: int) -> Array:
        """Returns each segment's mean less that of its period, in the shape of `by_period`."""
        shifts = self.by_period(self.mean_shifts, period)
        return self.xp.fused(_subtract_mean, shifts, self.limits(shifts.shape[2]), period)


def segment_lengths(limits: Limits) -> Array:
    starts, stops = limits
    return stops - starts


def _subtract_mean(xp: Namespace, means: Array, limits: Limits, period: int) -> Array:
    return means - xp.total(means * (segment_lengths(limits) / period))
