"""Segments of equal length, as a backend is handed them: each is one lane's work."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array


@dataclass(frozen=True)
class Lanes:
    """In each row of `x`, the n values from each of `places` on; or with none, the whole row."""

    x: Array
    n: int
    places: np.ndarray | None = None
    across_rows: bool = False  # whether neighbouring lanes are different rows, at one place

    @classmethod
    def whole(cls, x: Array) -> Lanes:
        return cls(x, x.shape[1])

    @property
    def count(self) -> int:
        return len(self.x) * (1 if self.places is None else len(self.places))

    @property
    def strides(self) -> tuple[int, int]:
        """The usual gap between lanes, and that between times, in elements."""
        by_row, by_time = (stride // self.x.itemsize for stride in self.x.strides)
        return by_row if self.places is None or self.across_rows else self.n * by_time, by_time

    def flattened(self, table: Array) -> Array:
        """From (rows, places, ...) to (lanes, ...)."""
        ordered = table.swapaxes(0, 1) if self.across_rows else table
        return ordered.reshape(self.count, *table.shape[2:])

    def by_row(self, values: Array) -> Array:
        """From (lanes,) to (rows, places)."""
        rows = len(self.x)
        return values.reshape(-1, rows).T if self.across_rows else values.reshape(rows, -1)

    def offsets(self) -> np.ndarray | None:
        """Where each lane begins, in elements from the first of `x`."""
        if self.places is None:
            return None
        by_row, by_time = (stride // self.x.itemsize for stride in self.x.strides)
        return self.flattened(np.add.outer(np.arange(len(self.x)) * by_row, self.places * by_time))

    def matrix(self, xp: Namespace) -> Array:
        """With a row for each lane, for array code."""
        x, places = self.x, self.places
        if places is None:
            return x
        if (np.diff(places) == self.n).all():
            adjacent = x[:, places[0] : places[-1] + self.n]
            return self.flattened(adjacent.reshape(len(x), len(places), self.n))
        times = xp.asarray(places)[:, None] + xp.arange(self.n)
        return self.flattened(x[:, times])


@dataclass(frozen=True)
class Segments:
    own: Lanes
    centres: tuple[Array, Array] | None = (
        None  # each lane's first and shift; else its own are found
    )
    earlier: Lanes | None = None  # the values from `halo` steps before each lane on
    halo: int = 0
