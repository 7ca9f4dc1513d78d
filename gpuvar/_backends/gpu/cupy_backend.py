"""The `cupy` backend: the array code on the GPU, in chunks that follow free device memory."""

from __future__ import annotations

from typing import Any

import cupy
import numpy as np

from ..._utils.type_aliases import Array
from ..base import Backend
from ..programs import Program
from .namespace import DEVICE

# Array code holds up to about this many float64 copies of a chunk.
_COPIES = 12
# Well below the 2^32 padded elements at which CuPy's cumsum goes silently wrong.
_MOST_VALUES = 2**28
# A study's share of the card, and about what it keeps of a replication.
_STUDY_BYTES, _RESULT_BYTES = 1_800_000_000, 512
_ROWS_TO_FILL = 2048  # 64 warps


def free_bytes() -> int:
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free


class CupyBackend(Backend):
    name = "cupy"
    xp = DEVICE

    def describe(self) -> str:
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"]
        return f"CuPy {cupy.__version__} on {name.decode()}"

    def interval_half_widths(self, table: np.ndarray, dof: Array, skew: Array | float) -> Array:
        return DEVICE.interval_half_widths(table, dof, skew)

    def chunk_rows(self, n: int, holds_values: bool) -> int:
        if not holds_values:
            return max(1, min(free_bytes() // 4096, 2**24))
        return max(1, min(free_bytes() // (8 * _COPIES), _MOST_VALUES) // max(n, 64))

    def path_rows(self, program: Program, holds_paths: bool) -> int:
        """A few rows take as long as thousands, so long paths may take more than their share."""
        copies = _COPIES if program.needs_values else 1
        row_bytes = 8 * (copies * program.n + program.scratch) + _RESULT_BYTES
        wanted = max(_STUDY_BYTES // row_bytes, _ROWS_TO_FILL)
        most = _MOST_VALUES // program.n if program.needs_values else wanted
        return max(1, min(wanted, most, free_bytes() // (2 * row_bytes)))

    def for_each_chunk(self, work: Any, total: int, size: int, threads: int) -> None:
        """On the caller's thread, which has the caller's device and stream."""
        start = 0
        while start < total:
            size = min(size, total - start)
            try:
                work(start, start + size)
                start += size
                continue
            except (MemoryError, RuntimeError) as error:
                if size == 1 or not (
                    isinstance(error, MemoryError) or "ALLOC_FAILED" in str(error)
                ):
                    raise
            # Outside the handler, whose traceback still holds the failed chunk's arrays.
            DEVICE.release_fft_plans()
            cupy.get_default_memory_pool().free_all_blocks()
            size //= 2
