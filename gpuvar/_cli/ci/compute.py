"""Drops the warm-up, sets aside the lines that can have no result, and batches the others."""

import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np

from ..._core.flags import warning_records
from ..._core.result import Estimate
from ..._files.table import Streamed
from ..._methods.base import Method, TooShort, plan_for
from ..._utils.collected_warnings import collected_warnings
from ..._utils.validation import thread_count
from ...diagnostics._warmup import MSER_BATCH_SIZE, mser
from . import calls
from .arguments import Request
from .lines import Line, ResultRow, Run
from .messages import NO_WEIGHT, TOO_SHORT, LineWarning, text_warning

_MAX_THREADS = 4  # Each thread holds a batch in memory.
_MAX_BATCH_VALUES = 2**21  # This is 16 MB of float64.


def _grouped(lines: Iterable[Line], key: Callable[[Line], Hashable]) -> Iterable[list[Line]]:
    groups = defaultdict(list)
    for line in lines:
        groups[key(line)].append(line)
    return groups.values()


def _batches(lines: Iterable[Line]) -> Iterator[list[Line]]:
    """Yields lines whose runs have the same lengths, as many as fit in a batch."""
    for alike in _grouped(lines, lambda line: line.lengths):
        size = max(1, _MAX_BATCH_VALUES // max(sum(alike[0].lengths), 1))
        yield from (alike[start : start + size] for start in range(0, len(alike), size))


def _judged_together(lines: Iterable[Line]) -> Iterable[list[Line]]:
    """Groups a scenario's lines of one shape, since a call's tests allow for all its series.

    Counters go by themselves, or they would hide that a sampler never moved.
    """
    return _grouped(lines, lambda line: (line.source, line.group, line.lengths, line.is_measure))


def _mser_warmups(batch: Sequence[Line], request: Request) -> list[int]:
    """Returns the longest warm-up among each line's runs. A run too short for MSER is all lost."""
    if (shortest := min(batch[0].lengths)) < 2 * MSER_BATCH_SIZE:
        return [shortest] * len(batch)
    runs = calls.stack(batch)
    with collected_warnings():  # A series that is not finite is warned of when it is estimated.
        drops = np.vstack(
            [
                mser(x, guarded=True, axis=-1, backend=request.backend).drop
                for x in (runs if isinstance(runs, list) else [runs])
            ]
        )
    return np.where(drops.min(axis=0) < 0, 0, drops.max(axis=0)).tolist()


def drop_warmup(lines: Sequence[Line], request: Request) -> None:
    """Adds a fraction of each run, or MSER's choice, to any warm-up that the file itself marks."""
    if isinstance(request.warmup, Fraction):
        for line in lines:
            for run in line.runs:
                run.warmup += int(run.n * request.warmup)
    elif request.warmup == "auto":
        for batch in _batches(line for line in lines if line.is_measure):
            for line, warmup in zip(batch, _mser_warmups(batch, request), strict=True):
                for run in line.runs:
                    run.warmup += warmup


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


def _fill_rows(
    batches: Iterable[list[Line]],
    call: Callable[[Sequence[Line], Request], list[calls.Rows]],
    request: Request,
) -> None:
    def fill(batch: list[Line]) -> None:
        try:
            by_estimand = call(batch, request)
        except ValueError as error:
            source = batch[0].runs[0].table.source
            raise ValueError(f"{source}: column {batch[0].name}: {error}") from None
        for line, *rows in zip(batch, *by_estimand, strict=True):
            line.rows = rows

    # A long column is a batch by itself, and one series keeps only one core busy.
    with ThreadPoolExecutor(min(thread_count(None), _MAX_THREADS)) as pool:
        list(pool.map(fill, batches))


def estimate_lines(lines: Sequence[Line], request: Request, are_chains: bool) -> None:
    """Fills in the rows of lines that are single series, or sets of chains."""
    why_short = functools.cache(functools.partial(_why_short, request.method))
    streamed_rows: dict[int, calls.Rows] = {}  # by table, whose columns share one result
    for line in lines:
        run = min(line.runs, key=lambda run: run.n)
        if reason := why_short(run.n):
            if request.warmup is not None and run.warmup:
                reason = f"{request.warmup_option} leaves too few values: drop fewer"
            elif run.n < max(line.lengths):
                reason += f", in the shortest chain ({run.label}): leave that out"
            _mark_unusable(line, sum(line.lengths), request, reason)
        elif all(map(_is_weightless, line.runs)):
            _mark_unusable(line, sum(line.lengths), request)
        elif isinstance(streamed := run.column.values, Streamed):
            data = streamed.results
            assert data is not None  # It is None only if the run is too short.
            if id(data) not in streamed_rows:
                records = warning_records(data)
                streamed_rows[id(data)] = calls.result_rows(Estimate(data), records, request.level)
            line.rows = [streamed_rows[id(data)][streamed.column_index]]
    waiting = [line for line in lines if not line.rows]
    if are_chains:
        _fill_rows(_judged_together(waiting), calls.chain_rows, request)
    else:
        _fill_rows(_batches(waiting), calls.series_rows, request)


def estimate_across(lines: Sequence[Line], request: Request) -> None:
    """Fills in the rows of lines whose runs are independent replications."""
    for line in lines:
        count = len(line.runs)
        if count < 2:
            advice = "give more files, or name the column that numbers them with --group"
            _mark_unusable(
                line, count, request, f"--across needs at least 2 replications: {advice}"
            )
        elif not all(line.lengths):
            advice = "" if request.warmup is None else f" after {request.warmup_option}: drop fewer"
            _mark_unusable(line, count, request, f"a replication has no values{advice}")
        elif any(map(_is_weightless, line.runs)):
            _mark_unusable(line, count, request)
    _fill_rows(
        _judged_together(line for line in lines if not line.rows), calls.replication_rows, request
    )
