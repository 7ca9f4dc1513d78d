"""Gathers the chosen columns a block at a time. Each may end early, but may not have gaps."""

import contextlib
from collections.abc import Callable, Collection, Sequence

import numpy as np

from .._core.data import EstimateData
from .._inputs.series import Series
from .._methods.base import TooShort
from .._stream.estimator import StreamEstimator
from .table import MAX_LISTED, Column, FileError, Options, Streamed, Table

_MAX_VALUES_IN_MEMORY = 2**22  # a larger table is streamed, if the method allows that
_MAX_STREAMED_COLUMNS = 2**10  # the stream of a wider table would save no memory
MISSING_CELL_ADVICE = (
    "Use --missing drop to leave such cells out, or --column to choose other columns"
)

# From a cell's column and row in a block, it returns where the cell is and what it holds.
DescribeCell = Callable[[int, int], str]


class _InMemory:
    def __init__(self, width: int) -> None:
        self._buffer = np.empty((width, 0))
        self.n = 0

    def add(self, values: np.ndarray) -> None:
        start = self.n
        self.n += values.shape[1]
        if not start:
            self._buffer = values  # often the only block, and perhaps a memory map
            return
        if self.n > self._buffer.shape[1]:
            # Pages that are never written to take no memory, so grow in large steps.
            filled = self._buffer[:, :start]
            is_wide = len(values) > _MAX_STREAMED_COLUMNS
            self._buffer = np.empty((len(values), 4 * self.n), order="F" if is_wide else "C")
            self._buffer[:, :start] = filled
        self._buffer[:, start : self.n] = values

    def column(self, index: int, length: int) -> np.ndarray:
        return self._buffer[index, :length]

    def all_columns(self) -> np.ndarray:
        return self._buffer[:, : self.n]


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

    def column(self, index: int, length: int) -> Streamed:
        self._keep_results()
        results = self._results.get(length, self._results[self._warmup + self._stream.n])
        n = max(length - self._warmup, 0)
        return Streamed(n, self._warmup, results if n else None, index)


class Collector:
    def __init__(
        self, names: Sequence[str], options: Options, table: Table, *, may_stream: bool = False
    ) -> None:
        self._names, self._options, self._table = names, options, table
        self._may_stream = may_stream and len(names) <= _MAX_STREAMED_COLUMNS
        self._store: _InMemory | _Streaming = _InMemory(len(names))
        self._n_finite, self._n_nan, self._n_inf = np.zeros((3, len(names)), np.int64)
        self._lengths = np.zeros(len(names), np.int64)  # up to each column's last finite value
        self._first_gaps: dict[int, str] = {}  # describes each column's first empty cell
        self._has_gap = np.zeros(len(names), bool)

    @property
    def n_rows(self) -> int:
        return self._store.n

    def add(self, values: np.ndarray, is_empty: np.ndarray | None, describe: DescribeCell) -> None:
        """Adds a (columns, rows) block, which is NaN where a cell is empty or holds no number."""
        finite, count = np.isfinite(values), values.shape[1]
        if not count:
            return
        if finite.all() and not self._first_gaps:
            self._n_finite += count
            self._lengths[:] = self.n_rows + count
        else:
            is_empty = np.zeros_like(finite) if is_empty is None else is_empty
            self._count_cells(values, finite, is_empty, describe)
        store, new_stream = self._store, self._options.new_stream
        store.add(values)
        is_large = store.n * len(values) > _MAX_VALUES_IN_MEMORY
        if is_large and self._may_stream and new_stream and isinstance(store, _InMemory):
            warmup = self._table.warmup if self._options.warmup is None else self._options.warmup
            self._store = _Streaming(new_stream(), warmup)
            self._store.add(store.all_columns())

    def _count_cells(
        self, values: np.ndarray, finite: np.ndarray, is_empty: np.ndarray, describe: DescribeCell
    ) -> None:
        """Updates the counts, and refuses a column that continues after an empty cell."""
        counts, first_empty = finite.sum(axis=1), is_empty.argmax(axis=1)
        lengths = np.where(counts > 0, values.shape[1] - finite[:, ::-1].argmax(axis=1), 0)
        has_new_gap = is_empty.any(axis=1) & ~self._has_gap
        for i in np.flatnonzero(has_new_gap).tolist():
            self._first_gaps[i] = describe(i, int(first_empty[i]))
        resumes = (self._has_gap & (counts > 0)) | (has_new_gap & (first_empty < lengths))
        if resumes.any() and not self._options.drop_missing:
            gap = self._first_gaps[int(resumes.argmax())]
            raise FileError(f"{gap}, but the series continues after it. {MISSING_CELL_ADVICE}")
        self._has_gap |= has_new_gap
        self._n_finite += counts
        self._n_nan += (np.isnan(values) & ~is_empty).sum(axis=1)
        self._n_inf += np.isinf(values).sum(axis=1)
        self._lengths = np.where(counts > 0, self.n_rows + lengths, self._lengths)

    def _are_padded(self, non_measures: Collection[int], longest: int) -> np.ndarray:
        """Marks the columns whose NaNs only pad them to the length of a longer measure."""
        # An array can be short in no other way, but in text a lone last NaN is as likely a result.
        min_nans = 1 if longest else 2
        lengths = self._lengths
        longest = np.delete(lengths, list(non_measures)).max(initial=longest)
        ends_early = (self._n_finite == lengths) & (lengths > 0) & (lengths < longest)
        ends_in_nans = (self._n_nan >= min_nans) & (self._n_inf == 0)
        return ends_early & ends_in_nans & (self._table.dialect_name is None)

    def finish(
        self, non_measures: Collection[int] = (), unnamed: Collection[int] = (), longest: int = 0
    ) -> None:
        """Adds the columns to the table. An `unnamed` one with no numbers is skipped silently.

        `longest` is the length of the table's longest measure, if that is collected elsewhere.
        """
        drops = self._options.drop_missing
        n_not_finite = self._n_nan + self._n_inf
        are_padded = self._are_padded(non_measures, longest) & (not drops)
        keep_not_finite = (n_not_finite > 0) & ~are_padded & (not drops)
        lengths = np.where(keep_not_finite, self._n_finite + n_not_finite, self._lengths)
        notes = []
        for i, (name, length) in enumerate(zip(self._names, lengths.tolist(), strict=True)):
            if not length:
                if i not in unnamed:
                    notes.append(f"skipped column {name}, which holds no numbers")
                continue
            column = Column(name, self._store.column(i, length), is_measure=i not in non_measures)
            if drops and self._n_finite[i] < self.n_rows:
                notes.append(f"left out {self.n_rows - self._n_finite[i]} cells of column {name}")
            elif are_padded[i]:
                column.warning = "end in NaN, which was taken for padding and left out"
            elif length < self.n_rows:
                notes.append(f"{self._first_gaps[i]}, so the series ends after {length} values")
            self._table.columns.append(column)
        if len(notes) > MAX_LISTED:
            notes[MAX_LISTED:] = [f"similar notes apply to {len(notes) - MAX_LISTED} more columns"]
        self._table.notes += notes
