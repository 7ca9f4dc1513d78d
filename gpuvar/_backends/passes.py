"""One read of long rows: some statistics of every segment of a cut, a piece at a time."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._statistics.base import Read, Statistic
from .._statistics.partition import Partition
from .._utils.array_namespace import Namespace
from .._utils.threads import MIN_VALUES_FOR_THREADS
from .._utils.type_aliases import Array
from .programs import Program
from .segments import Lanes, Segments

if TYPE_CHECKING:
    from .base import Backend

# Each statistic's outputs, as (rows, segments). Under None are their first, shift and squares.
Results = dict[Statistic | None, list[Array]]


@dataclass(frozen=True)
class Source:
    """`count` rows, and the threads that may work on them."""

    read: Read
    count: int
    is_copied: bool
    threads: int

    def lanes(self, starts: np.ndarray, n: int, across_rows: bool | None = None) -> Lanes:
        x = self.read(slice(int(starts[0]), int(starts[-1]) + n))
        if across_rows is None:
            across_rows = len(x) > 1 and abs(x.strides[0]) < abs(x.strides[1])
        return Lanes(x, n, starts - starts[0], across_rows)


def _as_index(xp: Namespace, numbers: np.ndarray) -> Array:
    is_run = numbers[-1] - numbers[0] == len(numbers) - 1
    return slice(int(numbers[0]), int(numbers[-1]) + 1) if is_run else xp.asarray(numbers)


class Pass:
    def __init__(self, backend: Backend, cut: Partition, longest: int) -> None:
        self.bounds = cut.bounds(longest)
        self._edges: Array = None
        self.statistics: list[Statistic] = []
        self._backend, self._lead, self._longest = backend, cut.halo, longest
        self._room = min(cut.period, longest) if cut.singly else longest  # for one segment
        self._programs: dict[int, Program] = {}  # by the length of a segment
        # A segment's kind is its length, or minus that if it looks back.
        self._kinds = np.diff(self.bounds)
        if cut.halo:
            self._kinds[np.searchsorted(self.bounds, cut.start + cut.halo) :] *= -1

    @property
    def edges(self) -> Array:
        """The bounds as float64, where the backend works. A pass is run on one device only."""
        if self._edges is None:
            self._edges = self._backend.xp.asarray(self.bounds.astype(np.float64))
        return self._edges

    def _program(self, n: int) -> Program:
        if n not in self._programs:
            self._programs[n] = self._backend.program_type(self._backend, self.statistics, n)
        return self._programs[n]

    def _alike(self, first: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each kind among those segments, with their numbers."""
        kinds = self._kinds[first:stop]
        for kind in {int(kinds[0]), *kinds[1:][kinds[1:] != kinds[:-1]].tolist()}:
            yield kind, first + np.flatnonzero(kinds == kind)

    def _segments_at_once(self, source: Source) -> int:
        total, usual = len(self._kinds), abs(int(self._kinds[len(self._kinds) // 2]))
        holds_values = source.is_copied or self._program(usual).needs_values
        size = max(1, self._backend.chunk_rows(self._room, holds_values) // source.count)
        if self._backend.xp.on_device or source.count * total * usual < MIN_VALUES_FOR_THREADS:
            return size
        turns = -(-total // (source.threads * size))  # so that the threads finish together
        return -(-total // (source.threads * turns))

    def _outputs(
        self, source: Source, kind: int, starts: np.ndarray, centres: list[Array]
    ) -> Results:
        own, earlier = source.lanes(starts, abs(kind)), None
        if kind < 0:
            width = min(self._lead, self._longest)
            earlier = source.lanes(starts - self._lead, width, own.across_rows)
        given = (own.flattened(centres[0]), own.flattened(centres[1])) if centres else None
        program = self._program(own.n)
        rows = program.summarise_segments(Segments(own, given, earlier, self._lead * (kind < 0)))
        if program.needs_values:
            rows.starts = own.flattened(np.broadcast_to(starts, (source.count, len(starts))))
        found: dict[Statistic | None, Array] = {each: rows[each] for each in self.statistics}
        if not centres:
            found[None] = rows.pivot, rows.mean_offset, rows.sum_sq
        return {
            key: [own.by_row(output) for output in (value if isinstance(value, tuple) else [value])]
            for key, value in found.items()
        }

    def run(self, source: Source, centres: tuple[Array, ...] = ()) -> Results:
        """`centres` are the first and shift to take off each segment, if not its own."""
        xp, shape = self._backend.xp, (source.count, len(self._kinds))
        results: Results = {}
        lock, given = threading.Lock(), [xp.broadcast_to(each, shape) for each in centres]

        def work(first: int, stop: int) -> None:
            for kind, numbers in self._alike(first, stop):
                places = _as_index(xp, numbers)
                with np.errstate(all="ignore"):
                    found = self._outputs(
                        source, kind, self.bounds[numbers], [each[:, places] for each in given]
                    )
                with lock:
                    for key, outputs in found.items():
                        if key not in results:
                            results[key] = [xp.empty(shape) for _ in outputs]
                        for array, output in zip(results[key], outputs, strict=True):
                            array[:, places] = output

        self._backend.for_each_chunk(work, shape[1], self._segments_at_once(source), source.threads)
        return results
