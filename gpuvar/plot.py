"""Plots of studies and series, with Matplotlib (the extra `plot`).

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _checks as check
from ._backends.places import to_host
from ._estimate import MethodLike, estimate_series
from ._extras import need
from ._inputs.series import Series
from ._methods import Auto, OverlappingBatchMeans
from ._methods.base import Method, as_method
from ._study.result import StudyResult
from ._tables import printable
from .diagnostics import coverage_curves, coverage_functions, mser
from .diagnostics._curves import column, grouped
from .diagnostics._per_row import series_of
from .theory._bias import variants

__all__ = ["batch_size", "coverage", "coverage_function", "coverage_vs_width", "series"]

# Okabe and Ito's colours for colour-blind readers, less the yellow. Markers differ as well.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS, _DASHES = "os^DvPX*", ("-", "--", ":", "-.")
_REFERENCE = {"color": "0.35", "linestyle": "--", "linewidth": 1, "zorder": 1}
_MOST_POINTS = 2000


def _axes(ax: Any) -> Any:
    if ax is None:
        pyplot = need("matplotlib.pyplot", "plot", "plotting")
        ax = pyplot.subplots(figsize=(7.5, 5), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def _style(i: int) -> dict[str, Any]:
    dashes = _DASHES[i // len(_COLOURS) % len(_DASHES)]
    marker = _MARKERS[i % len(_MARKERS)]
    return {"color": _COLOURS[i % len(_COLOURS)], "marker": marker, "linestyle": dashes, "ms": 5}


def _finish(ax: Any, title: str, x: str, y: str, entries: Sequence[tuple[Any, str]]) -> Any:
    """Labels the axes. A user's text is never read as mathematics or TeX."""
    from matplotlib.transforms import offset_copy

    plain = {"parse_math": False, "usetex": False}
    ax.set_title(textwrap.fill(printable(title), 80, max_lines=2), fontsize=11, **plain)
    ax.set(xlabel=x, ylabel=y)
    labels = [textwrap.fill(printable(label), 90, max_lines=2) for _, label in entries]
    longest = max(map(len, labels))
    # Below the axes, where it can hide no data.
    legend = ax.legend(
        [handle for handle, _ in entries],
        [" "] * len(entries),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure, y=-34, units="points"),
        ncols=4 if longest <= 16 else 2 if longest <= 42 else 1,
        frameon=False,
        fontsize=9,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **plain)
    return ax


def _log_axis(ax: Any, values: Sequence[Any]) -> None:
    distinct = np.unique(values)
    ax.set_xscale("log", base=2)
    if len(distinct) <= 10 and (np.diff(np.log(distinct)) > np.ptp(np.log(distinct)) / 14).all():
        ax.set_xticks(distinct)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
    ax.minorticks_off()


def _split_labels(parts: Sequence[Sequence[str]]) -> tuple[str, list[str]]:
    """What all the lines share, for the title, and what tells each from the others."""
    varies = [len(set(values)) > 1 for values in zip(*parts, strict=True)]
    varies[0] = True
    title = ", ".join(text for text, differs in zip(parts[0], varies, strict=True) if not differs)
    return title, [", ".join(np.array(line)[varies]) for line in parts]


def _draw_coverage(
    ax: Any, lines: Sequence[tuple[Sequence[str], Any, Any, Any]], levels: set[float], x: str
) -> Any:
    """Each line is its label's parts, then x, coverage and its standard error."""
    if not lines:
        raise ValueError("result holds no replications to plot")
    title, labels = _split_labels([line[0] for line in lines])
    entries = [
        (ax.errorbar(xs, ys, yerr=2 * errors, capsize=2, linewidth=1.3, **_style(i)), labels[i])
        for i, (_, xs, ys, errors) in enumerate(lines)
    ]
    nominal = [ax.axhline(level, **_REFERENCE) for level in levels] or [
        ax.axline((0, 0), (1, 1), **_REFERENCE)
    ]
    return _finish(
        ax, title, x, "coverage (± 2 standard errors)", [*entries, (nominal[0], "nominal")]
    )


def _against_key(result: StudyResult, key: str, label: str, ax: Any) -> Any:
    groups = grouped(result, ("method", "process", "level"))
    lengths = {record["n"] for records in groups.values() for record in records}
    shared = [f"n = {min(lengths):,}"] if len(lengths) == 1 else []
    lines = []
    for (method, process, level), records in groups.items():
        records.sort(key=lambda record: record["n"])
        xs, ys, errors = (column(records, k) for k in (key, "coverage", "coverage_se"))
        lines.append(((method, process, *shared, f"level {level:g}"), xs, ys, errors))
    return _draw_coverage(ax, lines, {level for _, _, level in groups}, label)


def coverage(result: StudyResult, *, by: str | None = None, ax: Any = None) -> Any:
    """Coverage against "n", or against the "parameter" in which a study's methods differ.

    By default it is against the parameter if there is one n, and every method is on a curve.
    """
    curves, records = coverage_curves(result), result.to_records()
    if by is None:
        swept = 0 < len(records) <= sum(len(curve.values) for curve in curves)
        by = "parameter" if swept and len({r["n"] for r in records}) == 1 else "n"
    if check.choice("by", by, ("n", "parameter")) == "n":
        ax = _against_key(result, "n", "run length n", _axes(ax))
        _log_axis(ax, [record["n"] for record in records])
        return ax
    if not curves:
        raise ValueError("by='parameter' needs methods that differ in one parameter only")
    lines = [
        (
            (c.method, c.process, f"n = {c.n:,}", f"level {c.level:g}"),
            c.values,
            c.coverage,
            c.coverage_se,
        )
        for c in curves
    ]
    name = " or ".join(dict.fromkeys(curve.parameter.replace("_", " ") for curve in curves))
    ax = _draw_coverage(_axes(ax), lines, {curve.level for curve in curves}, name)
    values = np.concatenate([curve.values for curve in curves])
    if values.min() > 0:
        _log_axis(ax, values.tolist())
    return ax


