"""`estimate`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np

from . import _backends
from . import _checks as check
from ._backends.base import Backend, Program
from ._backends.places import placed_at
from ._cache import cached
from ._doubts import doubts_of, report
from ._findings import Findings, gather
from ._inputs import as_series
from ._inputs.series import Series
from ._methods import Auto
from ._methods.base import Method, as_method, plan_for, plan_is_kept
from ._methods.plan import Plan
from ._result import Estimate
from ._spec import has_user_code
from ._warnings import warn
from ._xp import HOST, Array

MethodLike = Method | Callable[[Any], Any]


def _program(engine: Backend, plans: tuple[Plan, ...], n: int) -> Program:
    return engine.program([statistic for plan in plans for statistic in plan.statistics], n)


_cached_program = cached(_program)


def _eager_findings(
    series: Series, methods: Sequence[Method], backend: str, threads: int
) -> Findings:
    """In the shape of the batch axes, where the series lives."""
    count, n = series.count, series.n
    plans = tuple(plan_for(method, n) for method in methods)
    engine = _backends.for_data(backend, series.on_device, count, n)
    xp, home = engine.xp, engine.xp if series.on_device else HOST
    if not count:
        return Findings.blank(home, plans, n).map(lambda array: array.reshape(series.shape))
    # A GPU program's tables are on one device.
    keep = not xp.on_device and all(plan_is_kept(method, n) for method in methods)
    program = (_cached_program if keep else _program)(engine, plans, n)
    size = engine.chunk_rows(n, program.needs_values or home is not xp or series.is_copied)
    if not xp.on_device and count * n >= 2**18:
        size = min(size, -(-count // threads))
    findings = gather(
        engine,
        lambda start, stop: program.summarise(xp.asarray(series.take(start, stop))),
        plans,
        count=count,
        size=size,
        threads=threads,
        home=home,
    )
    return findings.map(lambda array: array.reshape(series.shape))


def _lazy_findings(series: Series, run: Callable[[Series, Sequence[int]], Findings]) -> Findings:
    """As Dask arrays that share one task for each chunk of rows."""
    x = series.array
    if x.numblocks[-1] > 1:
        x = x.rechunk({**dict.fromkeys(range(x.ndim - 1), "auto"), x.ndim - 1: -1})
    blank = run(Series(np.zeros((0, series.n))), ())
    width = len(list(blank.arrays()))

    def side_by_side(block: Array, block_info: Any = None) -> Array:
        corner = [start for start, _ in block_info[0]["array-location"][:-1]]
        found = run(as_series(block, -1), corner)
        dofs = [  # a user's single dof may differ from block to block
            own.dof if like.has_one_dof else np.full_like(found.squares, own.dof)
            for own, like in zip(found.outcomes, blank.outcomes, strict=True)
        ]
        return np.stack(list(found.with_dofs(dofs).arrays()), axis=-1)

    meta = x._meta.astype(np.float64)
    table = x.map_blocks(side_by_side, chunks=(*x.chunks[:-1], (width,)), meta=meta)
    columns = iter(range(width))
    return blank.map(lambda array: table[..., next(columns)].astype(array.dtype))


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
            if warns:
                report(doubts_of(findings, methods, part.n), nan_policy, axes, corner)
        return findings

    findings = _lazy_findings(series, run) if series.is_lazy else run(series, ())
    for caution in series.cautions if warns else ():
        warn(caution)
    return [
        Estimate(
            method,
            series.n,
            Findings(findings.means, findings.squares, [outcome]),
            axes,
            series.name,
            series.cautions,
        )
        for method, outcome in zip(methods, findings.outcomes, strict=True)
    ]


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
