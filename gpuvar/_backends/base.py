"""A backend runs row statistics and processes. This base class runs them as array code."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._processes.base import Process
from .._processes.random import Streams
from .._statistics.base import KernelCall, Rows, Statistic
from .._threads import for_each_chunk
from .._xp import HOST, Array, Namespace, keep_freed_memory


class Unavailable(RuntimeError):
    """A backend cannot run here. The message says why, and what to do."""


class Program:
    """A set of statistics, made ready for rows of length n on one backend."""

    def __init__(self, backend: Backend, statistics: Iterable[Statistic], n: int) -> None:
        self.backend, self.n = backend, n
        self.needs_values = True

    def summarise(self, x: Array) -> Rows:
        """`x` is a float32 or float64 matrix with any strides."""
        return Rows.of(self.backend.xp, x)

    def holds_paths(self, process: Process) -> bool:
        """Whether `summarise_paths` makes a matrix of them."""
        return True

    def summarise_paths(self, process: Process, seed: int, first: int, count: int) -> Rows:
        return self.summarise(self.backend.simulate(process, seed, first, count, self.n))


class KernelProgram(Program):
    """Lays the statistics' kernels out as requests, and reads their outputs back."""

    FIXED_COLUMNS = 3  # Column in kernels/requests.h

    def __init__(self, backend: Backend, statistics: Iterable[Statistic], n: int) -> None:
        super().__init__(backend, statistics, n)
        self.needs_values = False
        self.calls: list[tuple[KernelCall, int]] = []  # each with its first column
        self.columns = self.FIXED_COLUMNS
        self._places: dict[Statistic, slice] = {}
        for statistic in dict.fromkeys(statistic.needs() for statistic in statistics):
            if statistic is None:
                continue
            start = self.columns
            for call in statistic.kernels(n):
                self.calls.append((call, self.columns))
                self.columns += call.outputs
            if self.columns > start:
                self._places[statistic] = slice(start, self.columns)
            else:
                self.needs_values = True

    def requests(self, table_addresses: list[int]) -> np.ndarray:
        """One Request of kernels/requests.h for each call."""
        fields = [
            (call.lag, call.end, call.period, column, address)
            for (call, column), address in zip(self.calls, table_addresses, strict=True)
        ]
        return np.array(fields, dtype=np.int64).reshape(-1, 5)

    def read(self, out: Array, source: Array | None) -> Rows:
        rows = Rows(self.backend.xp, self.n, out[0], out[1], out[2], source)
        for statistic, place in self._places.items():
            rows.known[statistic] = statistic.collect(out[place])
        return rows


class Backend:
    name = "numpy"
    xp: Namespace = HOST
    program_type = Program

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def program(self, statistics: Iterable[Statistic], n: int) -> Program:
        return self.program_type(self, statistics, n)

    def simulate(self, process: Process, seed: int, first: int, count: int, n: int) -> Array:
        return process._paths(Streams(self.xp, seed, first, count), n)

    def chunk_rows(self, n: int, holds_values: bool) -> int:
        """How many rows to take at once, if the chunk is or is not held as a float64 matrix."""
        return max(1, 2**18 // n)

    def for_each_chunk(self, work: Any, total: int, size: int, threads: int) -> None:
        if total > size:
            keep_freed_memory()
        for_each_chunk(work, total, size, threads)
