"""A backend runs row statistics and processes. This base class runs them as array code."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._processes.base import Process, array_paths
from .._processes.random import Streams
from .._statistics.base import Statistic
from .._utils.array_namespace import HOST, Namespace, keep_freed_memory
from .._utils.threads import for_each_chunk
from .._utils.type_aliases import Array
from .long_rows import LongProgram
from .passes import Pass
from .programs import Program


class Unavailable(RuntimeError):
    """A backend cannot run here. The message says why, and what to do.

    Examples
    --------
    >>> import gpuvar as gv
    >>> try:
    ...     e = gv.estimate([1.0, 2.0, 6.0], gv.Classical(), backend="native")
    ... except gv.Unavailable:
    ...     e = gv.estimate([1.0, 2.0, 6.0], gv.Classical(), backend="numpy")
    >>> print(e.mean.round(2))
    3.0
    """


class Backend:
    name = "numpy"
    xp: Namespace = HOST
    program_type = Program
    pass_type = Pass
    max_unsplit_length = 2**17  # a longer row is cut into segments

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def program(self, statistics: Iterable[Statistic], n: int) -> Program:
        statistics = list(statistics)
        if n > self.max_unsplit_length:
            program = LongProgram(self, statistics, n)
            # Array code that must hold a row anyway has no use for segments.
            if self.program_type is not Program or not program.needs_values:
                return program
        return self.program_type(self, statistics, n)

    def as_short_rows(self, statistic: Statistic, x: Array) -> Array:
        """The statistic of each row of x, which is not cut however long it is."""
        return self.program_type(self, [statistic], x.shape[1]).summarise(x)[statistic]

    def interval_half_widths(
        self, table: np.ndarray, dof: Array, skew: Array | float
    ) -> Array | None:
        """The pair that kernels/intervals.h gives for flat arrays, if this backend runs that."""
        return None

    def weighted_sums(self, x: Array, weights: Array, origins: Array) -> Array:
        """As in kernels/cpu/weighing.h. The weights are float64, in one row or one for each."""
        xp, weights = self.xp, self.xp.broadcast_to(weights, x.shape)
        greatest = xp.where(weights > 0, weights, 0.0).max(axis=1)
        heaviest = x[xp.arange(len(x)), xp.first_true(weights == greatest[:, None], 1)]
        origins = xp.where(xp.isnan(origins), heaviest, origins)
        deviations = x - origins[:, None]
        weighted = weights * deviations
        sums = weights.sum(axis=1), weighted.sum(axis=1), xp.vecdot(weighted, deviations)
        return xp.stack([origins, *sums, greatest, xp.where(weights < 0, weights, 0.0).min(axis=1)])

    def weighted_deviations(self, x: Array, weights: Array, centres: Array) -> Array:
        origins, shifts, scales = centres
        values = self.xp.subtract_centre(x, origins, shifts)
        values *= weights * scales[:, None]
        return values

    def longest_segment(self, n: int) -> int:
        """A tile of these stays in cache; and not a power of two, whose lanes would share sets."""
        return 2176

    def simulate(self, process: Process, seed: int, first: int, count: int, n: int) -> Array:
        return array_paths(process, Streams(self.xp, seed, first, count), n)

    def chunk_rows(self, n: int, holds_values: bool) -> int:
        """How many rows to take at once, if the chunk is or is not held as a float64 matrix."""
        return max(1, 2**18 // n)

    def path_rows(self, program: Program, holds_paths: bool) -> int:
        """How many replications a study should take at once."""
        return self.chunk_rows(program.n, holds_paths)

    def for_each_chunk(self, work: Any, total: int, size: int, threads: int) -> None:
        if total > size:
            keep_freed_memory()
        for_each_chunk(work, total, size, threads)
