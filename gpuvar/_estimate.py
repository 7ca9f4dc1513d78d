"""`estimate` and `across`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np

from . import _backends
from . import _checks as check
from ._backends.base import Backend, Program
from ._inputs import Series, as_series
from ._methods import Auto, Classical
from ._methods.base import LONGEST_KEPT, Method, Plan, as_method, plan_for
from ._result import DETAIL, DOUBT, Estimate
from ._spec import has_user_code
from ._statistics.base import Rows
from ._warnings import warn
from ._xp import Array

MethodLike = Method | Callable[[Any], Any]
# An array for each field of each method. Those of method None are shared.
Fields = dict[tuple[int | None, str], Any]


def _fields(rows: Rows, plans: Sequence[Plan]) -> Fields:
    fields: Fields = {(None, "mean"): rows.mean, (None, "squares"): rows.squares}
    for i, plan in enumerate(plans):
        outcome = plan.finish(rows)
        fields[i, "variance"], fields[i, "dof"] = outcome.variance + rows.spoiler, outcome.dof
        if outcome.mean is not None:
            fields[i, "mean"] = outcome.mean + rows.spoiler
        if outcome.skew is not None:
            fields[i, "skew"] = outcome.skew
        fields |= {(i, DETAIL + name): value for name, value in outcome.details.items()}
        fields |= {(i, DOUBT + text): value for text, value in outcome.doubts.items()}
    return fields


def _program(engine: Backend, plans: tuple[Plan, ...], n: int) -> Program:
    return engine.program([statistic for plan in plans for statistic in plan.statistics], n)


_cached_program = functools.lru_cache(maxsize=32)(_program)


def _compute(series: Series, plans: tuple[Plan, ...], engine: Backend, threads: int) -> Fields:
    xp, count, n = engine.xp, series.count, series.n
    keep = n <= LONGEST_KEPT and not xp.on_device  # a GPU program's tables are on one device
    program = (_cached_program if keep else _program)(engine, plans, n)
    streamed = xp.on_device and not series.on_device
    home = np if streamed else xp
    size = engine.chunk_rows(n, program.needs_values or streamed or series.is_copied)
    if not xp.on_device and count * n >= 2**18:
        size = min(size, -(-count // threads))
    whole: Fields = {}

    def work(start: int, stop: int) -> None:
        chunk = series.take(start, stop) if count else home.zeros((1, n))
        with np.errstate(all="ignore"):
            fields = _fields(program.summarise(xp.asarray(chunk)), plans)
        for key, value in fields.items():
            if isinstance(value, int | float):
                whole[key] = float(value)
                continue
            value = xp.to_host(value) if streamed else value
            if stop - start >= count:
                whole[key] = value[:count]
                continue
            if key not in whole:
                whole.setdefault(key, home.empty(count, value.dtype))
            whole[key][start:stop] = value

    # With no rows, one row of zeros shows which fields the methods have.
    engine.for_each_chunk(work, max(count, 1), size, threads)
    return whole


def _report(series: Series, methods: Sequence[Method], fields: Fields, nan_policy: str) -> None:
    """Warns of rows with no interval, or a doubtful one. On a GPU this is the only wait."""
    if not series.count:
        return
    mean = fields[None, "mean"]
    bad = mean != mean
    # By the words of their warning, or by the number of the method that gave no interval.
    masks: dict[str | int, Array] = {
        "hold NaN, infinite or overflowing values, so their results are NaN": bad
    }
    for (i, name), value in fields.items():
        if i is not None and name == "variance":
            masks[i] = (value >= 0) == bad
        elif name.startswith(DOUBT):
            masks[name.removeprefix(DOUBT)] = value & ~bad
    if series.on_device:
        import cupy

        counts = [mask.sum() for mask in masks.values()]
        *counts, first_bad = cupy.stack([*counts, bad.argmax()]).get().tolist()
    else:
        counts, first_bad = [np.count_nonzero(mask) for mask in masks.values()], bad.argmax()
    if counts[0] and nan_policy == "raise":
        raise ValueError(
            f"{series.describe_row(first_bad)} holds a NaN, infinite or overflowing value "
            f"({counts[0]} of {series.count} rows do), and nan_policy is 'raise'"
        )
    for text, count in zip(masks, counts, strict=True):
        if count:
            if isinstance(text, int):
                text = f"have no interval by {methods[text]!r}: V is negative or undefined"
            warn(f"{count} of {series.count} rows {text}")


def _eager_fields(
    series: Series, methods: Sequence[Method], backend: str, nan_policy: str, threads: int
) -> Fields:
    """Every field, in the shape of the batch axes."""
    plans = tuple(plan_for(method, series.n) for method in methods)
    engine = _backends.for_data(backend, series.on_device, series.count, series.n)
    with engine.placed_at(series.array):
        fields = _compute(series, plans, engine, threads)
        _report(series, methods, fields, nan_policy)
    return {
        key: value if isinstance(value, float) else value.reshape(series.shape)
        for key, value in fields.items()
    }


def _lazy_fields(series: Series, run: Callable[[Series], Fields]) -> Fields:
    """The same, as Dask arrays that share one task per chunk of rows."""
    x = series.array
    if x.numblocks[-1] > 1:
        x = x.rechunk({**dict.fromkeys(range(x.ndim - 1), "auto"), x.ndim - 1: -1})
    template = run(Series(np.zeros((0, series.n))))
    keys = [key for key, value in template.items() if not isinstance(value, float)]

    def stacked(block: Array) -> Array:
        fields = run(as_series(block, None))
        return np.stack([fields[key] for key in keys], axis=-1)

    meta = x._meta.astype(np.float64)
    table = x.map_blocks(stacked, chunks=(*x.chunks[:-1], (len(keys),)), meta=meta)
    return template | {key: table[..., i].astype(template[key].dtype) for i, key in enumerate(keys)}


def estimate_series(
    series: Series, methods: Sequence[Method], backend: str, nan_policy: str, threads: int | None
) -> list[Estimate]:
    check.choice("nan_policy", nan_policy, ("propagate", "raise"))
    if threads is None and (series.is_lazy or any(map(has_user_code, methods))):
        threads = 1
    run = functools.partial(
        _eager_fields,
        methods=methods,
        backend=backend,
        nan_policy=nan_policy,
        threads=check.thread_count(threads),
    )
    fields = _lazy_fields(series, run) if series.is_lazy else run(series)
    own: list[dict[str, Any]] = [{} for _ in methods]
    for (i, name), value in fields.items():
        if i is not None:
            own[i][name] = value
    shared = {"mean": fields[None, "mean"], "squares": fields[None, "squares"]}
    return [
        Estimate(method, series.n, shared | values, series.axes, series.name)
        for method, values in zip(methods, own, strict=True)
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

    Time runs along `axis`: by default an array's last, a DataFrame's index, an xarray's `draw`.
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


def across(
    x: Any,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> Estimate:
    """One interval from the means of r independent replications, with r - 1 degrees of freedom.

    The replications lie along the first axis of `x` that is not time. The result treats their
    means as its data, so its `n` is r. The other arguments are those of `estimate`.
    """
    series = as_series(x, axis)
    if not series.shape or series.shape[0] < 2 or not series.n:
        raise ValueError(
            "across needs at least 2 replications of at least 1 value, but x has the shape "
            f"{(*series.shape, series.n)} with time last"
        )
    means = series.array[..., 0]
    if series.n > 1:
        means = estimate_series(series, [Classical()], backend, nan_policy, threads)[0].mean
    of_means = Series(as_series(means, 0).array, series.axes[1:], series.name)
    return estimate_series(of_means, [Classical()], backend, nan_policy, threads)[0]
