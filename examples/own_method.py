"""Compare a method of your own with gpuvar's, on the same paths."""

import gpuvar as gv


def lag_one(x):
    """Treats each row of the (r, n) array as an AR(1). Returns V and its degrees of freedom."""
    n = x.shape[1]
    y = x - x.mean(axis=1, keepdims=True)
    sum_sq = (y * y).sum(axis=1)
    rho = (y[:, 1:] * y[:, :-1]).sum(axis=1) / sum_sq
    return sum_sq / n * (1 + rho) / (1 - rho), n - 2


if __name__ == "__main__":
    processes = [gv.AR(0.8), gv.MM1(0.5, 1.0)]
    methods = [lag_one, gv.BatchMeans(batches=8), gv.Auto()]
    print(gv.study(processes, methods, n=1000, replications=10_000, level=0.90, seed=1))
