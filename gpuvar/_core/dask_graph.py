"""SeriesResults of a Dask array, as Dask arrays that share one task for each block of rows."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._inputs import as_series
from .._inputs.dask_series import DaskSeries
from .._inputs.series import Series
from .._utils.type_aliases import Array
from .evaluate import SeriesResults

# From some rows, and the place of the first in the whole array, to their findings.
Run = Callable[[Series, Sequence[int]], SeriesResults]


class _Task:
    """No dataclass, or Dask would look inside, and compute the long rows whole as an input."""

    def __init__(self, run: Run, blank: SeriesResults, long_rows: Array | None) -> None:
        self.run, self.blank, self.long_rows = run, blank, long_rows

    def __call__(self, block: Array, block_info: Any = None) -> Array:
        """Every array of a block's findings, side by side."""
        place = block_info[0]["array-location"][:-1]
        if self.long_rows is None:
            series = as_series(block, -1)
        else:
            series = DaskSeries(self.long_rows[tuple(slice(*ends) for ends in place)])
        found = self.run(series, [start for start, _ in place])
        if not found.is_like(self.blank):
            raise TypeError(
                "on a Dask array, a method cannot return an Interval or an Estimate by Auto(): "
                "compute the array first, or return (variance, dof)"
            )
        dofs = [  # a user's single dof may differ from block to block
            own.dof if like.has_one_dof else np.full_like(found.squares, own.dof)
            for own, like in zip(found.outcomes, self.blank.outcomes, strict=True)
        ]
        return np.stack(list(found.with_dofs(dofs).arrays()), axis=-1)


def lazy_findings(x: Array, run: Run, in_pieces: bool) -> SeriesResults:
    """Each task takes whole rows, or else reads them `in_pieces`."""
    import dask.array

    task = _Task(run, run(Series(np.zeros((0, x.shape[-1]))), ()), None)
    meta, inputs = x._meta.astype(np.float64), x
    if x.numblocks[-1] > 1 and in_pieces:
        task.long_rows = x
        inputs = dask.array.empty((*x.shape[:-1], 1), chunks=(*x.chunks[:-1], 1))
    elif x.numblocks[-1] > 1:
        inputs = x.rechunk({**dict.fromkeys(range(x.ndim - 1), "auto"), x.ndim - 1: -1})
    width = len(list(task.blank.arrays()))
    chunks, name = (*inputs.chunks[:-1], (width,)), f"estimate-{uuid.uuid4().hex}"
    table = inputs.map_blocks(task, chunks=chunks, meta=meta, name=name)
    columns = iter(range(width))
    return task.blank.map(lambda array: table[..., next(columns)].astype(array.dtype))
