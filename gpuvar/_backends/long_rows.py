"""Statistics of long rows: passes over their segments, a piece at a time, and then a merge.

The first passes centre each segment on its own mean, and give the row's. The rest take off a mean
that those found. Cuts follow from the length and the statistics alone, and each segment is one
lane's work, so neither the other rows nor the threads change a bit.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._statistics.base import MergeableStatistic, Read, Rows, Statistic, reader
from .._statistics.partition import Centre, Partition, SegmentRequest, SegmentResults
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .passes import Pass, Results, Source
from .programs import Program, needed

if TYPE_CHECKING:
    from .base import Backend

# A chunk of rows has the results of about this many segments, unless that makes too few rows to
# fill a vector of lanes.
_SEGMENTS_AT_ONCE, _FEWEST_ROWS = 2**14, 16
_VALUES_A_SEGMENT = 10  # about so many are held of each, as its results and in their merges

_Key = tuple[Partition, Centre]


def _excess(xp: Namespace, firsts: Array, shifts: Array, first: Array, shift: Array) -> Array:
    return (firsts - first) + shifts - shift


def _joined(
    xp: Namespace,
    first: Array,
    firsts: Array,
    shifts: Array,
    squares: Array,
    starts: Array,
    stops: Array,
    n: int,
) -> tuple[Array, Array, Array]:
    """A row's first, shift and squares, from those of its segments."""
    excess, lengths = (firsts - first) + shifts, stops - starts
    shift = xp.total(excess * lengths) / n
    between = excess - shift
    # As everywhere, the squares are zero only for a constant row.
    between = between * between * lengths + (between != 0) * np.finfo(np.float64).smallest_subnormal
    return first + 0.0, shift, xp.total(squares + between)


class LongProgram(Program):
    def __init__(self, backend: Backend, statistics: Iterable[Statistic], n: int) -> None:
        super().__init__(backend, statistics, n)
        self._longest, wanted = backend.longest_segment(n), needed(statistics)
        self._sweeps = {
            s: s.segment_requests(n, self._longest)
            for s in wanted
            if isinstance(s, MergeableStatistic)
        }
        self.needs_values = len(self._sweeps) < len(wanted)
        self.shares_rows = not self.needs_values
        segment_requests = [sweep for own in self._sweeps.values() for sweep in own]
        # The row's own moments come with a pass that is needed anyway, and then any rest of it.
        cuts = [
            sweep.cut for sweep in segment_requests if sweep.cut and sweep.centre is not Centre.ROW
        ]
        longest_cut = max(cuts, key=lambda cut: cut.stop, default=Partition(n))
        self._whole = longest_cut if longest_cut.stop == n else Partition(n)
        self._covering = [self._whole]
        if longest_cut.stop < n and all(sweep.cut for sweep in segment_requests):
            self._covering = [longest_cut, Partition(n, start=longest_cut.stop)]
        self.passes: dict[_Key, Pass] = {}
        for sweep in (*(SegmentRequest(None, cut) for cut in self._covering), *segment_requests):
            self._add(sweep)
        self.scratch = _VALUES_A_SEGMENT * sum(len(each.bounds) for each in self.passes.values())

    def _key(self, sweep: SegmentRequest) -> _Key:
        return sweep.cut or self._whole, sweep.centre

    def _add(self, sweep: SegmentRequest) -> None:
        if sweep.centre is Centre.PERIOD:
            self._add(SegmentRequest(None, sweep.cut))
        if (key := self._key(sweep)) not in self.passes:
            self.passes[key] = self.backend.pass_type(self.backend, key[0], self._longest)
        if sweep.statistic and sweep.statistic not in self.passes[key].statistics:
            self.passes[key].statistics.append(sweep.statistic)

    def chunk_rows(self, is_copied: bool) -> int:
        if self.needs_values:
            return super().chunk_rows(is_copied)
        lanes = self.backend.chunk_rows(self._longest, is_copied)
        by_results = max(lanes, _SEGMENTS_AT_ONCE) // max(
            len(p.bounds) for p in self.passes.values()
        )
        return min(max(by_results, _FEWEST_ROWS), lanes)

    def summarise(self, x: Array, threads: int = 1) -> Rows:
        return self.summarise_read(reader(x), len(x), False, threads)

    def summarise_read(self, read: Read, count: int, is_copied: bool, threads: int) -> Rows:
        if self.needs_values and is_copied:
            return self.summarise(read(slice(None)), threads)
        source, passes = Source(read, count, is_copied, threads), self.passes.items()
        results = {key: each.run(source) for key, each in passes if key[1] is Centre.SEGMENT}
        rows = self._moments(results, read)
        for (cut, centre), each in passes:
            if centre is Centre.ROW:
                results[cut, centre] = each.run(
                    source, (rows.pivot[:, None], rows.mean_offset[:, None])
                )
            elif centre is Centre.PERIOD:
                own = self._swept(SegmentRequest(None, cut), results, rows)
                (firsts, shifts, _), excess = own.outputs, own.excess_over_period(cut.period)
                results[cut, centre] = each.run(
                    source, (firsts, shifts - excess.reshape(count, -1))
                )
        for statistic, segment_requests in self._sweeps.items():
            by_request = [self._swept(sweep, results, rows) for sweep in segment_requests]
            rows.known[statistic] = statistic.merge(by_request, self._longest)
        return rows

    def _swept(
        self, sweep: SegmentRequest, results: dict[_Key, Results], rows: Rows
    ) -> SegmentResults:
        key, excess = self._key(sweep), None
        if sweep.centre is Centre.SEGMENT:
            firsts, shifts, _ = results[key][None]
            excess = rows.xp.fused(
                _excess, firsts, shifts, rows.pivot[:, None], rows.mean_offset[:, None]
            )
        outputs = results[key][sweep.statistic]
        own, rerun = self.passes[key], self.backend.as_short_rows
        return SegmentResults(
            rows.xp, sweep.statistic, own.bounds, own.edges, outputs, excess, rerun
        )

    def _moments(self, results: dict[_Key, Results], read: Read) -> Rows:
        """The rows', from those of their segments."""
        xp, keys = self.backend.xp, [(cut, Centre.SEGMENT) for cut in self._covering]
        parts = zip(*(results[key][None] for key in keys), strict=True)
        firsts, shifts, squares = (
            xp.concatenate(part, axis=1) if part[1:] else part[0] for part in parts
        )
        edges = self.passes[keys[0]].edges
        for key in keys[1:]:
            edges = xp.concatenate([edges, self.passes[key].edges[1:]])
        # The row's own first value is its likeliest outlier.
        middle = firsts[:, firsts.shape[1] // 2, None]
        joined = xp.fused(_joined, middle, firsts, shifts, squares, edges[:-1], edges[1:], self.n)
        first, shift, total = (column[:, 0] for column in joined)
        return Rows(xp, self.n, first, shift, total, read)
