"""A pass over long rows: statistics of every segment of a partition, one time slice at a time."""

import functools
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._statistics.base import AnyStatistic, Read
from .._statistics.partition import Partition
from .._utils.arithmetic import ceil_div
from .._utils.array_namespace import Namespace
from .._utils.threads import MIN_VALUES_FOR_THREADS
from .._utils.type_aliases import Array
from .programs import Program, ProgramBackend
from .segments import Lanes, Segments

# Each statistic's outputs, as (rows, segments). Under None are the pivot, mean_offset and sum_sq.
Results = dict[AnyStatistic | None, list[Array]]


@dataclass(frozen=True)
class Source:
    """A way to read `count` rows, and the number of threads that may work on them."""

    read: Read
    count: int
    is_copied: bool
    threads: int

    def lanes(self, starts: np.ndarray, n: int, across_rows: bool | None = None) -> Lanes:
        x = self.read(slice(int(starts[0]), int(starts[-1]) + n))
        if across_rows is None:
            across_rows = len(x) > 1 and abs(x.strides[0]) < abs(x.strides[1])
        return Lanes(x, n, starts - starts[0], across_rows)


class _Group(NamedTuple):
    """Segments that can run together, because they have the same length and halo."""

    indices: np.ndarray
    length: int
    halo: int  # 0 if they do not look back


def _as_index(xp: Namespace, indices: np.ndarray) -> Array | slice:
    is_contiguous = indices[-1] - indices[0] == len(indices) - 1
    return slice(int(indices[0]), int(indices[-1]) + 1) if is_contiguous else xp.asarray(indices)


class Pass:
    def __init__(self, backend: ProgramBackend, partition: Partition, longest: int) -> None:
        self.bounds = partition.bounds(longest)
        self.statistics: list[AnyStatistic] = []
        self._backend, self._longest = backend, longest
        self._halo_length = partition.halo
        # No segment of this partition is longer than this.
        self._max_segment_length = (
            min(partition.period, longest) if partition.single_period else longest
        )
        self._lengths = np.diff(self.bounds)
        self._head_count = int(np.searchsorted(self.bounds, partition.start + partition.halo))
        self._programs: dict[int, Program] = {}  # by the length of a segment

    @functools.cached_property
    def edges(self) -> Array:
        """Returns the bounds as float64, on the one device that the pass runs on."""
        return self._backend.xp.asarray(self.bounds.astype(np.float64))

    def _program(self, n: int) -> Program:
        if n not in self._programs:
            self._programs[n] = self._backend.program_type(self._backend, self.statistics, n)
        return self._programs[n]

    def _groups(self, start: int, stop: int) -> Iterator[_Group]:
        head_stop = min(max(self._head_count, start), stop)
        for begin, end, halo in ((start, head_stop, 0), (head_stop, stop, self._halo_length)):
            lengths = self._lengths[begin:end]
            # Lengths come in runs, so only the ends of runs need be looked at.
            run_ends = lengths[:-1][lengths[:-1] != lengths[1:]]
            for length in {*run_ends.tolist(), *lengths[-1:].tolist()}:
                yield _Group(begin + np.flatnonzero(lengths == length), length, halo)

    def _segments_at_once(self, source: Source) -> int:
        count = len(self._lengths)
        typical = int(self._lengths[count // 2])
        holds_values = source.is_copied or self._program(typical).needs_values
        size = max(
            1, self._backend.chunk_rows(self._max_segment_length, holds_values) // source.count
        )
        if self._backend.xp.on_device or source.count * count * typical < MIN_VALUES_FOR_THREADS:
            return size
        rounds = ceil_div(count, source.threads * size)  # so that the threads finish together
        return ceil_div(count, source.threads * rounds)

    def _run_group(self, source: Source, group: _Group, centres: list[Array]) -> Results:
        starts = self.bounds[group.indices]
        lanes = source.lanes(starts, group.length)
        earlier = None
        if group.halo:
            width = min(group.halo, self._longest)
            earlier = source.lanes(starts - group.halo, width, lanes.across_rows)
        lane_centres = (lanes.by_lane(centres[0]), lanes.by_lane(centres[1])) if centres else None
        program = self._program(group.length)
        rows = program.summarise_segments(Segments(lanes, lane_centres, earlier, group.halo))
        if program.needs_values:
            rows.starts = lanes.by_lane(np.broadcast_to(starts, (source.count, len(starts))))
        values: dict[AnyStatistic | None, Any] = {s: rows[s] for s in self.statistics}
        if not centres:
            values[None] = rows.pivot, rows.mean_offset, rows.sum_sq
        return {
            key: [lanes.by_row(part) for part in (value if isinstance(value, tuple) else [value])]
            for key, value in values.items()
        }

    def run(self, source: Source, centres: tuple[Array, ...] = ()) -> Results:
        """Runs on every segment, centred on its own mean or on a (pivot, mean_offset) pair."""
        xp = self._backend.xp
        shape = source.count, len(self._lengths)
        centres = tuple(xp.broadcast_to(part, shape) for part in centres)
        results: Results = {}
        lock = threading.Lock()

        def work(start: int, stop: int) -> None:
            for group in self._groups(start, stop):
                index = _as_index(xp, group.indices)
                with np.errstate(all="ignore"):
                    group_results = self._run_group(source, group, [c[:, index] for c in centres])
                with lock:
                    for key, outputs in group_results.items():
                        if key not in results:
                            results[key] = [xp.empty(shape) for _ in outputs]
                        for array, output in zip(results[key], outputs, strict=True):
                            array[:, index] = output

        self._backend.for_each_chunk(work, shape[1], self._segments_at_once(source), source.threads)
        return results
