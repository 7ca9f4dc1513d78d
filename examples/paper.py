"""A methods paper's study: a new estimator against known ones, on two processes of your own.

It writes coverage.tex and coverage.pdf. The extra `pandas` and the extra `plot` are needed.
"""

import sys

import numpy as np

import gpuvar as gv


def garch(variance, rng):
    square = variance * rng.normal() ** 2
    return 0.02 + 0.08 * square + 0.9 * variance, square


def metropolis(x, rng):
    proposed = rng.normal(x, 1.0)
    x = np.where(rng.random() < np.exp((x**2 - proposed**2) / 2), proposed, x)
    return x, x


def corrected_batch_means(x):
    """Sixteen batch means, with their variance raised by their own lag-one correlation."""
    means = x.reshape(len(x), 16, -1).mean(axis=2)
    y = means - means.mean(axis=1, keepdims=True)
    rho = np.clip((y[:, 1:] * y[:, :-1]).sum(axis=1) / (y * y).sum(axis=1), 0, 0.8)
    return x.shape[1] / 16 * means.var(axis=1, ddof=1) * (1 + rho) / (1 - rho), 15


if __name__ == "__main__":
    processes = {
        "GARCH": gv.Recursion(garch, start=1.0, mean=1.0, burn_in=500),
        "Metropolis": gv.Recursion(metropolis, start=lambda rng: rng.normal(), mean=0.0),
    }
    methods = {
        "BM": gv.BatchMeans(batch_size="n**(1/2)"),
        "Tukey": gv.Spectral(bandwidth="2 * n**(1/2)"),
        "Auto": gv.Auto(),
        "corrected BM": corrected_batch_means,
    }
    count = int(sys.argv[1]) if sys.argv[1:] else 10**6
    result = gv.study(processes, methods, n=[128, 512, 2048], replications=count, seed=1, keep=True)
    print(result.table("coverage").round(3))
    for d in result.compare("corrected BM", "BM"):
        print(f"{d['process']}, n = {d['n']}: gains {d['coverage']:.4f} ± {d['coverage_se']:.4f}")
    result.table("coverage").to_latex("coverage.tex", float_format="%.3f", escape=True)
    gv.plot.coverage(result).figure.savefig("coverage.pdf")
