"""How well the rules that tune themselves do."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import special

import gpuvar as gv

from . import peers
from .timing import THREADS, heading, row

LEVEL, Z = 0.9, special.ndtri(0.95)
PANEL = [
    *(gv.Normal(), gv.AR(0.5), gv.AR(0.9), gv.AR(-0.5), gv.AR((0.6, 0.3)), gv.AR((0.75, -0.5))),
    *(gv.MA(-0.5), gv.EAR1(0.9), gv.MM1(0.5, 1.0), gv.MM1(0.8, 1.0), gv.DPSS()),
]


def independent(name: str, draw: object, mean: float) -> gv.Model:
    return gv.Model(lambda n, rng, count: draw(rng, (count, n)), mean, batch=20, name=name)


OTHERS = [
    independent("Student's t, 3 dof", lambda rng, shape: rng.standard_t(3, shape), 0),
    independent(
        "lognormal, σ = 1.5", lambda rng, shape: rng.lognormal(0, 1.5, shape), np.exp(1.125)
    ),
    independent("0/1, p = 0.02", lambda rng, shape: rng.random(shape) < 0.02, 0.02),
    gv.DPSS(states=2, p=0.95, low=0, high=1),
    *(gv.AR(0.99), gv.ARMA(0.98, -0.9), gv.MA(-0.9), gv.MM1(0.9, 1.0), gv.Inventory()),
]


def symmetric(std_errors: object, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = Z * std_errors(x)
    return x.mean(axis=1) - half, x.mean(axis=1) + half


def panel() -> None:
    def auto(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return gv.estimate(x).interval(LEVEL)

    title = "The test panel (targets for `Auto()`: error ≤ 0.012, worst ≥ 0.85, width ≤ 1.20)"
    heading(title, "rule", "replications a cell", "error", "worst coverage", "width")
    for name, count, rule in (
        ("`Auto()`", 20_000, auto),
        ("`Auto()`", 2000, auto),
        ("ArviZ's `mcse`", 2000, partial(symmetric, peers.arviz_std_errors)),
        ("arch's Bartlett, automatic bandwidth", 2000, partial(symmetric, peers.arch_std_errors)),
    ):
        coverage, widths = [], []
        for process, n in ((process, n) for process in PANEL for n in (256, 2048)):
            low, high = rule(gv.simulate(process, replications=count, n=n, seed=1))
            coverage.append(np.mean((low <= process.mean) & (process.mean <= high)))
            known = Z * gv.theory.variance_of_mean(process, n) ** 0.5
            widths.append(np.median(high - low) / 2 / known)
        error, width = np.abs(np.array(coverage) - LEVEL).mean(), np.exp(np.log(widths).mean())
        row(name, f"{count:,}", f"{error:.4f}", f"{min(coverage):.3f}", f"{width:.2f}")


def beyond_the_panel() -> None:
    lengths = [100, 1000, 10_000, 100_000]
    title = "`Auto()` beyond the panel: coverage at level 0.90 (2,000 replications, ± 0.007)"
    heading(title, "process", *(f"n = {n:,}" for n in lengths))
    for process in OTHERS:
        cells = {"n": lengths, "replications": 2000, "level": LEVEL, "seed": 1, "threads": THREADS}
        records = gv.study(process, gv.Auto(), **cells, progress=False).to_records()
        row(f"`{process!r}`", *(f"{record['coverage']:.3f}" for record in records))


def stopped_run(process: gv.Process, replication: int) -> tuple[bool, int]:
    path, used = np.empty(0), 0

    def source(count: int) -> np.ndarray:
        nonlocal path, used
        used += count
        if used > len(path):  # a longer path begins with the shorter one
            path = gv.simulate(process, replications=1, n=3 * used, seed=1, first=replication)[0]
        return path[used - count : used]

    e = gv.run_until(source, relative=0.15, level=LEVEL)
    low, high = e.interval(LEVEL)
    return low <= process.mean <= high, e.n


def stopping() -> None:
    title = "`run_until` at level 0.90 and relative precision 0.15 (targets: ≥ 0.87, ≤ 2.5)"
    heading(title, "process", "coverage (2,000 runs, ± 0.007)", "mean length over the ideal")
    for process in (gv.MM1(0.8, 1.0), gv.MM1(0.9, 1.0)):
        with ProcessPoolExecutor(THREADS) as pool:
            runs = list(pool.map(partial(stopped_run, process), range(2000), chunksize=50))
        coverage, length = np.mean(runs, axis=0)
        ideal = process.long_run_variance * (Z / (0.15 * process.mean)) ** 2
        row(f"`{process!r}`", f"{coverage:.3f}", f"{length / ideal:.2f}")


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
    panel()
    beyond_the_panel()
    chains()
    cuts()
    stopping()
    warmup()
