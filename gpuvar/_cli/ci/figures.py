"""The figures of the output's lines, worked out in batches of one shape."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._core.engine import estimate_series
from ..._core.pooling import MANY_CHAINS
from ..._core.result import Estimate
from ..._estimands.replications import first_counter, lie_apart
from ..._files.table import Streamed
from ..._inputs.series import Series
from ..._mcmc import rhat as _rhat
from ..._mcmc.convergence import column_names, enough_draws
from ..._methods import Classical, Regenerative
from ..._methods.base import Method, TooShort, plan_for
from ..._utils.validation import thread_count
from .arguments import Request
from .lines import Line, Run

FIELDS = ("mean", "std_error", "low", "high", "ess")
_MOST_THREADS, _VALUES_AT_ONCE, _LEAST_FOR_AUTO = 4, 2**21, 10
_HIGH_RHAT = "have a high R-hat, so their chains may not have mixed"
_FEW_DRAWS = "have few effective draws, so their errors are themselves uncertain"
_NO_WEIGHT = "have no weight, or span no time, so their results are NaN"


@dataclasses.dataclass(slots=True)
class ResultRow:
    """To one line, for its mean or for one quantile."""

    n: int
    figures: Mapping[str, float] = dataclasses.field(default_factory=dict)  # the others are NaN
    warnings: tuple[str, ...] = ()
    is_constant: bool = False
    why_short: str = ""

    @property
    def is_usable(self) -> bool:
        return not math.isnan(self.figures.get("mean", math.nan))


Answers = list[list[ResultRow]]  # for each line, those to each quantile, or the one to its mean


class _Batch(NamedTuple):
    numbers: list[int]  # of its lines
    values: np.ndarray  # (lines, runs, n)
    weights: np.ndarray | None


def _stacked(rows: Sequence[np.ndarray], lines: int) -> np.ndarray:
    x = rows[0] if len(rows) == 1 else np.array(rows, dtype=np.float64)
    return x.reshape(lines, len(rows) // lines, len(rows[0]))


def _batch(lines: Sequence[Line], numbers: list[int]) -> _Batch:
    runs = [run for i in numbers for run in lines[i].runs]
    weights = [run.weights[run.warmup :] for run in runs if run.weights is not None]
    values = _stacked([run.values[run.warmup :] for run in runs], len(numbers))
    return _Batch(numbers, values, _stacked(weights, len(numbers)) if weights else None)


def _alike(lines: Sequence[Line], numbers: Sequence[int]) -> Iterator[list[int]]:
    """The numbers of lines of one shape, as many as should be held at once."""
    by_shape = defaultdict(list)
    for i in numbers:
        by_shape[len(lines[i].runs), lines[i].runs[0].n].append(i)
    for (runs, n), own in by_shape.items():
        size = max(1, _VALUES_AT_ONCE // max(runs * n, 1))
        yield from (own[start : start + size] for start in range(0, len(own), size))


def drop_warmup(lines: Sequence[Line], question: Request) -> None:
    """A share, or MSER's cut, comes after any warm-up that the file's maker marked."""
    if isinstance(question.warmup, Fraction):
        for run in (run for line in lines for run in line.runs):
            run.warmup += int(run.n * question.warmup)
    if question.warmup != "auto":
        return
    from ...diagnostics import mser

    for numbers in _alike(lines, [i for i, line in enumerate(lines) if line.is_measure]):
        values = _batch(lines, numbers).values
        are_finite, n = np.isfinite(values).all(axis=(1, 2)), values.shape[2]
        cuts = np.full(len(numbers), n if n < _LEAST_FOR_AUTO else 0)
        if n >= _LEAST_FOR_AUTO and are_finite.any():
            usable = values if are_finite.all() else values[are_finite]
            drops = mser(usable, guarded=True, axis=-1, backend=question.backend).drop
            cuts[are_finite] = drops.max(axis=1, initial=0)
        for i, cut in zip(numbers, cuts.tolist(), strict=True):
            for run in lines[i].runs:
                run.warmup += cut


def _answers(
    result: Estimate,
    level: float,
    more: Mapping[str, np.ndarray] | None = None,
    doubts: Mapping[str, np.ndarray] | None = None,
) -> list[ResultRow]:
    """One for each of the result's series."""
    columns = result.mean, result.std_error, *result.interval(level), result.ess
    figures = dict(more or {}) | dict(zip(FIELDS, columns, strict=True))
    rows = np.array([np.ravel(column) for column in figures.values()]).T.tolist()
    are_constant = np.ravel(result._findings.squares == 0).tolist()
    answers = [
        ResultRow(result.n, dict(zip(figures, row, strict=True)), (), is_constant)
        for row, is_constant in zip(rows, are_constant, strict=True)
    ]
    for text, mask in (result._doubts() | dict(doubts or {})).items():
        advice = " (--missing drop leaves such values out)" * (text == NOT_FINITE)
        for i in np.flatnonzero(mask):
            answers[i].warnings += (text + advice,)
    return answers


