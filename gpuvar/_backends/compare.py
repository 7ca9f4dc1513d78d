"""Comparing a backend with the NumPy reference."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._methods.base import Method, plan_for
from .._processes.base import Process
from .base import Backend

TOLERANCE = 1e-9


def _difference(ours: np.ndarray, reference: np.ndarray) -> float:
    if (np.isnan(ours) != np.isnan(reference)).any():
        return np.inf
    ours, reference = np.nan_to_num(ours), np.nan_to_num(reference)
    return float(np.abs(ours - reference).max() / (np.abs(reference).max() or 1))


def largest_difference(
    backend: Backend, processes: Sequence[Process], methods: Sequence[Method], rows: int, n: int
) -> float:
    """Over the paths of every process, and every method's results on those of the last."""
    plans = [plan_for(method, n) for method in methods]
    statistics = [statistic for plan in plans for statistic in plan.statistics]

    def results(engine: Backend) -> list[np.ndarray]:
        paths = [engine.simulate(process, 1, 0, rows, n) for process in processes]
        with np.errstate(all="ignore"):
            summary = engine.program(statistics, n).summarise(paths[-1])
            variances = [plan.finish(summary).long_run_variance for plan in plans]
        return [engine.xp.to_host(array) for array in (*paths, summary.mean, *variances)]

    return max(map(_difference, results(backend), results(Backend())))
