"""Plots of a series."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._backends.device import to_host
from .._core.emit import emit_warnings
from .._core.engine import estimate_series
from .._core.flags import warning_records
from .._core.intervals import confidence_bounds
from .._inputs.series import Series
from .._methods import Auto, OverlappingBatchMeans
from .._methods.base import Method, MethodLike, as_method
from .._utils.validation import check_choice, check_int, check_level
from ..diagnostics import mser
from ..diagnostics._per_row import series_of
from ..theory._bias import variants
from .canvas import COLOURS, finish, log_axis, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000


def series(
    x: Any,
    *,
    method: MethodLike | None = None,
    level: float = 0.95,
    warmup: int | str = "auto",
    name: str | None = None,
    axis: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A series with its warm-up cut, and the running mean and interval of what is left.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`. Several are averaged, as in a pilot study.
    method : Method or callable, optional
        That of the interval; `gpuvar.Auto` by default.
    level : float, optional
        The confidence level.
    warmup : int or "auto", optional
        The count of first values to cut, or "auto" for the guarded cut of
        `gpuvar.diagnostics.mser`.
    name : str, optional
        The title. The default is the series' own name, if it has one.
    axis : int or str, optional
        As in `gpuvar.estimate`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.9, start=30), replications=1, n=1000, seed=1)
    >>> gv.plot.series(x, name="a cold start").get_xlabel()
    'time'
    """
    return draw_series(series_of(x, axis, 2, "a plot"), method, level, warmup, name, ax)


def draw_series(
    data: Series,
    method: MethodLike | None,
    level: float,
    warmup: int | str,
    name: str | None,
    ax: Any,
    warns: bool = True,
    band: tuple[float, float] | None = None,
) -> Any:
    """`band` is the interval, if that is known already."""
    if data.n >= 10 and (data.count > 1 or warmup == "auto"):
        _, cut, values = mser(data.array, guarded=True, axis=-1)
    else:
        cut, values = 0, to_host(data.take(0, data.count)).mean(axis=0)
    if isinstance(warmup, str):
        check_choice("warmup", warmup, ["auto"])
    cut = max(cut, 0) if warmup == "auto" else check_int("warmup", warmup, 0, data.n - 2)
    chosen = as_method(Auto() if method is None else method)
    if band is None:
        (result,) = estimate_series(Series(values[cut:]), [chosen])
        low, high, records = confidence_bounds(result, check_level(level))
        emit_warnings([*warning_records(result), *records] if warns else [])
        band = float(low), float(high)

    ax, step = styled(ax), -(-data.n // _MOST_POINTS)
    times, look = np.arange(0, data.n, step), {"color": "0.7", "linewidth": 0.6}
    if step > 2:  # the range of each segment, since thinning would hide spikes
        extremes = np.minimum.reduceat(values, times), np.maximum.reduceat(values, times)
        trace = ax.fill_between(times, *extremes, **look)
    else:
        trace = ax.plot(values, **look)[0]
    running = np.cumsum(values[cut:], dtype=np.float64) / np.arange(1, data.n - cut + 1)
    line = ax.plot(np.arange(cut, data.n)[::step], running[::step], color=COLOURS[0], zorder=4)
    shade = ax.fill_between([cut, data.n], *band, color=COLOURS[4], alpha=0.6, lw=0, zorder=3)
    entries = [
        (trace, "series" if data.count == 1 else f"average of {data.count:,} series"),
        (line[0], "running mean"),
        (shade, f"{100 * level:g}% interval"),
    ]
    if cut:
        marker = ax.axvline(cut, color=COLOURS[1], linestyle="--", zorder=5)
        entries.append((marker, f"warm-up: {cut:,}"))
    title = data.name if name is None else name
    return finish(ax, "" if title is None else str(title), "time", "value", entries)


def batch_size(
    x: Any, *, method: Method | None = None, axis: int | str | None = None, ax: Axes | None = None
) -> Axes:
    """The estimate V against batch size or bandwidth; it levels off once they are long enough.

    The band is two standard errors of V: from its degrees of freedom for one series, or of the
    average for several.

    Parameters
    ----------
    x : array_like, table or labelled array
        The series, as in `gpuvar.estimate`.
    method : Method, optional
        One with a batch size or bandwidth, of any value. The default is overlapping batch means.
    axis : int or str, optional
        As in `gpuvar.estimate`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import gpuvar as gv
    >>> (x,) = gv.simulate(gv.AR(0.8), replications=1, n=2000, seed=1)
    >>> gv.plot.batch_size(x).get_xlabel()
    'batch size'
    """
    data = series_of(x, axis, 8, "a plot")
    family = OverlappingBatchMeans(batch_size=2) if method is None else method
    by_span = family._with_span(4) if isinstance(family, Method) else None
    found = variants(by_span or family, data.n, most=24, high=data.n // 4)
    # A negative V is part of the picture.
    results = estimate_series(data, list(found.values()))
    variances = np.array([to_host(e.result.long_run_variance).ravel() for e in results])
    variances = variances[:, np.isfinite(variances).all(axis=0)]
    if not variances.size:
        raise ValueError("x must hold a series of finite values")
    middle, count = variances.mean(axis=1), variances.shape[1]
    if count > 1:
        error = variances.std(axis=1, ddof=1) / np.sqrt(count)
    else:
        error = np.abs(middle) * np.sqrt([2 / to_host(e.dof()).flat[0] for e in results])
    ax, sizes = styled(ax), list(found)
    line = ax.plot(sizes, middle, color=COLOURS[0], marker="o", ms=5)[0]
    band = ax.fill_between(
        sizes, middle - 2 * error, middle + 2 * error, color=COLOURS[5], alpha=0.3, lw=0
    )
    log_axis(ax, sizes)
    entries = [(line, type(family).__name__), (band, "± 2 standard errors")]
    x_label = "bandwidth" if "bandwidth" in repr(family) else "batch size"
    return finish(ax, str(data.name or ""), x_label, "estimate of the long-run variance", entries)
