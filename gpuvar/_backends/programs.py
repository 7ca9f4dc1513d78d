"""A set of statistics, made ready for rows or stretches of one length on one backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._processes.base import Process
from .._statistics.base import KernelCall, Read, Rows, Statistic, reader
from .._utils.array_namespace import Array
from .segments import Lanes, Stretches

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
        return self.summarise_stretches(Stretches(Lanes.whole(x)))

    def summarise_read(self, read: Read, count: int, is_copied: bool, threads: int) -> Rows:
        return self.summarise(read(slice(None)))

    def summarise_stretches(self, stretches: Stretches) -> Rows:
        xp, x = self.backend.xp, stretches.own.matrix(self.backend.xp)
        if stretches.centres is None:
            return Rows.of(xp, x)
        y = xp.subtract_both(x, *stretches.centres)
        rows = Rows(xp, self.n, *stretches.centres, xp.dot(y, y), reader(x), y)
        if stretches.earlier is not None:
            rows.earlier = xp.subtract_both(stretches.earlier.matrix(xp), *stretches.centres)
            rows.lead = stretches.lead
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
    def launch(self, stretches: Stretches, out: Array) -> None:
        """Fills the (columns, lanes) array, whose first two hold the centres if those are given."""

    def requests(self, table_addresses: list[int]) -> np.ndarray:
        """One Request of kernels/requests.h for each call."""
        fields = [
            (call.lag, call.end, call.period, column, call.scratch, address)
            for (call, column), address in zip(self.calls, table_addresses, strict=True)
        ]
        return np.array(fields, dtype=np.int64).reshape(-1, 6)

    def summarise_stretches(self, stretches: Stretches) -> Rows:
        xp, own = self.backend.xp, stretches.own
        out = xp.empty((self.columns, own.count))
        if stretches.centres is not None:
            out[0], out[1] = stretches.centres
        self.launch(stretches, out)
        return self.rows_from(out, lambda times: own.matrix(xp)[:, times])

    def rows_from(self, out: Array, read: Read | None) -> Rows:
        rows = Rows(self.backend.xp, self.n, out[0], out[1], out[2], read)
        for statistic, place in self._places.items():
            rows.known[statistic] = statistic.collect(out[place])
        return rows
