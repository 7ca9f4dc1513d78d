"""Computes the results of the output's lines, in batches of lines that have one shape."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..._core.data import EstimateData
from ..._core.engine import estimate_series
from ..._core.flags import flag_masks, records_for
from ..._core.intervals import confidence_bounds
from ..._core.options import CallOptions
from ..._core.pooling import MANY_CHAINS
from ..._estimands.base import Estimand, evaluate_estimand
from ..._estimands.order_statistics import sort_series
from ..._estimands.quantile import quantile_estimand
from ..._estimands.replication_checks import first_counter, lie_apart
from ..._files.table import Streamed
from ..._inputs.series import Series
from ..._mcmc import convergence
from ..._mcmc.rhat import MIN_DRAWS
from ..._methods import Classical, Regenerative
from ..._methods.base import Method, TooShort, plan_for
from ..._utils.flags import Flag, Notice, WarningRecord
from ..._utils.validation import thread_count
from ...diagnostics._warmup import MSER_BATCH_SIZE, mser_drops
from .arguments import Request
from .lines import Line, ResultRow, Run
from .messages import NO_WEIGHT, TOO_SHORT, LineWarning, line_warnings, text_warning

FIELDS = ("mean", "std_error", "low", "high", "ess")
_MAX_THREADS = 4  # Each thread holds a batch in memory.
_MAX_BATCH_VALUES = 2**21  # This is 16 MB of float64.


def _batches(lines: Sequence[Line]) -> Iterator[list[Line]]:
    """Yields lines that have the same number and length of runs, as many as fit in a batch."""
    by_shape = defaultdict(list)
    for line in lines:
        by_shape[len(line.runs), line.runs[0].n].append(line)
    for (runs, n), alike in by_shape.items():
        size = max(1, _MAX_BATCH_VALUES // max(runs * n, 1))
        yield from (alike[start : start + size] for start in range(0, len(alike), size))


def _stack(batch: Sequence[Line], attribute: str) -> np.ndarray:
    """Returns the runs' "values" or "weights" after the warm-up, in the shape (lines, runs, n)."""
    arrays = [getattr(run, attribute)[run.warmup :] for line in batch for run in line.runs]
    stacked = arrays[0] if len(arrays) == 1 else np.array(arrays, dtype=np.float64)
    return stacked.reshape(len(batch), len(batch[0].runs), len(arrays[0]))


def _mser_warmups(values: np.ndarray, request: Request) -> np.ndarray:
    """Returns the longest warm-up among each line's runs. A run too short for MSER is all lost."""
    count, _, n = values.shape
    if n < 2 * MSER_BATCH_SIZE:
        return np.full(count, n)
    warmups = np.zeros(count, dtype=int)
    is_finite = np.isfinite(values).all(axis=(1, 2))
    if is_finite.any():
        series = Series(values if is_finite.all() else values[is_finite])
        (drops,) = mser_drops(
            series, MSER_BATCH_SIZE, guarded=True, backend=request.backend
        ).columns
        warmups[is_finite] = drops.max(axis=1, initial=0)
    return warmups


def drop_warmup(lines: Sequence[Line], request: Request) -> None:
    """Adds a fraction of each run, or MSER's choice, to any warm-up that the file itself marks."""
    if isinstance(request.warmup, Fraction):
        for line in lines:
            for run in line.runs:
                run.warmup += int(run.n * request.warmup)
    elif request.warmup == "auto":
        for batch in _batches([line for line in lines if line.is_measure]):
            warmups = _mser_warmups(_stack(batch, "values"), request).tolist()
            for line, warmup in zip(batch, warmups, strict=True):
                for run in line.runs:
                    run.warmup += warmup


def _result_rows(
    data: EstimateData,
    level: float,
    mixing_metrics: Mapping[str, np.ndarray] = {},
    mixing_warnings: Sequence[WarningRecord] = (),
) -> list[ResultRow]:
    """Returns a row for each series of the result."""
    low, high, level_warnings = confidence_bounds(data, level)
    ess = data.ess()
    arrays = data.point_estimate, data.std_error(), low, high, ess
    columns = {**mixing_metrics, **dict(zip(FIELDS, arrays, strict=True))}
    table = np.array([np.ravel(column) for column in columns.values()]).T.tolist()
    rows = [
        ResultRow(data.n, dict(zip(columns, numbers, strict=True)), is_constant=is_constant)
        for numbers, is_constant in zip(table, np.ravel(data.sum_sq == 0).tolist(), strict=True)
    ]
    # The ESS is passed as an array, or it would be computed again for each flagged series.
    records = records_for(data.with_flags({}, ess=ess), flag_masks(data)[0])
    for record in (*records, *level_warnings, *mixing_warnings):
        for warning in line_warnings(record):
            rows[warning.position].warnings += (warning,)
    return rows