def _weighted_means(values: np.ndarray, weights: np.ndarray, question: Request) -> Estimate:
    """The chains of a line share one mean, about which their errors are found."""
    lines, backend = len(values), question.backend
    given = weighted(
        Series(values.reshape(lines, -1)), weights.reshape(lines, -1), None, -1, backend, 1
    )
    chains = Series(given.series.take(0, lines).reshape(values.shape))
    (each,) = estimate_series(chains, [question.method], backend, warns=False)
    with np.errstate(all="ignore"):
        return about_points(each._combined(1), given)


def _results(batch: _Batch, question: Request) -> list[Estimate]:
    series, methods, backend = Series(batch.values), [question.method], question.backend
    if batch.weights is not None:
        return [_weighted_means(batch.values, batch.weights, question)]
    if not question.quantiles:
        return [estimate_series(series, methods, backend, warns=False)[0]._combined(1)]
    ranked = ranked_values(series, batch.values.shape[1], 1)
    return [
        quantile_estimates(series, ranked, p, methods, backend, 1)[0] for p in question.quantiles
    ]


def _of_series(batch: _Batch, question: Request) -> list[list[ResultRow]]:
    return [_answers(result, question.level) for result in _results(batch, question)]


def _summary_quantiles(question: Request) -> Sequence[float]:
    return () if question.quantiles or isinstance(question.method, Regenerative) else QUANTILES


def chain_fields(question: Request) -> list[str]:
    return [name for name in column_names(_summary_quantiles(question)) if name not in FIELDS]


def _of_chains(batch: _Batch, question: Request, variables: int) -> list[list[ResultRow]]:
    _, chains, n = batch.values.shape
    if batch.weights is not None or n < _rhat.MIN_DRAWS:
        return _of_series(batch, question)
    asked = question.method, question.level, _summary_quantiles(question), question.backend
    pooled, figures = chain_figures(batch.values, *asked, variables)
    mixing = judge(figures, chains, n, variables)
    # A small fit cannot but have few effective draws, and its intervals allow for that.
    is_large = chains * n >= 4 * enough_draws(chains)
    is_high = mixing.is_high if is_large else mixing.is_beyond_chance
    # Many short chains have a high R-hat even when each starts in the target.
    is_telling = chains < MANY_CHAINS or n >= enough_draws(1)
    doubts = {
        _HIGH_RHAT: is_high & is_telling,
        _FEW_DRAWS: mixing.has_few_draws & is_large,
    }
    more = {name: figures[name] for name in chain_fields(question)}
    results = _results(batch, question) if question.quantiles else [pooled]
    return [_answers(result, question.level, more, doubts) for result in results]


def _too_short(n: int, reason: str) -> ResultRow:
    return ResultRow(n, warnings=(f"are too short for results: {reason}",), why_short=reason)


def _is_weightless(run: Run) -> bool:
    return run.weights is not None and not run.weights[run.warmup :].any()


def _why_short(method: Method, n: int) -> str:
    try:
        plan_for(method, n)
    except TooShort as error:
        return str(error)
    return ""


def _lacking(line: Line, question: Request, why_short: Callable[[int], str]) -> ResultRow | None:
    """The answer to a line that can have no figures."""
    first, count = line.runs[0], len(line.runs)
    if reason := why_short(first.n):
        if question.warmup is not None and first.warmup:
            reason = f"{question.warmup_flag} leaves too few values: drop fewer"
        return _too_short(count * first.n, reason)
    is_weightless = all(map(_is_weightless, line.runs))
    return ResultRow(count * first.n, warnings=(_NO_WEIGHT,)) if is_weightless else None


