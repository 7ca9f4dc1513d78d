"""A row statistic, and a chunk of rows that answers requests for them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .partition import SegmentRequest, SegmentResults
from .quadratic_forms import MatrixTerm

# From a range of times to those values of every row, as float32 or float64.
Read = Callable[[slice], Array]


class KernelCall(NamedTuple):
    """A statistic of the headers in kernels/, and its Request."""

    name: str
    end: int
    lag: int = 0
    period: int = 1
    outputs: int = 1
    table: np.ndarray | None = None
    scratch: int = 0


class Statistic(ABC):
    """Defined by `evaluate`. It may also have kernels, and a quadratic form for the theory."""

    @abstractmethod
    def evaluate(self, rows: Rows) -> Array:
        """The statistic by array code: a value for each row, or a tuple of such."""

    def needs(self) -> Statistic | None:
        """What a backend must compute for it: itself, another that it reads, or nothing."""
        return self

    def kernels(self, n: int) -> list[KernelCall]:
        """The kernels that compute it. With none, every backend uses `evaluate`."""
        return []

    def collect(self, outputs: Array) -> Array:
        """The statistic from its kernels' (outputs, rows) array."""
        return outputs[0] if len(outputs) == 1 else tuple(outputs)

    def matrix_terms(self, n: int) -> list[tuple[float, MatrixTerm]] | None:
        """The statistic as a quadratic form in the centred row, if it is one."""
        return None


class MergeableStatistic(Statistic):
    """One that a long row need not be held whole for."""

    @abstractmethod
    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        """What it needs of segments of at most `longest` values."""

    @abstractmethod
    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        """The statistic, from the results of those requests."""


class _Values(Statistic):
    def evaluate(self, rows: Rows) -> Array:
        return rows.centred


# Asked for by a plan whose own array code reads `rows.centred` or `rows.values`.
VALUES = _Values()


def reader(x: Array) -> Read:
    return lambda times: x[:, times]


class Rows:
    """A chunk of rows. `rows[statistic]` is what a backend found, or else runs the array code.

    The rows may be segments of longer ones. Then `starts` has the time at which each begins, and
    `earlier` may have the centred values from `halo` steps before it on.
    """

    starts: np.ndarray
    earlier: Array | None = None
    halo = 0

    def __init__(
        self,
        xp: Namespace,
        n: int,
        first: Array,
        shift: Array,
        squares: Array,
        read: Read | None = None,
        centred: Array | None = None,
    ) -> None:
        self.xp, self.n, self.count = xp, n, len(first)
        self.pivot, self.mean_offset, self.sum_sq = first, shift, squares
        self.known: dict[Statistic, Array] = {}
        self._read, self._centred = read, centred

    @classmethod
    def of(cls, xp: Namespace, x: Array) -> Rows:
        first, shift, y = xp.centre(x)
        return cls(xp, x.shape[1], first, shift, xp.sum_of_squares(y), reader(x), y)

    @classmethod
    def of_centred(cls, xp: Namespace, y: Array) -> Rows:
        """Values that are to be taken as they are."""
        zeros = xp.zeros(len(y))
        return cls(xp, y.shape[1], zeros, zeros, xp.sum_of_squares(y), reader(y), y)

    def __getitem__(self, statistic: Statistic) -> Array:
        if statistic not in self.known:
            self.known[statistic] = statistic.evaluate(self)
        return self.known[statistic]

    @property
    def spoiler(self) -> Array:
        """Zero, or NaN for a row with a value that is not finite. Adding it spoils only those."""
        return self.sum_sq * 0.0

    @property
    def mean(self) -> Array:
        return self.pivot + self.mean_offset + self.spoiler

    def at(self, times: slice) -> Array:
        """Those values, as they are stored. They may be the user's own, so are never written to."""
        assert self._read is not None
        return self._read(times)

    @property
    def values(self) -> Array:
        return self.at(slice(None)).astype(np.float64, copy=False)

    def centred_at(self, times: slice) -> Array:
        return self.xp.subtract_centre(self.at(times), self.pivot, self.mean_offset)

    @property
    def centred(self) -> Array:
        if self._centred is None:
            self._centred = self.centred_at(slice(None))
        return self._centred

    def with_lagged(self, operation: Callable[..., Array], lag: int) -> Array:
        """Each centred value plus or minus that `lag` steps before, where there is one."""
        y, edge = self.centred, min(lag, self.n)
        out = self.xp.empty(y.shape)
        operation(y[:, edge:], y[:, : self.n - edge], out=out[:, edge:])
        if self.earlier is None:
            out[:, :edge] = y[:, :edge]
        else:
            operation(y[:, :edge], self.earlier[:, self.halo - lag :][:, :edge], out=out[:, :edge])
        return out

    def zero_if_constant(self, variance: Array) -> Array:
        return self.xp.where(self.sum_sq == 0, 0.0, variance)
