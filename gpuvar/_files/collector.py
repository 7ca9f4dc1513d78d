"""Gathering the chosen columns a block at a time. Each may end early, but may not have gaps."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Sequence

import numpy as np

from .._core.data import EstimateData
from .._inputs.series import Series
from .._methods.base import TooShort
from .._stream.estimator import StreamEstimator
from .table import Column, FileError, Options, Streamed, Table

# Beyond so many values a table is streamed, unless it is so wide that a stream would keep as much.
_MOST_HELD, _WIDEST_STREAMED = 2**22, 2**10

Describe = Callable[[int, int], str]  # where a column's cell is in a block, and what it holds


class _Held:
    def __init__(self, width: int) -> None:
        self._values, self.n = np.empty((width, 0)), 0

    def add(self, values: np.ndarray) -> None:
        start, self.n = self.n, self.n + values.shape[1]
        if not start:
            self._values = values  # often the only part, and perhaps a memory map
            return
        if self.n > self._values.shape[1]:
            # Room that is never written to takes no memory, so grow in large steps.
            filled, order = self._values[:, :start], "F" if len(values) > _WIDEST_STREAMED else "C"
            self._values = np.empty((len(values), 4 * self.n), order=order)  # type: ignore[call-overload]
            self._values[:, :start] = filled
        self._values[:, start : self.n] = values

    def column(self, place: int, length: int) -> np.ndarray:
        return self._values[place, :length]

    def whole(self) -> np.ndarray:
        return self._values[:, : self.n]


class _Streaming:
    """It keeps the results wherever a column may have ended."""

    def __init__(self, stream: StreamEstimator, warmup: int) -> None:
        self._stream, self._warmup, self.n = stream, warmup, 0
        self._results: dict[int, EstimateData | None] = {}
        self._were_finite: np.ndarray | bool = True

    def _keep_results(self) -> None:
        n = self._warmup + self._stream.n
        if n not in self._results:
            self._results[n] = None
            with contextlib.suppress(TooShort):
                (self._results[n],) = self._stream.results()

    def add(self, values: np.ndarray) -> None:
        done, self.n = max(self._warmup - self.n, 0), self.n + values.shape[1]
        values, start = values[:, done:], 0
        if not values.size:
            return
        finite = np.isfinite(values)
        counts = finite.sum(axis=1)
        are_ending = self._were_finite & ~finite[:, -1] & (finite.argmin(axis=1) == counts)
        for end in np.unique(counts[are_ending]):
            self._add(values[:, start:end])
            self._keep_results()
            start = end
        self._add(values[:, start:])
        self._were_finite &= counts == values.shape[1]

    def _add(self, values: np.ndarray) -> None:
        self._stream.add(Series(values))

    def column(self, place: int, length: int) -> Streamed:
        self._keep_results()
        results = self._results.get(length, self._results[self._warmup + self._stream.n])
        n = max(length - self._warmup, 0)
        return Streamed(n, self._warmup, results if n else None, place)


class Collector:
    def __init__(
        self, names: Sequence[str], options: Options, table: Table, may_stream: bool = False
    ) -> None:
        self._names, self._options, self._table = names, options, table
        self._may_stream = may_stream and len(names) <= _WIDEST_STREAMED
        self._store: _Held | _Streaming = _Held(len(names))
        # For each column: its finite values, its NaNs and infinities, and where the former end.
        self._finite, self._nans, self._infinities, self._ends = np.zeros((4, len(names)), np.int64)
        self._first_gaps: dict[int, str] = {}
        self._has_gap = np.zeros(len(names), bool)

    @property
    def rows(self) -> int:
        return self._store.n

    def add(self, values: np.ndarray, is_empty: np.ndarray | None, describe: Describe) -> None:
        """`values` is (columns, rows), and NaN in the cells that are empty or hold no number."""
        finite, count = np.isfinite(values), values.shape[1]
        if not count:
            return
        if finite.all() and not self._first_gaps:
            self._finite += count
            self._ends[:] = self.rows + count
        else:
            self._count(
                values, finite, np.zeros_like(finite) if is_empty is None else is_empty, describe
            )
        self._store.add(values)
        new_stream, store = self._options.new_stream, self._store
        if (
            self._may_stream
            and new_stream
            and isinstance(store, _Held)
            and store.n * len(values) > _MOST_HELD
        ):
            warmup = self._table.warmup if self._options.warmup is None else self._options.warmup
            self._store = _Streaming(new_stream(), warmup)
            self._store.add(store.whole())

    def _count(
        self, values: np.ndarray, finite: np.ndarray, is_empty: np.ndarray, describe: Describe
    ) -> None:
        counts, gaps = finite.sum(axis=1), is_empty.argmax(axis=1)
        ends = np.where(counts > 0, values.shape[1] - finite[:, ::-1].argmax(axis=1), 0)
        is_new = is_empty.any(axis=1) & ~self._has_gap
        for place in np.flatnonzero(is_new).tolist():
            self._first_gaps[place] = describe(place, int(gaps[place]))
        resumes = (self._has_gap & (counts > 0)) | (is_new & (gaps < ends))
        if resumes.any() and not self._options.drop_missing:
            raise FileError(
                f"{self._first_gaps[int(resumes.argmax())]}, in mid-series. Use --missing drop to "
                "leave such cells out, or --column to choose other columns"
            )
        self._has_gap |= is_new
        self._finite += counts
        self._nans += (np.isnan(values) & ~is_empty).sum(axis=1)
        self._infinities += np.isinf(values).sum(axis=1)
        self._ends = np.where(counts > 0, self.rows + ends, self._ends)

    def _are_padded(self, others: Collection[int], longest: int) -> np.ndarray:
        """Those whose NaNs only fill them up to the length of another measure."""
        # An array has no other way to be short, but in text a lone last NaN is as likely a result.
        least = 1 if longest else 2
        longest = np.delete(self._ends, list(others)).max(initial=longest)
        is_tail = (self._finite == self._ends) & (self._ends > 0) & (self._ends < longest)
        return (
            is_tail & (self._nans >= least) & (self._infinities == 0) & (self._table.maker is None)
        )

    def finish(
        self, others: Collection[int] = (), unmeant: Collection[int] = (), longest: int = 0
    ) -> None:
        """Adds the columns to the table. The `others` are not measures.

        `longest` is the length of the table's longest measure, if that is gathered elsewhere.
        """
        table, drops = self._table, self._options.drop_missing
        are_padded = self._are_padded(others, longest) & (not drops)
        are_spoiled = (self._nans + self._infinities > 0) & ~are_padded & (not drops)
        lengths = np.where(are_spoiled, self._finite + self._nans + self._infinities, self._ends)
        shorter = []
        for place, (name, length) in enumerate(zip(self._names, lengths.tolist(), strict=True)):
            if not length:
                if place not in unmeant:
                    shorter.append(f"skipped column {name}, which holds no numbers")
                continue
            column = Column(name, self._store.column(place, length), place not in others)
            if drops and self._finite[place] < self.rows:
                shorter.append(f"left out {self.rows - self._finite[place]} cells of column {name}")
            elif are_padded[place]:
                column.warning = "end in NaN, which was taken for padding and left out"
            elif length < self.rows:
                shorter.append(f"{self._first_gaps[place]}, so it ends after {length} values")
            table.columns.append(column)
        table.notes += shorter[:50] + [f"and so for {len(shorter) - 50} more columns"] * (
            len(shorter) > 50
        )
