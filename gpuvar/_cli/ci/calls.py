"""Passes lines of one shape to the library's public functions, and returns the results as rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._core.emit import collected_warnings
from ..._core.result import Estimate, data_of
from ..._estimands.mean import estimate
from ..._estimands.quantile import quantile
from ..._estimands.replications import across
from ..._mcmc.convergence import DEFAULT_QUANTILES, column_names
from ..._mcmc.rhat import MIN_DRAWS
from ..._mcmc.summary import summary
from ..._methods import Regenerative
from ..._utils.flags import Flag, Notice, WarningRecord
from .arguments import Request
from .lines import Line, ResultRow
from .messages import line_warnings

FIELDS = ("mean", "std_error", "low", "high", "ess")
Rows = list[ResultRow]  # one for each line of a batch


def stack(batch: Sequence[Line], attribute: str = "values") -> Any:
    """Returns the "values" or "weights" after the warm-up, in the shape (runs, lines, n).

    If the runs differ in length, the first of these axes is a list.
    """
    by_run = [
        [getattr(run, attribute)[run.warmup :] for run in runs]
        for runs in zip(*(line.runs for line in batch), strict=True)
    ]
    if len(by_run) == len(batch) == 1:  # A long column is not copied.
        return by_run[0][0][None, None]
    if len(set(batch[0].lengths)) == 1:
        return np.array(by_run, np.float64)
    return [np.array(arrays, np.float64) for arrays in by_run]


def _times(durations: Any) -> Any:
    """Returns the n + 1 times between which n values held, on a clock that skips dropped cells."""
    if isinstance(durations, list):
        return list(map(_times, durations))
    return np.insert(durations.cumsum(axis=-1, dtype=np.float64), 0, 0.0, axis=-1)


def _weighting(batch: Sequence[Line], request: Request) -> dict[str, Any]:
    if batch[0].runs[0].weights is None:
        return {}
    weights = stack(batch, "weights")
    return {"times": _times(weights)} if request.by_time else {"weights": weights}


def _rows(
    n: int, columns: Mapping[str, Any], is_constant: Any, records: Iterable[WarningRecord]
) -> Rows:
    table = np.array([np.ravel(column) for column in columns.values()]).T.tolist()
    rows = [
        ResultRow(n, dict(zip(columns, numbers, strict=True)), is_constant=constant)
        for numbers, constant in zip(table, np.ravel(is_constant).tolist(), strict=True)
    ]
    for record in records:
        for warning in line_warnings(record, len(rows)):
            rows[warning.position].add_warnings([warning])
    return rows


def result_rows(result: Estimate, records: Iterable[WarningRecord], level: float) -> Rows:
    """Returns a row for each series of a result, given the warnings of the call that made it."""
    with collected_warnings() as of_level:
        low, high = result.interval(level)
    columns = dict(
        zip(FIELDS, (result.value, result.std_error, low, high, result.ess), strict=True)
    )
    return _rows(result.n, columns, data_of(result).sum_sq == 0, [*records, *of_level])


def _estimate_rows(x: Any, request: Request, **keywords: Any) -> list[Rows]:
    """Returns the rows for each quantile, or for the mean."""
    keywords |= {"axis": -1, "backend": request.backend}
    with collected_warnings() as records:
        if not request.quantiles:
            return [result_rows(estimate(x, request.method, **keywords), records, request.level)]
        results = quantile(x, request.quantiles, request.method, **keywords)
    return [
        result_rows(result, [r for r in records if r.facts.get("p", p) == p], request.level)
        for p, result in zip(request.quantiles, results, strict=True)
    ]


def series_rows(batch: Sequence[Line], request: Request) -> list[Rows]:
    """Returns the rows for each quantile, or for the mean, of lines that have one run each."""
    weighting = {name: runs[0] for name, runs in _weighting(batch, request).items()}
    return _estimate_rows(stack(batch)[0], request, **weighting)


def _summary_quantiles(request: Request) -> Sequence[float]:
    has_none = request.quantiles or isinstance(request.method, Regenerative)
    return () if has_none else DEFAULT_QUANTILES


def chain_fields(request: Request) -> list[str]:
    """Returns the names of the metrics that only chains have."""
    return [name for name in column_names(_summary_quantiles(request)) if name not in FIELDS]


def _summary_rows(batch: Sequence[Line], chains: Any, request: Request) -> Rows:
    quantiles = _summary_quantiles(request)
    with collected_warnings() as collected:
        result = summary(
            chains,
            request.method,
            request.level,
            quantiles,
            axis=-1,
            chain_axis=0,
            backend=request.backend,
            weights=None if batch[0].runs[0].weights is None else stack(batch, "weights"),
        )
    # Longer chains do not help a variable that is not finite, so it is given its own advice.
    not_finite = result.flags & Flag.NOT_FINITE != 0
    records = [WarningRecord(Flag.NOT_FINITE, not_finite)]
    for record in collected:
        if record.cause is Notice.FLAGGED_VARIABLES:
            facts = {**record.facts, "name": np.array([line.name for line in batch], object)}
            record = WarningRecord(record.cause, record.mask & ~not_finite, facts)
        records.append(record)
    columns = {name: result[name] for name in column_names(quantiles)}
    return _rows(sum(batch[0].lengths), columns, result["sd"] == 0, records)


def chain_rows(batch: Sequence[Line], request: Request) -> list[Rows]:
    """Returns the rows for each quantile, or for the mean, with each line's chains pooled."""
    chains, has_summary = stack(batch), min(batch[0].lengths) >= MIN_DRAWS
    if has_summary and not (request.quantiles or request.by_time):
        return [_summary_rows(batch, chains, request)]
    by_estimand = _estimate_rows(chains, request, chain_axis=0, **_weighting(batch, request))
    if has_summary:
        for of_summary, *rows in zip(
            _summary_rows(batch, chains, request), *by_estimand, strict=True
        ):
            for row in rows:
                row.metrics = {**of_summary.metrics, **row.metrics}
                row.add_warnings(of_summary.warnings)
    return by_estimand


def replication_rows(batch: Sequence[Line], request: Request) -> list[Rows]:
    """Returns the rows for each quantile, or for the mean, from each line's replications."""
    with collected_warnings() as records:
        result = across(
            stack(batch), axis=-1, backend=request.backend, **_weighting(batch, request)
        )
    return [result_rows(result, records, request.level)]