def _estimate(batch: Sequence[Line], values: np.ndarray, request: Request) -> list[EstimateData]:
    """Returns the result for each quantile, or for the mean, with each line's runs pooled."""
    series, count = Series(values), len(batch)
    options = CallOptions([request.method], request.backend)
    one_thread = options._replace(threads=1)
    estimands = [Estimand(series)]
    if batch[0].runs[0].weights is not None:
        # A line's chains share one weighted mean, so they are joined for it and then split again.
        weights = _stack(batch, "weights").reshape(count, -1)
        mean = weighted_mean(Series(values.reshape(count, -1)), weights, None, -1, one_thread)
        chains = Series(mean.influence_series.take(0, count).reshape(values.shape))
        estimands = [replace(mean, influence_series=chains)]
    elif request.quantiles:
        sorted_values = sort_series(series, threads=1, chains=values.shape[1])
        estimands = [quantile_estimand(series, sorted_values, p) for p in request.quantiles]
        options = one_thread
    return [evaluate_estimand(estimand, options, chain_axis=1)[0] for estimand in estimands]


def _summary_quantiles(request: Request) -> Sequence[float]:
    has_none = request.quantiles or isinstance(request.method, Regenerative)
    return () if has_none else convergence.DEFAULT_QUANTILES


def chain_fields(request: Request) -> list[str]:
    """Returns the names of the metrics that only chains have."""
    names = convergence.column_names(_summary_quantiles(request))
    return [name for name in names if name not in FIELDS]


def _chain_rows(
    batch: Sequence[Line], values: np.ndarray, request: Request, variables: int
) -> list[list[ResultRow]]:
    """Returns the batch's rows for each quantile, or for the mean, with the metrics of mixing."""
    _, chains, n = values.shape
    pooled, metrics = convergence.chain_metrics(
        values,
        request.method,
        request.level,
        _summary_quantiles(request),
        request.backend,
        variables,
    )
    mixing = convergence.assess_mixing(metrics, chains, n, variables)
    # A small fit always has few effective draws, and its intervals allow for that.
    is_large = chains * n >= 4 * convergence.enough_draws(chains)
    is_high = mixing.rhat_is_high if is_large else mixing.rhat_is_beyond_chance
    # Many short chains have a high R-hat even when each starts in the target distribution.
    is_informative = chains < MANY_CHAINS or n >= convergence.enough_draws(1)
    warnings = [
        WarningRecord(Flag.HIGH_RHAT, is_high & is_informative, metrics),
        WarningRecord(Flag.LOW_ESS, mixing.has_few_draws & is_large, metrics),
    ]
    shown = {name: metrics[name] for name in chain_fields(request)}
    results = _estimate(batch, values, request) if request.quantiles else [pooled]
    return [_result_rows(data, request.level, shown, warnings) for data in results]


def _mark_unusable(line: Line, n: int, request: Request, why_short: str = "") -> None:
    """Gives a line rows with no numbers. Unless it is too short, the cause is a lack of weight."""
    warning = text_warning(TOO_SHORT, why_short) if why_short else LineWarning(NO_WEIGHT)
    line.rows = [ResultRow(n, warnings=(warning,), why_short=why_short)] * request.rows_per_line


def _is_weightless(run: Run) -> bool:
    return run.weights is not None and not run.weights[run.warmup :].any()


def _why_short(method: Method, n: int) -> str:
    try:
        plan_for(method, n)
    except TooShort as error:
        return str(error)
    return ""


