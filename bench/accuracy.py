"""How well stopping, pooling chains and cutting a warm-up do."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import special

import gpuvar as gv

from .panel import REALISTIC
from .timing import THREADS, heading, row

LEVEL, Z = 0.9, special.ndtri(0.95)
QUEUES = {repr(queue): queue for queue in (gv.MM1(0.8, 1.0), gv.MM1(0.9, 1.0))}
STOPPED = QUEUES | {name: REALISTIC[name] for name in ("mg1", "garch", "fast_slow")}
_RUNS, _GROUP = 2000, 250


def stopped_runs(name: str, first: int) -> list[tuple[bool, int]]:
    """Whether each of a group of runs covers, and its length."""
    process, results = STOPPED[name], []
    goal = {"relative": 0.15} if process.mean else {"half_length": 0.1}
    simulate = partial(gv.simulate, process, replications=_GROUP, seed=1, first=first)
    paths = simulate(n=2**15)
    for run in range(_GROUP):
        used = 0

        def source(count: int, run: int = run) -> np.ndarray:
            nonlocal paths, used
            used += count
            if used > paths.shape[1]:  # a longer path begins with the shorter one
                paths = simulate(n=2 * used)
            return paths[run, used - count : used]

        e = gv.run_until(source, **goal, level=LEVEL)
        low, high = e.interval(LEVEL)
        results.append((low <= process.mean <= high, e.n))
    return results


def stopping() -> None:
    title = (
        "`run_until` at level 0.90 and relative precision 0.15, or half-length 0.1 at a mean of 0"
    )
    heading(title, "process", "coverage (2,000 runs, ± 0.007)", "mean length", "over the ideal")
    for name, process in STOPPED.items():
        with ProcessPoolExecutor(THREADS) as pool:
            groups = list(pool.map(partial(stopped_runs, name), range(0, _RUNS, _GROUP)))
        coverage, length = np.mean(groups, axis=(0, 1))
        excess = ""
        if name in QUEUES:
            excess = f"{length / process.long_run_variance * (0.15 * process.mean / Z) ** 2:.2f}"
        row(f"`{name}`", f"{coverage:.3f}", f"{length:,.0f}", excess)


def warmup() -> None:
    title = "Share of 4,000 runs that the bias tests reject at 0.05"
    heading(title, "process", "n", "area test", "maximum test", "MSER-5: median cut")
    for process, n in (
        *((process, 1000) for process in (gv.Normal(), gv.AR(0.9), gv.AR(0.9, start=20))),
        *((gv.MM1(0.9, 1.0, start), n) for n in (500, 10_000) for start in (None, 0)),
        *((gv.MM1(0.99, 1.0, start), 2000) for start in (None, 0)),
    ):
        x = gv.simulate(process, replications=4000, n=n, seed=1)
        tests = (gv.diagnostics.bias_test(x, test=test) for test in ("area", "maximum"))
        shares = (f"{np.mean(test.p_value < 0.05):.3f}" for test in tests)
        row(f"`{process!r}`", f"{n:,}", *shares, f"{np.median(gv.diagnostics.mser(x).drop):.0f}")


def coverage_of(estimate: gv.Estimate, mean: float, level: float) -> float:
    low, high = estimate.interval(level)
    return float(np.mean((low <= mean) & (mean <= high)))


def chains() -> None:
    title = "`combine()` at level 0.95 (10,000 sets of chains, ± 0.002)"
    heading(title, "process", "chains × values", "coverage", "share that is `doubtful`")
    for process, count, n in (
        *((gv.AR(0.9), *shape) for shape in ((4, 1000), (256, 16))),
        *((gv.AR(0.99), *shape) for shape in ((32, 100), (4, 100))),
        *((gv.MM1(0.8, 1.0), *shape) for shape in ((4, 1000), (256, 16), (16, 16))),
    ):
        x = gv.simulate(process, replications=10_000 * count, n=n, seed=1)
        merged = gv.estimate(x.reshape(count, -1, n)).combine()
        coverage = coverage_of(merged, process.mean, 0.95)
        row(
            f"`{process!r}`", f"{count} × {n:,}", f"{coverage:.3f}", f"{merged.doubtful.mean():.2f}"
        )


def cuts() -> None:
    title = "Coverage at level 0.90 after cutting each run (4,000 runs, ± 0.006)"
    heading(title, "process", "n", "no cut", "MSER-5", "guarded")
    for process, n in (
        (gv.AR(0.9), 1000),
        (gv.AR(0.9, start=40), 1000),
        (gv.MM1(0.8, 1.0, start=0), 2000),
        (gv.MM1(0.8, 1.0, start=113), 5000),
    ):
        x, shares = gv.simulate(process, replications=4000, n=n, seed=1), []
        by_mser = [gv.diagnostics.mser(x, guarded=guarded).drop for guarded in (False, True)]
        for drops in (np.zeros(len(x), int), *by_mser):
            groups = [x[drops == drop, drop:] for drop in np.unique(drops)]
            each = [coverage_of(gv.estimate(group), process.mean, LEVEL) for group in groups]
            shares.append(np.average(each, weights=list(map(len, groups))))
        row(f"`{process!r}`", f"{n:,}", *(f"{share:.3f}" for share in shares))


def main() -> None:
    chains()
    cuts()
    stopping()
    warmup()
