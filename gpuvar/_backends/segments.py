"""Segments of equal length, as a backend receives them. Each is the work of one lane."""

from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array


@dataclass(frozen=True)
class Lanes:
    """The n values from each of `starts` in every row of `x`. With no starts, a lane is a row."""

    x: Array
    n: int
    starts: np.ndarray | None = None
    across_rows: bool = False  # whether neighbouring lanes are different rows with the same start

    @property
    def count(self) -> int:
        return len(self.x) * (1 if self.starts is None else len(self.starts))

    @property
    def lane_stride(self) -> int:
        """Returns the usual gap between neighbouring lanes, in elements."""
        by_row, by_time = (stride // self.x.itemsize for stride in self.x.strides)
        return by_row if self.starts is None or self.across_rows else self.n * by_time

    def by_lane(self, table: Array) -> Array:
        """Reshapes (rows, starts, ...) to (lanes, ...)."""
        ordered = table.swapaxes(0, 1) if self.across_rows else table
        return ordered.reshape(self.count, *table.shape[2:])

    def by_row(self, values: Array) -> Array:
        """Reshapes (lanes,) to (rows, starts)."""
        rows = len(self.x)
        return values.reshape(-1, rows).T if self.across_rows else values.reshape(rows, -1)

    def offsets(self) -> np.ndarray | None:
        """Returns where each lane begins, in elements from the first of `x`."""
        if self.starts is None:
            return None
        by_row, by_time = (stride // self.x.itemsize for stride in self.x.strides)
        return self.by_lane(np.add.outer(np.arange(len(self.x)) * by_row, self.starts * by_time))

    def matrix(self, xp: Namespace) -> Array:
        """Returns the values with a row for each lane, for array code."""
        x, starts = self.x, self.starts
        if starts is None:
            return x
        if (np.diff(starts) == self.n).all():
            adjacent = x[:, starts[0] : starts[-1] + self.n]
            return self.by_lane(adjacent.reshape(len(x), len(starts), self.n))
        return self.by_lane(x[:, xp.asarray(starts)[:, None] + xp.arange(self.n)])


@dataclass(frozen=True)
class Segments:
    """The input of `Program.summarise_segments`: the values, their centres and their halo.

    A short row is passed as a single segment, which needs only `lanes`. A segment of a long row
    may also be centred on a mean from an earlier pass, and look back at the values before it.
    """

    lanes: Lanes
    centres: tuple[Array, Array] | None = None  # a pivot and mean_offset, if not the lane's
    earlier: Lanes | None = None  # the values that begin `halo` steps before each lane
    halo: int = 0
