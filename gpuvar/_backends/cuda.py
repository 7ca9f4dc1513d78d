"""The `cuda` backend: the kernels, compiled by NVRTC through CuPy's RawModule."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import cupy
import numpy as np

from .._processes.base import Process, kernel_of
from .._statistics.base import KernelCall, Statistic
from .._xp import Array
from . import cuda_source
from .base import Backend
from .gpu_arrays import CupyBackend
from .programs import KernelProgram
from .stretches import Lanes, Stretches

_WARP = 32


@functools.lru_cache(maxsize=256)
def _compiled(source: str, device: int) -> Any:
    return cupy.RawModule(code=source, options=cuda_source.OPTIONS).get_function("run")


def _launch(source: str, rows: int, *arguments: Any) -> None:
    """CuPy checks no argument. It passes a Python int as the kernels' 64-bit Index."""
    _compiled(source, cupy.cuda.Device().id)((-(-rows // _WARP),), (_WARP,), arguments)


def _described(lanes: Lanes) -> list[Any]:
    offsets = [] if lanes.places is None else [cupy.asarray(lanes.offsets())]
    return [lanes.x, lanes.count, lanes.n, *lanes.strides, *offsets]


class CudaProgram(KernelProgram):
    def __init__(self, backend: Backend, statistics: Iterable[Statistic], n: int) -> None:
        super().__init__(backend, statistics, n)
        self.calls.insert(0, (KernelCall("Squares<T>", n), self.FIXED_COLUMNS - 1))
        calls = [call for call, _ in self.calls]
        self._launches = cuda_source.launches(calls)
        self._tables = [None if call.table is None else cupy.asarray(call.table) for call in calls]
        addresses = [0 if table is None else table.data.ptr for table in self._tables]
        self._requests = cupy.asarray(self.requests(addresses))

    def chunk_rows(self, is_copied: bool) -> int:
        """On a GPU every row has its scratch at once, which may be as long as itself."""
        return super().chunk_rows(is_copied or any(call.scratch for call, _ in self.calls))

    def launch(self, stretches: Stretches, out: Array) -> None:
        own, earlier = stretches.own, stretches.earlier
        layout = cuda_source.Layout(
            "float" if own.x.dtype == np.float32 else "double",
            is_cut=own.places is not None,
            looks_back=earlier is not None,
        )
        rows = [*_described(own), *([*_described(earlier), stretches.lead] if earlier else [])]
        if stretches.centres is None:
            _launch(cuda_source.means(layout), own.count, *rows, out)
        for launch in self._launches:
            requests, end = self._requests[launch.first :], max(c.end for c in launch.calls)
            size = sum(call.scratch for call in launch.calls)
            scratch = cupy.empty((size, own.count + -own.count % _WARP)) if size else out
            arguments = requests, *launch.lags[1:], end, scratch, out
            _launch(launch.source(layout), own.count, *rows, *arguments)


class CudaBackend(CupyBackend):
    name = "cuda"
    program_type = CudaProgram
    longest_whole = cuda_source.LONGEST_WHOLE

    def longest_stretch(self, n: int) -> int:
        """Short enough for thousands of threads on one row."""
        return min(max(2 ** (n // 4096).bit_length() // 2, 128), 1024)

    def simulate(self, process: Process, seed: int, first: int, count: int, n: int) -> Array:
        kernel = kernel_of(process)
        if kernel is None:
            return super().simulate(process, seed, first, count, n)
        out, parameters = cupy.empty((count, n)), cupy.asarray(kernel.parameters)
        paths = np.uint64(seed), np.uint64(first), count, n, parameters
        _launch(cuda_source.simulate(kernel), count, *paths, out)
        return out