def coverage_vs_width(result: StudyResult, *, ax: Any = None) -> Any:
    """Coverage against mean half-length. A line joins a method's points from one n to the next."""
    return _against_key(result, "mean_half_length", "mean half-length", _axes(ax))


def coverage_function(result: StudyResult, *, ax: Any = None) -> Any:
    """Coverage against the level asked for. Run the study with `level=diagnostics.LEVELS`."""
    lines = [
        ((f.method, f.process, f"n = {f.n:,}"), f.levels, f.coverage, f.coverage_se)
        for f in coverage_functions(result)
    ]
    return _draw_coverage(_axes(ax), lines, set(), "nominal level")


def series(
    x: Any,
    *,
    method: MethodLike | None = None,
    level: float = 0.95,
    warmup: int | str = "auto",
    name: str | None = None,
    axis: int | str | None = None,
    ax: Any = None,
) -> Any:
    """A series with its warm-up cut, and the running mean and interval of what is left.

    `warmup` is a count, or "auto" for the guarded cut of `diagnostics.mser`. Several rows are
    averaged, as in a pilot study.
    """
    return _draw_series(series_of(x, axis, 2, "a plot"), method, level, warmup, name, ax)


def _draw_series(
    data: Series,
    method: MethodLike | None,
    level: float,
    warmup: int | str,
    name: str | None,
    ax: Any,
    warns: bool = True,
) -> Any:
    cut, values = 0, to_host(data.take(0, 1)[0]) if data.count == 1 else None
    if values is None or (warmup == "auto" and data.n >= 10):
        _, cut, values = mser(data.array, guarded=True, axis=-1)
    if isinstance(warmup, str):
        check.choice("warmup", warmup, ["auto"])
    cut = max(cut, 0) if warmup == "auto" else check.whole("warmup", warmup, 0, data.n - 2)
    chosen = as_method(Auto() if method is None else method)
    low, high = estimate_series(Series(values[cut:]), [chosen], warns=warns)[0].interval(level)

    ax, step = _axes(ax), -(-data.n // _MOST_POINTS)
    times, look = np.arange(0, data.n, step), {"color": "0.7", "linewidth": 0.6}
    if step > 2:  # the range of each stretch, since thinning would hide spikes
        extremes = np.minimum.reduceat(values, times), np.maximum.reduceat(values, times)
        trace = ax.fill_between(times, *extremes, **look)
    else:
        trace = ax.plot(values, **look)[0]
    running = np.cumsum(values[cut:], dtype=np.float64) / np.arange(1, data.n - cut + 1)
    line = ax.plot(np.arange(cut, data.n)[::step], running[::step], color=_COLOURS[0], zorder=4)
    band = ax.fill_between([cut, data.n], low, high, color=_COLOURS[4], alpha=0.6, lw=0, zorder=3)
    entries = [
        (trace, "series" if data.count == 1 else f"average of {data.count:,} series"),
        (line[0], "running mean"),
        (band, f"{100 * level:g}% interval"),
    ]
    if cut:
        marker = ax.axvline(cut, color=_COLOURS[1], linestyle="--", zorder=5)
        entries.append((marker, f"warm-up: {cut:,}"))
    title = data.name if name is None else name
    return _finish(ax, "" if title is None else str(title), "time", "value", entries)


def batch_size(
    x: Any, *, method: Method | None = None, axis: int | str | None = None, ax: Any = None
) -> Any:
    """The estimate V against batch size or bandwidth; it levels off once they are long enough.

    `method` is overlapping batch means by default. The band is two standard errors of V: from its
    degrees of freedom for one series, or of the average for several.
    """
    data = series_of(x, axis, 8, "a plot")
    family = OverlappingBatchMeans(batch_size=2) if method is None else method
    by_span = family._with_span(4) if isinstance(family, Method) else None
    found = variants(by_span or family, data.n, most=24, high=data.n // 4)
    # A negative V is part of the picture.
    results = estimate_series(data, list(found.values()), warns=False)
    variances = np.array([to_host(e.long_run_variance).ravel() for e in results])
    variances = variances[:, np.isfinite(variances).all(axis=0)]
    if not variances.size:
        raise ValueError("x must hold a series of finite values")
    middle, count = variances.mean(axis=1), variances.shape[1]
    if count > 1:
        error = variances.std(axis=1, ddof=1) / np.sqrt(count)
    else:
        error = np.abs(middle) * np.sqrt([2 / to_host(e.dof).flat[0] for e in results])
    ax, sizes = _axes(ax), list(found)
    line = ax.plot(sizes, middle, **_style(0))[0]
    band = ax.fill_between(
        sizes, middle - 2 * error, middle + 2 * error, color=_COLOURS[5], alpha=0.3, lw=0
    )
    _log_axis(ax, sizes)
    entries = [(line, type(family).__name__), (band, "± 2 standard errors")]
    x_label = "bandwidth" if "bandwidth" in repr(family) else "batch size"
    return _finish(ax, str(data.name or ""), x_label, "estimate of the long-run variance", entries)
