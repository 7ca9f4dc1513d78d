"""Noticing runs that are copies of one another, as they are if they share a seed."""

import numpy as np

from .._backends.device import to_host
from .._utils.flags import Flag, WarningRecord
from .joined import first_values
from .series import Series

# Copies are looked for among so many runs of so many series, by so many of each one's values.
_MAX_COMPARED_RUNS = 1024
_MAX_COMPARED_SERIES = 8
_COMPARED_VALUES = 64
# Runs with this many distinct values among those, or this many changes, do not agree by chance.
_MIN_DISTINCT = 12
_MIN_CHANGES = 24


def duplicate_run_warnings(
    series: Series, scenarios: np.ndarray | None = None
) -> tuple[WarningRecord, ...]:
    """Warns if two runs begin alike in each of the first few series.

    `scenarios` numbers each run's scenario. Runs of different scenarios may share a seed.
    """
    assert series.run_lengths is not None
    lengths = series.run_lengths[:_MAX_COMPARED_RUNS]
    count = min(int(lengths.min()), _COMPARED_VALUES)
    if len(lengths) < 2 or count < _MIN_DISTINCT or not series.count:
        return ()
    rows = min(series.count, _MAX_COMPARED_SERIES)
    heads = to_host(first_values(series, count, rows, len(lengths)))
    heads = np.nan_to_num(heads, posinf=0, neginf=0)
    # Beside series that differ between the runs, one that never does is a schedule or a clock.
    differs = (heads != heads[:, :1]).any(axis=(1, 2))
    heads = heads[differs] if differs.any() else heads
    by_run = heads.swapaxes(0, 1).reshape(len(lengths), -1)
    if scenarios is not None:
        by_run = np.column_stack([by_run, scenarios[: len(lengths)]])
    _, index, repeats = np.unique(by_run, return_index=True, return_counts=True, axis=0)
    for run, copies in zip(index[repeats > 1], repeats[repeats > 1], strict=True):
        steps = np.diff(heads[:, run])
        distinct = 1 + np.count_nonzero(np.diff(np.sort(heads[:, run])), axis=1)
        is_rich = (distinct >= _MIN_DISTINCT) | (np.count_nonzero(steps, axis=1) >= _MIN_CHANGES)
        # A counter is the same in every run, whatever the seeds.
        if (is_rich & ~np.isclose(steps, steps[:, :1], rtol=1e-3, atol=0).all(axis=1)).any():
            return (WarningRecord(Flag.DUPLICATE_RUNS, facts={"copies": int(copies)}),)
    return ()
