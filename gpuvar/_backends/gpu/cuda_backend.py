"""The `cuda` backend: the kernels, compiled by NVRTC through CuPy's RawModule."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np

from ..._methods.auto_spectrum import AutoSpectrum
from ..._processes.base import Process, process_kernel
from ..._statistics.base import KernelCall, Statistic
from ..._utils.type_aliases import Array
from ..base import Backend
from ..passes import Pass, Results, Source
from ..programs import KernelProgram, Program
from ..segments import Segments
from . import cuda_source
from .cuda_source import BLOCK, WARP
from .cupy_backend import CupyBackend
from .launching import launch, strides

# More batch means than this take a block to fit. Each block needs half a megabyte of scratch.
_MOST_FOR_A_THREAD, _MOST_BLOCKS = 2048, 128


def _piece(x: Array, origin: int = 0) -> list[Any]:
    return [x, *strides(x, 2), origin]


class _Cutting(NamedTuple):
    """The arguments that say where the segments of a launch lie. See Lanes in cuda/driver.h."""

    earlier: list[Any]
    origin: int
    edges: Array
    floor: int
    halo: int
    places_a_row: int


class CudaProgram(KernelProgram):
    def __init__(self, backend: Backend, statistics: Iterable[Statistic], n: int) -> None:
        super().__init__(backend, statistics, n)
        self.calls.insert(0, (KernelCall("Squares<T>", n), self.FIXED_COLUMNS - 1))
        calls = [call for call, _ in self.calls]
        self._launches = cuda_source.launches(calls)
        self._tables = [None if call.table is None else cupy.asarray(call.table) for call in calls]
        addresses = [0 if table is None else table.data.ptr for table in self._tables]
        self.on_device = cupy.asarray(self.requests(addresses))
        self.scratch = sum(call.scratch for call in calls)

    def chunk_rows(self, is_copied: bool) -> int:
        """On a GPU every row has its scratch at once, which may be as long as itself."""
        return super().chunk_rows(is_copied or self.scratch > 0)

    def run(self, x: Array, centres: Sequence[Array], out: Array, cut: _Cutting | None) -> None:
        """`out` is (columns, rows, segments). With no `centres`, its first two get those."""
        by_row, by_time = map(abs, strides(x, 2))
        layout = cuda_source.Layout(
            "float" if x.dtype == np.float32 else "double",
            is_cut=cut is not None,
            is_across=0 < by_row < by_time,
        )
        count, lanes = len(x) * out.shape[2], [*_piece(x, cut.origin if cut else 0), len(x), self.n]
        if cut:
            lanes += [*cut.earlier, cut.edges, out.shape[2], cut.floor, cut.halo, cut.places_a_row]
        if not centres:
            launch(cuda_source.means(layout), count, *lanes, out, block=WARP)
        for table in centres or (out[0], out[1]):
            lanes += [table, *strides(table, 2)]
        for each in self._launches:
            size = sum(call.scratch for call in each.calls)
            scratch = cupy.empty((size, count + -count % WARP)) if size else out
            arguments = self.on_device[each.first :], *each.lags[1:], each.end, scratch, out
            launch(each.source(layout), count, *lanes, *arguments, block=WARP)

    def launch(self, segments: Segments, out: Array) -> None:
        self.run(segments.own.x, (), out[:, :, None], None)


class CudaPass(Pass):
    """One launch takes segments of every length, and writes their results in place."""

    def _program(self, n: int) -> Program:
        """For statistics that have no kernels."""
        return Program(self._backend, self.statistics, n)

    def _read(self, source: Source, start: int, stop: int) -> tuple[Array, list[Any]]:
        """Those values, and a piece with the ones that they look back to."""
        floor, halo = int(self.bounds[0]), self._lead
        back = max(start - halo, floor)
        if halo <= self._longest:
            both = source.read(slice(back, stop))
            return both[:, start - back :], _piece(both, back)
        earlier = source.read(slice(back, max(stop - halo, back + 1)))
        return source.read(slice(start, stop)), _piece(earlier, back)

    def run(self, source: Source, centres: tuple[Array, ...] = ()) -> Results:
        program = CudaProgram(self._backend, self.statistics, int(np.diff(self.bounds).max()))
        if program.needs_values:
            return super().run(source, centres)
        count = len(self.bounds) - 1
        out = cupy.empty((program.columns, source.count, count))
        given = [cupy.broadcast_to(each, out.shape[1:]) for each in centres]

        def work(first: int, stop: int) -> None:
            start = int(self.bounds[first])
            x, earlier = self._read(source, start, int(self.bounds[stop]))
            cut = _Cutting(
                earlier, start, self.edges[first:], int(self.bounds[0]), self._lead, count
            )
            program.run(x, [each[:, first:] for each in given], out[:, :, first:stop], cut)

        at_once = self._backend.chunk_rows(self._room, True) // source.count
        self._backend.for_each_chunk(work, count, max(at_once, 1) if source.is_copied else count, 1)
        rows = program.rows_from(out, None)
        found = {each: rows[each] for each in self.statistics}
        results: Results = {k: list(v) if isinstance(v, tuple) else [v] for k, v in found.items()}
        return results if centres else results | {None: [rows.pivot, rows.mean_offset, rows.sum_sq]}


class CudaBackend(CupyBackend):
    name = "cuda"
    program_type = CudaProgram
    pass_type = CudaPass
    max_unsplit_length = 2**13

    def longest_segment(self, n: int) -> int:
        """Short enough for thousands of threads on one row."""
        return min(max(2 ** (n // 4096).bit_length() // 2, 128), 1024)

    def as_short_rows(self, statistic: Statistic, x: Array) -> Array:
        if not isinstance(statistic, AutoSpectrum) or statistic.count <= _MOST_FOR_A_THREAD:
            return super().as_short_rows(statistic, x)
        program = CudaProgram(self, [statistic], x.shape[1])
        (call,), x = statistic.kernels(x.shape[1]), cupy.ascontiguousarray(x)
        own = call.scratch - statistic.count
        blocks = min(len(x), _MOST_BLOCKS)
        scratch = cupy.empty((blocks, call.scratch + own * BLOCK))
        out, request = cupy.empty((call.outputs, len(x))), program.on_device[1]
        launch(cuda_source.tune_by_block(), blocks * BLOCK, x, len(x), request, own, scratch, out)
        return statistic.collect(out)

    def simulate(self, process: Process, seed: int, first: int, count: int, n: int) -> Array:
        kernel = process_kernel(process)
        if kernel is None:
            return super().simulate(process, seed, first, count, n)
        out, parameters = cupy.empty((count, n)), cupy.asarray(kernel.parameters)
        paths = np.uint64(seed), np.uint64(first), count, n, parameters
        launch(cuda_source.simulate(kernel), count, *paths, out, block=WARP)
        return out