def _in_batches(
    lines: Sequence[Line],
    question: Request,
    find: Callable[[_Batch, Request], list[list[ResultRow]]],
) -> Answers:
    answers: dict[int, list[ResultRow]] = {}
    streamed = functools.cache(lambda results: _answers(results, question.level))
    why_short = functools.cache(functools.partial(_why_short, question.method))
    for i, line in enumerate(lines):
        if lacking := _lacking(line, question, why_short):
            answers[i] = [lacking] * max(len(question.quantiles), 1)
        elif isinstance(values := line.runs[0].values, Streamed):
            answers[i] = [streamed(values.results)[values.place]]

    def work(numbers: list[int]) -> Iterator[tuple[int, list[ResultRow]]]:
        try:
            found = find(_batch(lines, numbers), question)
        except ValueError as error:
            line = lines[numbers[0]]
            raise ValueError(f"{line.runs[0].table.source}: column {line.name}: {error}") from None
        return zip(numbers, map(list, zip(*found, strict=True)), strict=True)

    batches = list(_alike(lines, [i for i in range(len(lines)) if i not in answers]))
    # A long column is a batch of its own, and one row keeps only one core busy.
    with ThreadPoolExecutor(min(thread_count(None), _MOST_THREADS)) as pool:
        for found in pool.map(work, batches):
            answers.update(found)
    return [answers[i] for i in range(len(lines))]


def of_series(lines: Sequence[Line], question: Request) -> Answers:
    return _in_batches(lines, question, _of_series)


def of_chains(lines: Sequence[Line], question: Request) -> Answers:
    return _in_batches(lines, question, functools.partial(_of_chains, variables=len(lines)))


@np.errstate(all="ignore")
def _points(run: Run, quantiles: Sequence[float]) -> np.ndarray:
    values = run.values[run.warmup :].astype(np.float64, copy=False)
    if quantiles:
        return np.quantile(values, quantiles) + (0.0 if np.isfinite(values).all() else np.nan)
    if run.weights is None:
        return values.mean(keepdims=True)
    # About its first value, so that a constant comes out exactly.
    offset = np.average(values - values[0], weights=run.weights[run.warmup :], keepdims=True)
    return values[0] + offset


@np.errstate(all="ignore")
def _unlike(runs: Sequence[Run]) -> tuple[str, ...]:
    """A warning, if columns that were taken for replications do not look like them."""
    series, advice = [run.values[run.warmup :] for run in runs], "; choose them with --column"
    if (counter := first_counter(series)) is not None:
        return (f"{COUNTS} ({runs[counter].column.name}){advice}",)
    if min(map(len, series)) < 2:
        return ()
    means = np.array([values.mean(dtype=np.float64) for values in series])
    variances = np.array([(values - np.float64(values[0])).var(ddof=1) for values in series])
    return (APART + advice,) if lie_apart(means, variances) else ()


def _lacking_replications(line: Line, question: Request) -> ResultRow | None:
    count = len(line.runs)
    if count < 2:
        advice = "give more files, or name the column that numbers them with --group"
        return _too_short(count, f"--across needs at least 2 replications: {advice}")
    if not all(run.n for run in line.runs):
        advice = f" after {question.warmup_flag}: drop fewer" * (question.warmup is not None)
        return _too_short(count, f"a replication has no values{advice}")
    return ResultRow(count, warnings=(_NO_WEIGHT,)) if any(map(_is_weightless, line.runs)) else None


def of_replications(lines: Sequence[Line], question: Request) -> Answers:
    answers: dict[int, list[ResultRow]] = {}
    by_count, asked = defaultdict(list), max(len(question.quantiles), 1)
    for i, line in enumerate(lines):
        if lacking := _lacking_replications(line, question):
            answers[i] = [lacking] * asked
            continue
        by_count[len(line.runs)].append(i)
        if line.name == "across":
            line.warnings += _unlike(line.runs)
    for numbers in by_count.values():
        points = [[_points(run, question.quantiles) for run in lines[i].runs] for i in numbers]
        series = Series(np.transpose(points, (0, 2, 1)))
        (result,) = estimate_series(series, [Classical()], question.backend, warns=False)
        found = _answers(result, question.level)
        answers |= {i: found[k * asked : (k + 1) * asked] for k, i in enumerate(numbers)}
    return [answers[i] for i in range(len(lines))]