def estimate_lines(lines: Sequence[Line], request: Request, are_chains: bool) -> None:
    """Fills in the rows of lines that are single series, or sets of chains."""
    why_short = functools.cache(functools.partial(_why_short, request.method))
    streamed_rows: dict[int, list[ResultRow]] = {}  # by table, whose columns share one result
    for line in lines:
        run = line.runs[0]
        if reason := why_short(run.n):
            if request.warmup is not None and run.warmup:
                reason = f"{request.warmup_option} leaves too few values: drop fewer"
            _mark_unusable(line, len(line.runs) * run.n, request, reason)
        elif all(map(_is_weightless, line.runs)):
            _mark_unusable(line, len(line.runs) * run.n, request)
        elif isinstance(streamed := run.column.values, Streamed):
            assert streamed.results is not None  # It is None only if the run is too short.
            if id(streamed.results) not in streamed_rows:
                streamed_rows[id(streamed.results)] = _result_rows(streamed.results, request.level)
            line.rows = [streamed_rows[id(streamed.results)][streamed.column_index]]

    def estimate_batch(batch: list[Line]) -> None:
        run, values = batch[0].runs[0], _stack(batch, "values")
        try:
            if are_chains and run.weights is None and run.n >= MIN_DRAWS:
                by_estimand = _chain_rows(batch, values, request, variables=len(lines))
            else:
                results = _estimate(batch, values, request)
                by_estimand = [_result_rows(data, request.level) for data in results]
        except ValueError as error:
            raise ValueError(f"{run.table.source}: column {batch[0].name}: {error}") from None
        for line, *rows in zip(batch, *by_estimand, strict=True):
            line.rows = rows

    # A long column is a batch by itself, and one series keeps only one core busy.
    with ThreadPoolExecutor(min(thread_count(None), _MAX_THREADS)) as pool:
        list(pool.map(estimate_batch, _batches([line for line in lines if not line.rows])))


@np.errstate(all="ignore")
def _point_estimates(run: Run, quantiles: Sequence[float]) -> np.ndarray:
    values = run.values[run.warmup :].astype(np.float64, copy=False)
    if quantiles:
        return np.quantile(values, quantiles) + (0.0 if np.isfinite(values).all() else np.nan)
    if run.weights is None:
        return values.mean(keepdims=True)
    # The first value is the pivot, so that a constant comes out exactly.
    offset = np.average(values - values[0], weights=run.weights[run.warmup :], keepdims=True)
    return values[0] + offset


@np.errstate(all="ignore")
def _replication_warning(runs: Sequence[Run]) -> WarningRecord | None:
    """Returns a warning if columns that were taken for replications do not look like them."""
    series = [run.values[run.warmup :] for run in runs]
    if (counter := first_counter(series)) is not None:
        facts = {"counter": runs[counter].column.name}
        return WarningRecord(Notice.COUNTER_AMONG_RUNS, facts=facts)
    if min(map(len, series)) < 2:
        return None
    means = np.array([values.mean(dtype=np.float64) for values in series])
    variances = np.array([(values - np.float64(values[0])).var(ddof=1) for values in series])
    return WarningRecord(Flag.NOT_REPLICATIONS) if lie_apart(means, variances) else None


def estimate_across(lines: Sequence[Line], request: Request) -> None:
    """Fills in the rows of lines whose runs are independent replications."""
    by_count = defaultdict(list)
    for line in lines:
        count = len(line.runs)
        if count < 2:
            advice = "give more files, or name the column that numbers them with --group"
            _mark_unusable(
                line, count, request, f"--across needs at least 2 replications: {advice}"
            )
        elif not all(run.n for run in line.runs):
            advice = "" if request.warmup is None else f" after {request.warmup_option}: drop fewer"
            _mark_unusable(line, count, request, f"a replication has no values{advice}")
        elif any(map(_is_weightless, line.runs)):
            _mark_unusable(line, count, request)
        else:
            by_count[count].append(line)
            if line.name == "across" and (record := _replication_warning(line.runs)):
                line.warnings += tuple(line_warnings(record))
    for batch in by_count.values():
        points = [[_point_estimates(run, request.quantiles) for run in line.runs] for line in batch]
        series = Series(np.transpose(points, (0, 2, 1)))  # (lines, estimands, replications)
        (data,) = estimate_series(series, [Classical()], request.backend)
        rows, size = _result_rows(data, request.level), request.rows_per_line
        for i, line in enumerate(batch):
            line.rows = rows[i * size : (i + 1) * size]
