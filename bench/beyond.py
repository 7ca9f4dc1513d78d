"""Beyond the plain mean: how well the intervals cover, and what they cost."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import special

import gpuvar as gv

from .core import ratio
from .timing import THREADS, figure, figures, heading, row

RUNS, Z = 4000, special.ndtri(0.975)
QUEUE, LIGHTER = gv.MM1(0.8, 1.0), gv.MM1(0.7, 1.0)


def paths(process: gv.Process, n: int, seed: int = 1) -> np.ndarray:
    return gv.simulate(process, replications=RUNS, n=n, seed=seed)


def covered(low: np.ndarray, high: np.ndarray, truth: float) -> str:
    return f"{np.mean((low <= truth) & (truth <= high)):.3f}"


def quantiles() -> None:
    import arviz

    title = f"Quantiles at level 0.95 ({RUNS:,} runs, ± 0.004)"
    heading(title, "process", "n", "p", "coverage", "share that is `doubtful`", "ArviZ's `mcse`")
    for process, n, truth in (
        (QUEUE, 20_000, lambda p: 5 * np.log(0.8 / (1 - p))),
        (gv.AR(0.9), 2000, lambda p: special.ndtri(p) / 0.19**0.5),
    ):
        x, chances = paths(process, n), (0.5, 0.9, 0.99)
        for p, found in zip(chances, gv.quantile(x, chances), strict=True):
            half = Z * np.array([arviz.mcse(run, method="quantile", prob=p) for run in x]).ravel()
            theirs = covered(found.value - half, found.value + half, truth(p))
            ours = covered(*found.interval(), truth(p)), f"{found.doubtful.mean():.2f}"
            row(f"`{process!r}`", f"{n:,}", p, *ours, theirs)


def tails() -> None:
    title = f"Quantiles of `AR(0.9)` at n = 2,500 and level 0.95 ({RUNS:,} runs)"
    heading(title, "p", "misses below", "misses above", "median length over the ideal")
    x, chances = paths(gv.AR(0.9), 2500, seed=3), (0.5, 0.9, 0.95, 0.99)
    for p, found in zip(chances, gv.quantile(x, chances), strict=True):
        (low, high), truth = found.interval(), special.ndtri(p) / 0.19**0.5
        ideal = np.ptp(np.quantile(found.value, [0.025, 0.975]))
        misses = (f"{np.mean(side):.3f}" for side in (high < truth, low > truth))
        row(p, *misses, f"{np.median(high - low) / ideal:.2f}")


def concentrated_weights() -> None:
    processes = gv.AR(0.7), gv.EAR1(0.5), gv.MA(-0.5)
    title = f"Weighted means at n = 3,000 and level 0.95 ({RUNS:,} runs, ± 0.004)"
    heading(title, "weights", *(f"`{process!r}`" for process in processes))
    time, every = np.arange(3000) / 3000, [paths(process, 3000, seed=4) for process in processes]
    for name, weights in (
        ("1 on the first 4%", time < 0.04),
        ("1 on the third fifth", (time >= 0.4) & (time < 0.6)),
        ("halving every 150 values", 0.5 ** (20 * time)),
        ("a triangle over a tenth of the run", np.maximum(0.05 - abs(time - 0.7), 0)),
        ("independent and exponential", np.random.default_rng(1).exponential(size=3000)),
    ):
        found = (gv.estimate(x, weights=weights).interval() for x in every)
        row(name, *(covered(*ends, p.mean) for ends, p in zip(found, processes, strict=True)))


def next_length(length: Any, rng: Any) -> tuple[Any, Any]:
    """The number in an M/M/1 system at a load of 0.7, from event to event."""
    is_arrival = (length == 0) | (rng.random() < 0.7 / 1.7)
    return length + np.where(is_arrival, 1, -1), length


def time_average(n: int) -> gv.Estimate:
    lengths = paths(gv.Recursion(next_length, 0, 0.0, burn_in=1000), n)
    stays = paths(gv.Exponential(), n, seed=2) / np.where(lengths == 0, 0.7, 1.7)
    return gv.estimate(lengths, times=stays.cumsum(axis=1) - stays)


def delay_over_chance_of_one(n: int) -> gv.Estimate:
    x = paths(LIGHTER, n)
    return gv.derived(np.divide, x, x > 0)


def binder(square: Any, fourth: Any) -> Any:
    return 1 - fourth / (3 * square**2)


def binder_cumulant(n: int) -> gv.Estimate:
    x = paths(gv.AR(0.9), n)
    return gv.derived(binder, x**2, x**4)


def two_queues(n: int) -> gv.Estimate:
    return gv.difference(gv.estimate(paths(QUEUE, n)), gv.estimate(paths(LIGHTER, n // 2, seed=2)))


def two_quantiles(n: int) -> gv.Estimate:
    runs = paths(QUEUE, n), paths(LIGHTER, n, seed=2)
    return gv.difference(*(gv.quantile(x, 0.9) for x in runs))


def short_chains(n: int) -> np.ndarray:
    return gv.simulate(gv.AR(0.9), replications=128 * RUNS, n=n, seed=5).reshape(RUNS, 128, n)


def pooled_variance(n: int) -> gv.Estimate:
    x = short_chains(n)
    return gv.derived(lambda square, mean: square - mean**2, x**2, x, chain_axis=1)


def pooled_median(n: int) -> gv.Estimate:
    return gv.quantile(short_chains(n), 0.5, chain_axis=1)


def others() -> None:
    title = f"Other figures at level 0.95 ({RUNS:,} runs, ± 0.004)"
    heading(title, "figure", "n", "median ESS", "coverage")
    for name, make, truth, lengths in (
        ("the time-average number in M/M/1 at a load of 0.7", time_average, 7 / 3, (2500, 30_000)),
        ("its mean delay, of those that wait", delay_over_chance_of_one, 1 / 0.3, (2000, 20_000)),
        ("the Binder cumulant of `AR(0.9)`", binder_cumulant, 0.0, (500, 5000)),
        ("the mean delay at a load of 0.8, less at 0.7", two_queues, 4 - 7 / 3, (4000, 40_000)),
        (
            "the same, of the 0.9-quantiles",
            two_quantiles,
            5 * np.log(8) - np.log(7) / 0.3,
            (4000, 20_000),
        ),
        ("the variance of 128 chains of `AR(0.9)`", pooled_variance, 1 / 0.19, (40,)),
        ("the median of those chains", pooled_median, 0.0, (40,)),
    ):
        for n in lengths:
            found = make(n)
            row(name, f"{n:,}", f"{np.median(found.ess):,.0f}", covered(*found.interval(), truth))


def against_pyerrors() -> None:
    import pyerrors

    x, ratios = paths(gv.AR(0.9), 20_000)[:200], []
    found = gv.derived(binder, x**2, x**4)
    for run, value, std_error in zip(x, found.value, found.std_error, strict=True):
        theirs = binder(*(pyerrors.Obs([run**power], ["run"]) for power in (2, 4)))
        theirs.gamma_method()
        np.testing.assert_allclose(value, theirs.value, atol=1e-12)
        ratios.append(std_error / theirs.dvalue)
    figure("a Binder cumulant's standard error over that of pyerrors, on average", np.mean(ratios))


def speed() -> None:
    import arviz

    x = gv.simulate(gv.AR(0.5), replications=8000, n=1000, seed=1)
    data = arviz.from_dict({"x": x.reshape(4, 2000, 1000).transpose(0, 2, 1).copy()})
    weights, plain = np.abs(x[::-1]), partial(gv.estimate, x, threads=THREADS)
    ours = partial(gv.summary, data, threads=THREADS)
    figure(
        "`summary`: speed over `arviz.summary` (one thread)",
        ratio(partial(arviz.summary, data), ours, 2),
    )
    slowdown = ratio(partial(gv.quantile, x, 0.9, threads=THREADS), partial(np.sort, x), 9)
    figure("`quantile`: time over NumPy's sort of the rows (one thread)", slowdown)
    for name, given in (("1-D", weights[0]), ("for each row", weights)):
        slowdown = ratio(partial(plain, weights=given), plain, 9)
        figure(f"`weights`, {name}: time over the plain call", slowdown)
    chains = x.reshape(2000, 4, 1000)
    pooled = partial(gv.estimate, chains, chain_axis=1, threads=THREADS)
    figure("`chain_axis`: time over the plain call", ratio(pooled, plain, 9))
    theirs = partial(np.quantile, x, 0.9, axis=1, weights=weights, method="inverted_cdf")
    ours = partial(gv.quantile, x, 0.9, weights=weights, threads=THREADS)
    figure(
        "a weighted `quantile`: speed over NumPy's, which has no interval", ratio(theirs, ours, 3)
    )


def main() -> None:
    figures("4 chains × 1,000 draws × 2,000 variables")
    speed()
    against_pyerrors()
    others()
    concentrated_weights()
    quantiles()
    tails()
