"""Cutting a long row into segments, and what a statistic asks of them.

A statistic of a long row makes requests. Each runs a statistic on every segment of one partition,
as if it were a short row. Merging their results gives the statistic of the whole.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

if TYPE_CHECKING:
    from .base import Statistic

# A backend's way to find a statistic of each row of a matrix, for a merge to call on.
AsShortRows = Callable[["Statistic", Array], Array]


def _even_starts(start: int, stop: int, longest: int) -> np.ndarray:
    """Those of the fewest segments that cover the range, which differ in length by at most 1."""
    count = -(-(stop - start) // longest)
    length, longer = divmod(stop - start, count or 1)
    numbers = np.arange(count)
    return start + numbers * length + np.minimum(numbers, longer)


class Partition(NamedTuple):
    """The times from `start` to `stop`: a head of `halo` values, and then periods.

    A segment holds whole periods, or is a part of one. Those past the head look back by `halo`.
    """

    stop: int
    period: int = 1
    halo: int = 0
    start: int = 0
    singly: bool = False  # whether a segment may hold no more than one period

    def bounds(self, longest: int) -> np.ndarray:
        """Where each segment begins, and the last one ends."""
        body = self.start + self.halo
        if self.period <= longest:
            length = self.period if self.singly else longest - longest % self.period
            starts = np.arange(body, self.stop, length)
        else:
            periods = np.arange(body, self.stop, self.period)
            starts = np.add.outer(periods, _even_starts(0, self.period, longest)).ravel()
        head = _even_starts(self.start, body, longest)
        return np.concatenate([head, starts[starts < self.stop], [self.stop]])


class Centre(enum.Enum):
    """The mean that is taken off a segment's values. All but its own need an earlier pass."""

    SEGMENT = enum.auto()
    PERIOD = enum.auto()
    ROW = enum.auto()


class SegmentRequest(NamedTuple):
    statistic: Statistic | None  # with none, only the segments' means are wanted
    cut: Partition | None  # with none, any cut of the whole row will do
    centre: Centre = Centre.SEGMENT


class SegmentResults(NamedTuple):
    """The results of a sweep, as arrays of (rows, segments)."""

    xp: Namespace
    statistic: Statistic | None
    bounds: np.ndarray
    edges: Array  # the bounds again, as float64, where the results are
    outputs: list[Array]
    excess: Array  # each segment's mean less the row's, if it was centred on its own
    as_short_rows: AsShortRows

    @property
    def starts(self) -> np.ndarray:
        return self.bounds[:-1]

    @property
    def lengths(self) -> np.ndarray:
        return self.bounds[1:] - self.bounds[:-1]

    def ends(self, count: int | None = None) -> tuple[Array, Array]:
        """Where the segments start and stop, or the first `count` of them."""
        return self.edges[:-1][:count], self.edges[1:][:count]

    def by_period(self, values: Array, period: int) -> Array:
        """As (rows, periods, segments of one), for periods that are longer than a segment."""
        return values.reshape(len(values), int(self.bounds[-1]) // period, -1)

    def excess_over_period(self, period: int) -> Array:
        """Each segment's mean less that of its period, in that shape."""
        excess = self.by_period(self.excess, period)
        return self.xp.fused(less_mean, excess, self.ends(excess.shape[2]), period)


def less_mean(xp: Namespace, values: Array, ends: tuple[Array, Array], period: int) -> Array:
    return values - xp.total(values * ((ends[1] - ends[0]) / period))
