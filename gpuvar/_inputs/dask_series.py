"""Rows of a Dask array that is chunked along time, computed one time slice at a time."""

import bisect
import hashlib
import itertools
from collections import OrderedDict
from typing import Any

import numpy as np

from .._backends.device import to_host
from .._utils.optional import is_instance_of
from .._utils.type_aliases import Array
from .series import Series

# Dask chunks are joined into time slices of at least this many values.
_MIN_SLICE_VALUES = 2**19
# Two slices are cached for the values that are being read, and two for those a lag behind.
_MAX_CACHED_SLICES = 4


class DaskSeries(Series):
    """Every Dask chunk holds all the rows, so they are best read together.

    Only the task's thread reads them: on a Dask worker, no other can give up its slot to wait.
    """

    is_copied = True
    is_read_together = True

    def __init__(self, array: Any) -> None:
        self._array = array
        self._set_layout(array.shape, ())
        self.on_device = is_instance_of(array._meta, "cupy", "ndarray")
        self.device_ref = array if self.on_device else None
        self._edges = [0]
        for edge in itertools.accumulate(array.chunks[-1]):
            length = edge - self._edges[-1]
            if length * self.count >= _MIN_SLICE_VALUES or (length and edge == self.n):
                self._edges.append(edge)
        self._cache: OrderedDict[int, Series] = OrderedDict()
        self._digests: dict[int, bytes] = {}

    def _time_slice(self, i: int) -> Series:
        if i not in self._cache:
            if len(self._cache) == _MAX_CACHED_SLICES:
                self._cache.popitem(last=False)
            series = Series(self._array[..., self._edges[i] : self._edges[i + 1]]).computed()
            sample = to_host(series.take(0, series.count, slice(None, None, 1 + series.n // 64)))
            digest = hashlib.sha256(sample.tobytes()).digest()
            if self._digests.setdefault(i, digest) != digest:
                raise ValueError(
                    "x gave different values when a chunk was computed again, and a long series is "
                    "read more than once: seed its random numbers, or call x.persist() first"
                )
            self._cache[i] = series
        self._cache.move_to_end(i)
        return self._cache[i]

    def take(self, start: int, stop: int, times: slice = slice(None)) -> Array:
        begin, end, _ = times.indices(self.n)
        edges = self._edges
        parts = [
            self._time_slice(i).take(start, stop, slice(max(begin - edges[i], 0), end - edges[i]))
            for i in range(bisect.bisect_right(edges, begin) - 1, bisect.bisect_left(edges, end))
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
