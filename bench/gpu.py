"""One table for a report from a real card: against a copy on it, plain CuPy, and the CPU."""

from __future__ import annotations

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
    """Until the card is idle, after a call that compiles. NaN if it has no room."""
    import cupy

    def to_the_end() -> None:
        work()
        cupy.cuda.Device().synchronize()

    try:
        to_the_end()
        return 1e3 * best_times(to_the_end, rounds=rounds)[0]
    except MemoryError:
        return float("nan")
    finally:
        cupy.get_default_memory_pool().free_all_blocks()


def plain_cupy(x: Any) -> None:
    """The peer of `python -m bench core`, in chunks that leave room for its temporaries."""
    import cupy

    step = max(1, 2**25 // x.shape[1])
    for start in range(0, len(x), step):
        peers.by_arrays(x[start : start + step], cupy, cupy.fft)


def with_interval(x: Any, backend: str) -> object:
    return gv.estimate(x, backend=backend).interval()


def line(name: str, ours: float, *others: float | None) -> None:
    row(name, f"{ours:,.2f}", *("" if other is None else f"{other:,.2f}" for other in others))


def main(
    short: Shape = (100_000, 1024),
    long: Shape = (4, 10**7),
    studies: tuple[Shape, ...] = ((10**6, 1024), (4096, 10**5)),
    rounds: int = 3,
) -> None:
    if reason := _backends.why_unavailable("cuda"):
        print(f"\nNo GPU timings: {reason}")
        return
    timed, cpu = partial(milliseconds, rounds=rounds), _backends.for_data("auto", False).name
    columns = (
        "`cuda`",
        "`cupy`",
        "a copy of the values on the card",
        "plain CuPy",
        f"`{cpu}`, two cores",
    )
    heading(f"Milliseconds with {_backends.named('cuda').describe()}", "case", *columns)
    copy_a_value = 0.0
    for rows, n in (short, long):
        x = gv.simulate(QUEUE, replications=rows, n=n, seed=1, backend="cuda")
        places, copy = ((x, "cuda"), (x, "cupy"), (x.get(), cpu)), timed(x.copy)
        copy_a_value = copy / x.size
        *four, on_cpu = (timed(partial(gv.estimate, y, core(n), backend=b)) for y, b in places)
        line(f"core four, {rows:,} × {n:,}", *four, copy, timed(partial(plain_cupy, x)), on_cpu)
        *default, on_cpu = (timed(partial(with_interval, *place)) for place in places)
        line(f"`Auto()`, {rows:,} × {n:,}", *default, copy, None, on_cpu)
    for rows, n in studies:
        study = partial(gv.study, QUEUE, core(n), n=n, replications=rows, seed=1, progress=False)
        *on_card, on_cpu = (
            milliseconds(partial(study, backend=b), 1) for b in ("cuda", "cupy", cpu)
        )
        line(f"a study of {rows:,} × {n:,}", *on_card, copy_a_value * rows * n, None, on_cpu)
    print(
        "\nA study's copy is scaled from the case above. Plain CuPy's spans are 64, and ours n/4."
    )
