"""The GPU backends against plain CuPy, and against a copy of the matrix on the device."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import gpuvar as gv
from gpuvar import _backends

from . import peers
from .timing import heading, row


def device_seconds(work: Callable[[], object], repeats: int) -> float:
    """The best time between CUDA events, after a warm-up that compiles the kernels."""
    import cupy

    work()
    times = []
    for _ in range(repeats):
        start, stop = cupy.cuda.Event(), cupy.cuda.Event()
        start.record()
        work()
        stop.record()
        stop.synchronize()
        times.append(cupy.cuda.get_elapsed_time(start, stop) / 1e3)
    return min(times)


def main(rows: int = 32_768, n: int = 1024, repeats: int = 10) -> None:
    if reason := _backends.why_not("cuda"):
        print(f"\nNo GPU timings: {reason}")
        return
    import cupy

    process, four = gv.AR(peers.PHI), peers.core_methods()
    x = gv.simulate(process, replications=rows, n=n, seed=1, backend="cuda")
    cases = {"device copy": x.copy, "plain CuPy": partial(peers.by_arrays, x, cupy, cupy.fft)}
    for name in _backends.GPU_NAMES:
        cases[f"`estimate`, {name}"] = partial(gv.estimate, x, four, backend=name)
        cells = {"n": n, "replications": rows, "seed": 1, "backend": name, "progress": False}
        cases[f"`study`, {name}"] = partial(gv.study, process, four, **cells)
    times = {name: device_seconds(work, repeats) for name, work in cases.items()}
    heading(_backends.named("cuda").describe(), "case", "ms", "in device copies")
    for name, seconds in times.items():
        row(name, f"{1e3 * seconds:.2f}", f"{seconds / times['device copy']:.2f}")
