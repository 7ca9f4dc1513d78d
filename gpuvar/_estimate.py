"""`estimate`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, overload

from . import _backends
from . import _checks as check
from ._backends.base import Backend
from ._backends.places import placed_at
from ._backends.programs import Program, needed
from ._cache import cached
from ._doubts import are_plainly_sound, doubts_of, report
from ._findings import Findings, gather
from ._inputs import as_series
from ._inputs.series import Series
from ._lazy import lazy_findings
from ._methods import Auto
from ._methods.base import Method, as_method, plan_for, plan_is_kept
from ._methods.plan import Plan
from ._result import Estimate, estimates_of
from ._spec import has_user_code
from ._statistics.base import Mergeable, Rows
from ._warnings import warn
from ._xp import HOST, Array

MethodLike = Method | Callable[[Any], Any]


def _program(engine: Backend, plans: tuple[Plan, ...], n: int) -> Program:
    return engine.program([statistic for plan in plans for statistic in plan.statistics], n)


_cached_program = cached(_program)


def read_findings(
    series: Series, program: Program, plans: Sequence[Plan], threads: int
) -> Findings:
    """With one value for each row, where the series lives."""
    xp = program.backend.xp
    home = xp if series.on_device else HOST
    is_copied = series.is_copied or home is not xp

    def summarise(start: int, stop: int, threads: int) -> Rows:
        def read(times: slice) -> Array:
            return xp.asarray(series.take(start, stop, times))

        return program.summarise_read(read, stop - start, is_copied, threads)

    size = program.chunk_rows(is_copied)
    if series.is_read_together:
        size, threads = series.count, 1
    return gather(
        program, summarise, plans, count=series.count, size=size, threads=threads, home=home
    )


def _eager_findings(
    series: Series, methods: Sequence[Method], backend: str, threads: int
) -> Findings:
    """In the shape of the batch axes, where the series lives."""
    count, n = series.count, series.n
    plans = tuple(plan_for(method, n) for method in methods)
    engine = _backends.for_data(backend, series.on_device)
    if not count:
        home = engine.xp if series.on_device else HOST
        return Findings.blank(home, plans, n).map(lambda array: array.reshape(series.shape))
    # A GPU program's tables are on one device.
    keep = not engine.xp.on_device and all(plan_is_kept(method, n) for method in methods)
    program = (_cached_program if keep else _program)(engine, plans, n)
    findings = read_findings(series, program, plans, threads)
    return findings if len(series.shape) == 1 else findings.map(lambda a: a.reshape(series.shape))


def _can_be_cut(methods: Sequence[Method], n: int) -> bool:
    statistics = (statistic for method in methods for statistic in plan_for(method, n).statistics)
    return n > Backend.longest_whole and all(isinstance(s, Mergeable) for s in needed(statistics))


def estimate_series(
    series: Series,
    methods: Sequence[Method],
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
    *,
    warns: bool = True,
) -> list[Estimate]:
    """With `warns` off, the results still hold their doubts, for the caller to tell."""
    check.choice("nan_policy", nan_policy, ("propagate", "raise"))
    if threads is None and (series.is_lazy or any(map(has_user_code, methods))):
        threads = 1
    find = functools.partial(
        _eager_findings, methods=methods, backend=backend, threads=check.thread_count(threads)
    )
    axes = series.axes

    def run(part: Series, corner: Sequence[int]) -> Findings:
        with placed_at(part.array if part.on_device else None):
            findings = find(part)
            if warns and not are_plainly_sound(findings):
                report(doubts_of(findings, methods, part.n), nan_policy, axes, corner)
        return findings

    if series.is_lazy:
        findings = lazy_findings(series.array, run, _can_be_cut(methods, series.n))
    else:
        findings = run(series, ())
    for caution in series.cautions if warns else ():
        warn(caution)
    return estimates_of(findings, methods, series.n, axes, series.name, series.cautions)


@overload
def estimate(
    x: Any,
    method: MethodLike | None = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Estimate: ...


@overload
def estimate(
    x: Any,
    method: Sequence[MethodLike],
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> list[Estimate]: ...


def estimate(
    x: Any,
    method: MethodLike | Sequence[MethodLike] | None = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Estimate | list[Estimate]:
    """The mean of each series in `x`, with its long-run variance and confidence interval.

    Time runs along `axis`: by default an array's last, a table's lines, an xarray's `draw`.
    Every other axis is a batch axis. Results live where `x` lives: CuPy in, CuPy out, and a Dask
    array gives lazy results.

    `method` defaults to `Auto()`. A list of methods takes one pass, and gives a list of results.
    A row with a NaN or an infinity gives NaN and a warning, or an error if `nan_policy` is "raise".
    `threads` defaults to every core, or to one for a method of your own.
    """
    given = check.one_or_many("method", Auto() if method is None else method)
    methods = [as_method(item) for item in given]
    results = estimate_series(as_series(x, axis), methods, backend, nan_policy, threads)
    return results if check.is_many(method) else results[0]
