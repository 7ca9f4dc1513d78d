"""A set of statistics, made ready for rows or segments of one length on one backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._processes.base import Process
from .._statistics.base import KernelCall, Read, Rows, Statistic, reader
from .._utils.type_aliases import Array
from .segments import Lanes, Segments

if TYPE_CHECKING:
    from .base import Backend


def needed(statistics: Iterable[Statistic]) -> list[Statistic]:
    return list(dict.fromkeys(filter(None, (statistic.needs() for statistic in statistics))))


class Program:
    """This base class leaves them to array code."""

    needs_values = True  # whether it holds its rows as a float64 matrix
    scratch = 0  # the values of memory that each row needs at once, beyond its own
    shares_rows = False  # whether several threads can work on one row

    def __init__(self, backend: Backend, statistics: Iterable[Statistic], n: int) -> None:
        self.backend, self.n = backend, n

    def chunk_rows(self, is_copied: bool) -> int:
        """How many rows to take at once, if reading them does or does not make a copy."""
        return self.backend.chunk_rows(self.n, self.needs_values or is_copied)

    def summarise(self, x: Array, threads: int = 1) -> Rows:
        """`x` is a float32 or float64 matrix with any strides."""
        return self.summarise_segments(Segments(Lanes.whole(x)))

    def summarise_read(self, read: Read, count: int, is_copied: bool, threads: int) -> Rows:
        return self.summarise(read(slice(None)))

    def summarise_segments(self, segments: Segments) -> Rows:
        xp, x = self.backend.xp, segments.own.matrix(self.backend.xp)
        if segments.centres is None:
            return Rows.of(xp, x)
        y = xp.subtract_centre(x, *segments.centres)
        rows = Rows(xp, self.n, *segments.centres, xp.vecdot(y, y), reader(x), y)
        if segments.earlier is not None:
            rows.earlier = xp.subtract_centre(segments.earlier.matrix(xp), *segments.centres)
            rows.halo = segments.halo
        return rows

    def holds_paths(self, process: Process) -> bool:
        """Whether `summarise_paths` makes a matrix of them."""
        return True

    def summarise_paths(
        self, process: Process, seed: int, first: int, count: int, threads: int = 1
    ) -> Rows:
        return self.summarise(self.backend.simulate(process, seed, first, count, self.n), threads)


class KernelProgram(Program, ABC):
    """Lays the statistics' kernels out as requests, and reads their outputs back."""

    FIXED_COLUMNS = 3  # Column in kernels/requests.h

    def __init__(self, backend: Backend, statistics: Iterable[Statistic], n: int) -> None:
        super().__init__(backend, statistics, n)
        self.needs_values = False
        self.calls: list[tuple[KernelCall, int]] = []  # each with its first column
        self.columns = self.FIXED_COLUMNS
        self._places: dict[Statistic, slice] = {}
        for statistic in needed(statistics):
            start = self.columns
            for call in statistic.kernels(n):
                self.calls.append((call, self.columns))
                self.columns += call.outputs
            if self.columns > start:
                self._places[statistic] = slice(start, self.columns)
            else:
                self.needs_values = True

    @abstractmethod
    def launch(self, segments: Segments, out: Array) -> None:
        """Fills the (columns, lanes) array, whose first two hold the centres if those are given."""

    def requests(self, table_addresses: list[int]) -> np.ndarray:
        """One Request of kernels/requests.h for each call."""
        fields = [
            (call.lag, call.end, call.period, column, call.scratch, address)
            for (call, column), address in zip(self.calls, table_addresses, strict=True)
        ]
        return np.array(fields, dtype=np.int64).reshape(-1, 6)

    def summarise_segments(self, segments: Segments) -> Rows:
        xp, own = self.backend.xp, segments.own
        out = xp.empty((self.columns, own.count))
        if segments.centres is not None:
            out[0], out[1] = segments.centres
        self.launch(segments, out)
        return self.rows_from(out, lambda times: own.matrix(xp)[:, times])

    def rows_from(self, out: Array, read: Read | None) -> Rows:
        rows = Rows(self.backend.xp, self.n, out[0], out[1], out[2], read)
        for statistic, place in self._places.items():
            rows.known[statistic] = statistic.collect(out[place])
        return rows
