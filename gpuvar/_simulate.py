"""`simulate`."""

from __future__ import annotations

from . import _backends
from . import _checks as check
from ._processes.base import Process, as_process
from ._spec import has_user_code
from ._threads import WORTH_THREADS
from ._xp import Array


def simulate(
    process: Process,
    *,
    replications: int,
    n: int,
    seed: int,
    first: int = 0,
    backend: str = "auto",
) -> Array:
    """Paths of `process`, as a float64 (replications, n) matrix.

    The rows are replications `first`, `first` + 1, and so on. A value depends only on the process,
    the seed, its replication and its position, so a shorter run is a prefix of a longer one.
    The result is a NumPy array, or a CuPy array with `backend` "cuda" or "cupy".
    """
    process, seed = as_process(process), check.seed_value(seed)
    count, n = check.whole("replications", replications, 0), check.whole("n", n, 0)
    first = check.whole("first", first, 0, 2**63 - 1 - count)
    engine = _backends.for_data(backend, on_device=False)
    if not engine.xp.on_device:
        check.fits_in_memory(f"replications={count} by n={n}", 8.0 * count * n)
    out = engine.xp.empty((count, n))

    def fill(start: int, stop: int) -> None:
        out[start:stop] = engine.simulate(process, seed, first + start, stop - start, n)

    if n:
        size = engine.chunk_rows(n, holds_values=True)
        threads = check.thread_count(1 if has_user_code(process) or engine.xp.on_device else None)
        if count * n >= WORTH_THREADS:
            size = min(size, -(-count // threads))
        engine.for_each_chunk(fill, count, max(size, process._group_size()), threads)
    return out
