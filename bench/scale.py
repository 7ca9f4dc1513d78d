"""Memory, and the cost of checkpoints, Dask and the published tables."""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gpuvar as gv
from gpuvar._study.checkpoint import Checkpoint

from .core import FOUR, N, matrix, study
from .timing import THREADS, best_times, figure, figures, peak_megabytes, python


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def memory(folder: Path) -> None:
    for power in (6, 7):
        peak = peak_megabytes(["study", "--replications", f"1e{power}"])
        figure(f"a study's peak memory, 1e{power} replications", peak, " MB")
    for dtype in (np.float64, np.float32):
        part = matrix(1024, N).astype(dtype)
        shape = (2**31 // part[0].nbytes, N)
        x = np.lib.format.open_memmap(folder / "x.npy", "w+", dtype, shape)
        x.reshape(-1, *part.shape)[...] = part
        for backend in ("native", "numpy"):
            tracemalloc.start()
            results = gv.estimate(x, FOUR, backend=backend, threads=THREADS)
            kept, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            case = f"arrays beyond input and output, 2 GB memory-mapped {x.dtype}, {backend}"
            figure(case, (peak - kept) / 1e6, " MB")
        del x, results


def checkpoints_and_dask(folder: Path) -> None:
    from distributed import Client, LocalCluster

    count = int(30 * 10**6 / best_times(study(replications=10**6), rounds=1)[0])
    local = seconds_of(study(replications=count))
    # Two whole runs differ by more than a checkpoint costs, so time the writes themselves.
    save, writes = Checkpoint.save, []
    Checkpoint.save = lambda *arguments: writes.append(seconds_of(lambda: save(*arguments))) or []
    saving = seconds_of(study(replications=count, checkpoint=folder / "checkpoint"))
    Checkpoint.save = save
    figure("checkpoints: share of a study spent writing", 100 * sum(writes) / saving, "%")
    figure("checkpoints: time over the same study without", saving / local)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        study(replications=10**5, client=client)()  # the workers import gpuvar
        spread = seconds_of(study(replications=count, client=client))
    speed = (local + seconds_of(study(replications=count))) / 2 / spread
    figure("two Dask workers: speed over two threads, on a 30 s study", speed)


def main() -> None:
    figures("Scale")
    for part in (memory, checkpoints_and_dask):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))
    whole = seconds_of(lambda: python("import gpuvar._cli as c; exit(c.main(['reproduce']))"))
    figure("`gpuvar reproduce`, whole", whole, " s")
    methods = [*FOUR, gv.OverlappingArea(64), gv.CramerVonMises(), gv.Cosine()]
    slowest = max(
        seconds_of(lambda m=m: gv.theory.relative_bias(gv.MM1(0.9, 1), m, 10**5)) for m in methods
    )
    figure("`theory.relative_bias` at n = 10⁵, slowest of seven methods", slowest, " s")
