"""Rows of a Dask array that is chunked along time, computed a few chunks at a time."""

from __future__ import annotations

import bisect
import hashlib
import itertools
from collections import OrderedDict

import numpy as np

from .._backends.device import to_host
from .._utils.optional import is_instance_of
from .._utils.type_aliases import Array
from .series import Series

# A piece is whole chunks, with at least this many values. Two are kept for the values that are
# being read, and two for those a lag behind.
_PIECE_VALUES, _PIECES_KEPT = 2**19, 4


class DaskSeries(Series):
    """All its rows are in each chunk, so they are best read together.

    One thread reads them: on a Dask worker, only a task's own can give up its slot while it waits.
    """

    is_lazy, is_read_together = False, True

    def __init__(self, array: Array) -> None:
        self._array, self.on_device = array, is_instance_of(array._meta, "cupy", "ndarray")
        self._describe(array.shape, (), None)
        self._edges = [0]
        for edge in itertools.accumulate(array.chunks[-1]):
            length = edge - self._edges[-1]
            if length * self.count >= _PIECE_VALUES or (length and edge == self.n):
                self._edges.append(edge)
        self._kept: OrderedDict[int, Series] = OrderedDict()
        self._samples: dict[int, bytes] = {}

    @property
    def is_copied(self) -> bool:
        return True

    def _piece(self, number: int) -> Series:
        if number not in self._kept:
            if len(self._kept) == _PIECES_KEPT:
                self._kept.popitem(last=False)
            piece = Series(
                self._array[..., self._edges[number] : self._edges[number + 1]].compute()
            )
            some = to_host(piece.take(0, piece.count, slice(None, None, 1 + piece.n // 64)))
            sample = hashlib.sha256(some.tobytes()).digest()
            if self._samples.setdefault(number, sample) != sample:
                raise ValueError(
                    "x gave other values when a chunk was computed again, and a long row is read "
                    "more than once: seed its random numbers, or call x.persist() first"
                )
            self._kept[number] = piece
        self._kept.move_to_end(number)
        return self._kept[number]

    def take(self, start: int, stop: int, times: slice = slice(None)) -> Array:
        (first, end, _), edges = times.indices(self.n), self._edges
        numbers = range(bisect.bisect_right(edges, first) - 1, bisect.bisect_left(edges, end))
        parts = [
            self._piece(i).take(start, stop, slice(max(first - edges[i], 0), end - edges[i]))
            for i in numbers
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
