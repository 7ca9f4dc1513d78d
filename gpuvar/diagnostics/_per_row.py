"""Running a diagnostic on each series, on any backend."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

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


def series_of(x: Any, axis: int | str | None, least: int, purpose: str) -> Series:
    series = as_series(x, axis)
    emit_warnings(series.input_warnings)
    if series.n < least:
        raise ValueError(f"{purpose} needs at least {least} values in a series, not {series.n}")
    return series.computed()


def per_row(
    series: Series,
    function: Callable[[Rows], Mapping[str, Array]],
    backend: str,
    statistics: Sequence[AnyStatistic] = (VALUES,),
    *,
    threads: int | None = None,
) -> dict[str, np.ndarray]:
    """The function's results, and "good". A row that is not usable gets NaN, or -1 for a count."""
    names: dict[str, None] = {}

    def columns(rows: Rows) -> list[Array]:
        results = function(rows)
        names.update(dict.fromkeys(results))
        return [rows.mean, rows.sum_sq, *results.values()]

    with computing_on(series.device_ref):
        engine = _backends.for_data(backend, series.on_device)
        if series.count:
            source = rows_of(series, engine.program(statistics, series.n), thread_count(threads))
            arrays = map_rows(columns, source)
        else:  # A row of zeros shows which arrays there are.
            arrays = [
                a[:0] for a in columns(Rows.from_values(engine.xp, engine.xp.zeros((1, series.n))))
            ]
        mean, sum_sq, *values = (to_host(array).reshape(series.shape) for array in arrays)
    flags = {Flag.NOT_FINITE: np.isnan(mean), Flag.UNDERFLOW: underflows(sum_sq, series.n)}
    emit_warnings([WarningRecord(flag, mask) for flag, mask in flags.items()], series.axes)
    good, results = ~np.logical_or(*flags.values()), dict(zip(names, values, strict=True))
    return {"good": good} | {
        name: np.where(good, value, np.nan if value.dtype.kind == "f" else -1)[()]
        for name, value in results.items()
    }
