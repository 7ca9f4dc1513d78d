"""Prints timings from a real GPU, beside those of a device copy, plain CuPy and the CPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gpuvar as gv
from gpuvar import _backends
from gpuvar._methods import core

from . import peers
from .timing import best_times, heading, row

Shape = tuple[int, int]
QUEUE = gv.MM1(0.8, 1.0)


def milliseconds(work: Callable[[], object], rounds: int) -> float:
    """Times the work until the GPU is idle, after one call to compile. NaN means out of memory."""
    import cupy

    def work_and_wait() -> None:
        work()
        cupy.cuda.Device().synchronize()

    try:
        work_and_wait()
        return 1e3 * best_times(work_and_wait, rounds=rounds)[0]
    except MemoryError:
        return float("nan")
    finally:
        cupy.get_default_memory_pool().free_all_blocks()


def plain_cupy(x: Any) -> None:
    """Runs the peer of `python -m bench core`, in chunks small enough for its temporaries."""
    import cupy

    step = max(1, 2**25 // x.shape[1])
    for start in range(0, len(x), step):
        peers.by_arrays(x[start : start + step], cupy, cupy.fft)


def with_interval(x: Any, backend: str) -> object:
    return gv.estimate(x, backend=backend).interval()


def print_times(name: str, *times: float | None) -> None:
    row(name, *("" if time is None else f"{time:,.2f}" for time in times))


def main(
    short: Shape = (100_000, 1024),
    long: Shape = (4, 10**7),
    studies: tuple[Shape, ...] = ((10**6, 1024), (4096, 10**5)),
    rounds: int = 3,
) -> None:
    if reason := _backends.why_unavailable("cuda"):
        print(f"\nNo GPU timings: {reason}")
        return
    timed = partial(milliseconds, rounds=rounds)
    cpu = _backends.for_data("auto", False).name
    columns = (
        "`cuda`",
        "`cupy`",
        "a copy of the values on the card",
        "plain CuPy",
        f"`{cpu}`, two cores",
    )
    heading(f"Milliseconds with {_backends.get_backend('cuda').describe()}", "case", *columns)
    copy_per_value = 0.0
    for rows, n in (short, long):
        x = gv.simulate(QUEUE, replications=rows, n=n, seed=1, backend="cuda")
        cases = (x, "cuda"), (x, "cupy"), (x.get(), cpu)
        copy = timed(x.copy)
        copy_per_value = copy / x.size
        *core_times, on_cpu = (timed(partial(gv.estimate, y, core(n), backend=b)) for y, b in cases)
        peer = timed(partial(plain_cupy, x))
        print_times(f"core four, {rows:,} × {n:,}", *core_times, copy, peer, on_cpu)
        *auto_times, on_cpu = (timed(partial(with_interval, *case)) for case in cases)
        print_times(f"`Auto()`, {rows:,} × {n:,}", *auto_times, copy, None, on_cpu)
    for rows, n in studies:
        study = partial(gv.study, QUEUE, core(n), n=n, replications=rows, seed=1, progress=False)
        *on_card, on_cpu = (
            milliseconds(partial(study, backend=b), 1) for b in ("cuda", "cupy", cpu)
        )
        print_times(
            f"a study of {rows:,} × {n:,}", *on_card, copy_per_value * rows * n, None, on_cpu
        )
    print(
        "\nA study's copy is scaled from the case above. Plain CuPy's spans are 64, and ours n/4."
    )
