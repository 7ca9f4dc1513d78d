"""A row statistic, and a chunk of rows that answers requests for them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._xp import Array, Namespace
from .forms import Piece


class KernelCall(NamedTuple):
    """A struct of kernels/statistics.h, and its Request."""

    name: str
    end: int
    lag: int = 0
    period: int = 1
    outputs: int = 1
    table: np.ndarray | None = None


class Statistic(ABC):
    """Defined by `evaluate`. It may also have kernels, and a quadratic form for the theory."""

    @abstractmethod
    def evaluate(self, rows: Rows) -> Array:
        """The statistic by array code."""

    def needs(self) -> Statistic | None:
        """What a kernel backend must compute for it: itself, another that it reads, or nothing."""
        return self

    def kernels(self, n: int) -> list[KernelCall]:
        """The kernels that compute it. With none, every backend uses `evaluate`."""
        return []

    def collect(self, outputs: Array) -> Array:
        """The statistic from its kernels' (outputs, rows) array."""
        return outputs[0]

    def pieces(self, n: int) -> list[tuple[float, Piece]] | None:
        """The statistic as a quadratic form in the centred row, if it is one."""
        return None


class _Values(Statistic):
    def evaluate(self, rows: Rows) -> Array:
        return rows.centred


# Asked for by a plan whose own array code reads `rows.centred` or `rows.values`.
VALUES = _Values()


class Rows:
    """A chunk of rows. `rows[statistic]` is what a kernel found, or else runs the array code."""

    def __init__(
        self,
        xp: Namespace,
        n: int,
        first: Array,
        shift: Array,
        squares: Array,
        source: Array | None = None,
        centred: Array | None = None,
    ) -> None:
        self.xp, self.n, self.count = xp, n, len(first)
        self.first, self.shift, self.squares = first, shift, squares
        # Zero, or NaN for a row with a value that is not finite. Adding it spoils only those rows.
        self.spoiler = squares * 0.0
        self.mean = first + shift + self.spoiler
        self.known: dict[Statistic, Array] = {}
        self._source: Array = source
        self._centred = centred

    @classmethod
    def of(cls, xp: Namespace, x: Array) -> Rows:
        first, shift, y = xp.centre(x)
        return cls(xp, x.shape[1], first, shift, xp.sum_of_squares(y), x, y)

    @classmethod
    def of_centred(cls, xp: Namespace, y: Array) -> Rows:
        """Values that are to be taken as they are."""
        zeros = xp.zeros(len(y))
        return cls(xp, y.shape[1], zeros, zeros, xp.sum_of_squares(y), y, y)

    def __getitem__(self, statistic: Statistic) -> Array:
        if statistic not in self.known:
            self.known[statistic] = statistic.evaluate(self)
        return self.known[statistic]

    @property
    def values(self) -> Array:
        """The rows as float64. It may be the user's own array, so it is never written to."""
        return self._source.astype(np.float64, copy=False)

    @property
    def centred(self) -> Array:
        if self._centred is None:
            self._centred = self.xp.subtract_both(self._source, self.first, self.shift)
        return self._centred

    def zero_if_constant(self, variance: Array) -> Array:
        return self.xp.where(self.squares == 0, 0.0, variance)
