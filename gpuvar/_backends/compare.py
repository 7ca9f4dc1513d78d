"""Comparing a backend with the NumPy reference."""

from collections.abc import Sequence

import numpy as np

from .._methods.base import Method, plan_for
from .._processes.base import Process
from .base import Backend

TOLERANCE = 1e-9


def _relative_difference(actual: np.ndarray, reference: np.ndarray) -> float:
    if (np.isnan(actual) != np.isnan(reference)).any():
        return np.inf
    actual, reference = np.nan_to_num(actual), np.nan_to_num(reference)
    return float(np.abs(actual - reference).max() / (np.abs(reference).max() or 1))


def largest_difference(
    backend: Backend, processes: Sequence[Process], methods: Sequence[Method], rows: int, n: int
) -> float:
    """Compares the paths of every process, and every method's results on the last one's paths."""
    plans = [plan_for(method, n) for method in methods]
    statistics = [statistic for plan in plans for statistic in plan.statistics]

    def results(candidate: Backend) -> list[np.ndarray]:
        paths = [candidate.simulate(process, 1, 0, rows, n) for process in processes]
        with np.errstate(all="ignore"):
            chunk = candidate.program(statistics, n).summarise(paths[-1])
            variances = [plan.finish(chunk).long_run_variance for plan in plans]
        return [candidate.xp.to_host(array) for array in (*paths, chunk.mean, *variances)]

    return max(map(_relative_difference, results(backend), results(Backend())))
