"""Running a diagnostic through `estimate`, for its chunks, backends and handling of bad rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._backends.device import to_host
from .._estimands.mean import estimate_series
from .._inputs import as_series
from .._inputs.series import Series
from .._methods.base import Method
from .._methods.plan import FormulaPlan, MethodResult, Plan
from .._statistics.base import VALUES, Rows, Statistic
from .._utils.type_aliases import Array
from .._utils.warnings import warn


class _Probe(Method):
    def __init__(
        self, function: Callable[[Rows], Mapping[str, Array]], statistics: Sequence[Statistic]
    ) -> None:
        self._made = FormulaPlan(
            statistics, lambda rows: MethodResult(rows.sum_sq, 1, details=function(rows))
        )

    def _plan(self, n: int) -> Plan:
        return self._made


def series_of(x: Any, axis: int | str | None, least: int, purpose: str) -> Series:
    series = as_series(x, axis)
    for caution in series.cautions:
        warn(caution)
    series.cautions = ()
    if series.n < least:
        raise ValueError(f"{purpose} needs at least {least} values in a series, not {series.n}")
    return series.computed()


def per_row(
    series: Series,
    function: Callable[[Rows], Mapping[str, Array]],
    backend: str,
    statistics: Sequence[Statistic] = (VALUES,),
    *,
    threads: int | None = None,
) -> dict[str, np.ndarray]:
    """The function's results, and "good". A row that is not usable gets NaN, or -1 for a count."""
    probe = _Probe(function, statistics)
    (found,) = estimate_series(series, [probe], backend, threads=threads)
    good = np.isfinite(to_host(found.long_run_variance))
    results = {name: to_host(value) for name, value in found.details.items()}
    return {"good": good} | {
        name: np.where(good, value, np.nan if value.dtype.kind == "f" else -1)[()]
        for name, value in results.items()
    }
