"""Reading a diagnostic's input, and running the diagnostic on each series, on any backend."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _backends
from .._backends.device import to_host
from .._core.data import computing_on
from .._core.emit import emit_warnings
from .._core.map_rows import map_rows, rows_of
from .._inputs import as_series
from .._inputs.series import Series
from .._statistics.base import VALUES, AnyStatistic, Rows
from .._utils.arithmetic import underflows
from .._utils.flags import Flag, WarningRecord
from .._utils.type_aliases import Array
from .._utils.validation import thread_count


class RowResults(NamedTuple):
    """A diagnostic's results, on the host and in the shape of the batch axes."""

    columns: list[np.ndarray]  # An unusable series gets NaN, or -1 in a column of integers.
    is_usable: np.ndarray
    warnings: list[WarningRecord]  # about the input, and about the unusable series


def read_series(x: Any, axis: int | str | None, min_length: int, caller: str) -> Series:
    series = as_series(x, axis)
    if series.n < min_length:
        emit_warnings(series.input_warnings)  # The call ends here, perhaps due to a wrong axis.
        raise ValueError(f"{caller} needs at least {min_length} values in a series, not {series.n}")
    return series.computed()


def series_of(x: Any, axis: int | str | None, min_length: int, caller: str) -> Series:
    """Reads the series of a plot, and emits any warnings about how it was read."""
    series = read_series(x, axis, min_length, caller)
    emit_warnings(series.input_warnings)
    return series


def per_row(
    series: Series,
    diagnostic: Callable[[Rows], Sequence[Array]],
    backend_name: str,
    statistics: Sequence[AnyStatistic] = (VALUES,),
    threads: int | None = None,
) -> RowResults:
    """Runs a diagnostic that uses `statistics`, and returns columns with a value for each row."""

    def with_moments(rows: Rows) -> list[Array]:
        return [rows.mean, rows.sum_sq, *diagnostic(rows)]

    with computing_on(series.device_ref):
        backend = _backends.for_data(backend_name, series.on_device)
        if series.count:
            source = rows_of(series, backend.program(statistics, series.n), thread_count(threads))
            arrays = map_rows(with_moments, source)
        else:  # A row of zeros shows the number and types of the columns.
            zeros = Rows.from_values(backend.xp, backend.xp.zeros((1, series.n)))
            arrays = [array[:0] for array in with_moments(zeros)]
        mean, sum_sq, *columns = (to_host(array).reshape(series.shape) for array in arrays)
    not_finite, too_small = np.isnan(mean), underflows(sum_sq, series.n)
    is_usable = ~(not_finite | too_small)
    columns = [np.where(is_usable, c, np.nan if c.dtype.kind == "f" else -1)[()] for c in columns]
    records = [WarningRecord(Flag.NOT_FINITE, not_finite), WarningRecord(Flag.UNDERFLOW, too_small)]
    return RowResults(columns, is_usable, [*series.input_warnings, *records])
