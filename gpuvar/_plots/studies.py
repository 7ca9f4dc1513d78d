"""Plots of a study: a panel for each process, and a colour for each method."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from .._study.result import StudyResult, design_of
from .._study.settings import settings_by_label
from .._utils.validation import check_choice
from ..diagnostics import coverage_curves, coverage_functions
from ..diagnostics._curves import column, group_records
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^DvPX*"
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 3)))
_NOMINAL: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1, "zorder": 1}
_COVERAGE_LABEL = "coverage (± 2 standard errors)"
_T = TypeVar("_T")


class _Line(NamedTuple):
    process: str
    method: str
    conditions: tuple[str, ...]  # such as "n = 64" and "level 0.9"
    x: np.ndarray | None  # A reference line or a dot has none.
    coverage: np.ndarray
    coverage_se: np.ndarray


class _Chart(NamedTuple):
    lines: list[_Line]
    levels: list[float]  # It is empty if x is the nominal level.
    x_label: str | None  # A dot plot has none.
    is_logarithmic: bool = False


def _unique(items: Iterable[_T]) -> list[_T]:
    return list(dict.fromkeys(items))


class _Painter:
    """Gives each method a colour and a marker, and each variant its dashes.

    A line's variant names those of its conditions that differ within a panel. The conditions that
    all the lines have in common make the title.
    """

    def __init__(self, chart: _Chart, has_panels: bool) -> None:
        if not chart.lines:
            raise ValueError("result holds no replications to plot")
        self._chart = chart
        self._has_panels = has_panels
        self.methods = _unique(line.method for line in chart.lines)
        self._colours = canvas.colours(len(self.methods))
        by_condition = list(zip(*map(self._conditions, chart.lines), strict=True))
        self._varies = [len(set(values)) > 1 for values in by_condition]
        self.title = ", ".join(values[0] for values in by_condition if len(set(values)) == 1)
        self.variants = _unique(map(self._variant, chart.lines))

    def _conditions(self, line: _Line) -> tuple[str, ...]:
        return line.conditions if self._has_panels else (line.process, *line.conditions)

    def _variant(self, line: _Line) -> str:
        return ", ".join(itertools.compress(self._conditions(line), self._varies))

    def _style(self, method: int | None, variant: int, has_x: bool) -> dict[str, Any]:
        colour = "0.35" if method is None else self._colours[method]
        if self._chart.x_label is None:
            return {"color": colour, "marker": _MARKERS[variant % 8], "linestyle": "", "ms": 6}
        marker = _MARKERS[method % 8] if has_x and method is not None else ""
        dashes = _DASHES[variant % len(_DASHES)]
        return {"color": colour, "marker": marker, "linestyle": dashes, "ms": 5, "linewidth": 1.3}

    def _draw_line(self, ax: Axes, line: _Line) -> None:
        method, variant = self.methods.index(line.method), self.variants.index(self._variant(line))
        style = self._style(method, variant, line.x is not None)
        if self._chart.x_label is None:
            y = method + 0.8 * ((variant + 0.5) / len(self.variants) - 0.5)
            ax.errorbar(line.coverage, [y], xerr=2 * line.coverage_se, capsize=2, **style)
        elif line.x is None:
            ax.axhline(line.coverage[0], **style)
            low, high = line.coverage[0] + np.array([-2, 2]) * line.coverage_se[0]
            ax.axhspan(low, high, color=style["color"], alpha=0.15, linewidth=0)
        else:
            ax.errorbar(line.x, line.coverage, yerr=2 * line.coverage_se, capsize=2, **style)

    def draw(self, ax: Axes, lines: Sequence[_Line]) -> None:
        chart = self._chart
        for line in lines:
            self._draw_line(ax, line)
        for level in chart.levels:
            (ax.axhline if chart.x_label else ax.axvline)(level, **_NOMINAL)
        if not chart.levels:
            ax.axline((0, 0), (1, 1), **_NOMINAL)
        if chart.x_label is None:
            names = [canvas.wrap(method, 36) for method in self.methods]
            ax.set_yticks(range(len(names)), names, fontsize=9, **canvas.PLAIN_TEXT)
            ax.set_ylim(len(names) - 0.5, -0.5)
        if chart.is_logarithmic:
            values = [x for line in lines if line.x is not None for x in line.x]
            canvas.log_x_axis(ax, values, 5 if self._has_panels else 10)

    def legend_entries(self) -> canvas.LegendEntries:
        from matplotlib.lines import Line2D

        with_x = {line.method for line in self._chart.lines if line.x is not None}
        styles = [(self._style(i, 0, name in with_x), name) for i, name in enumerate(self.methods)]
        if len(self.variants) > 1:
            styles += [(self._style(None, i, False), name) for i, name in enumerate(self.variants)]
        return [(Line2D([], [], **style), name) for style, name in [*styles, (_NOMINAL, "nominal")]]


def _draw(chart: _Chart, ax: Axes | None, figure: Any = None) -> Axes:
    """Draws on `ax`, or else fills an empty figure, which by default is a new one."""
    processes = _unique(line.process for line in chart.lines)
    painter = _Painter(chart, has_panels=ax is None and len(processes) > 1)
    x, y = (chart.x_label, _COVERAGE_LABEL) if chart.x_label else (_COVERAGE_LABEL, "")
    dot_plot_height = 1 + 0.2 * (len(painter.methods) * (1 + len(painter.variants)))
    owns_figure = ax is None
    if owns_figure:
        figure = figure or canvas.new_figure()
    if not owns_figure or len(processes) == 1:
        if owns_figure and not chart.x_label:
            figure.set_figheight(dot_plot_height + 1.2)
        ax = canvas.style_axes(figure.subplots() if owns_figure else ax)
        painter.draw(ax, chart.lines)
        return canvas.label_axes(ax, painter.title, x, y, painter.legend_entries(), owns_figure)
    columns = min(len(processes), max(2 if len(processes) == 4 else 3, math.isqrt(len(processes))))
    rows = math.ceil(len(processes) / columns)
    margin, height = (0.8, 2.7) if chart.x_label else (2, dot_plot_height)
    figure.set_size_inches(3.4 * columns + margin, height * rows + 0.8)
    for i, process in enumerate(processes):
        first = figure.axes[0] if i else None
        shared = {"sharey": first, "sharex": None if chart.x_label else first}
        ax = canvas.style_axes(figure.add_subplot(rows, columns, i + 1, **shared))
        ax.set_title(canvas.wrap(process, 38), fontsize=10, **canvas.PLAIN_TEXT)
        painter.draw(ax, [line for line in chart.lines if line.process == process])
        ax.tick_params(labelleft=i % columns == 0)
    canvas.label_panels(figure, painter.title, x, y, painter.legend_entries())
    return figure.axes[0]


def _line_through(records: Sequence[dict[str, Any]], x_key: str | None) -> _Line:
    """Returns the line through records of one process, method and level."""
    first = records[0]
    n, level = f"n = {first['n']:,}", f"level {first['level']:g}"
    conditions = (n, level) if len(records) == 1 else (level,)
    x = column(records, x_key) if x_key else None
    coverage, se = column(records, "coverage"), column(records, "coverage_se")
    return _Line(first["process"], first["method"], conditions, x, coverage, se)


def _chart_by_key(result: StudyResult, x_key: str | None, x_label: str | None) -> _Chart:
    groups = group_records(result, ("method", "process", "level"))
    lines = [_line_through(sorted(group, key=lambda r: r["n"]), x_key) for group in groups.values()]
    return _Chart(lines, _unique(level for *_, level in groups), x_label, x_key == "n")


def _methods_on_no_curve(result: StudyResult) -> list[str]:
    curves = {(curve.method, curve.parameter) for curve in coverage_curves(result)}
    return [
        label
        for label, settings in settings_by_label(design_of(result)).items()
        if curves.isdisjoint((setting.family, setting.parameter) for setting in settings)
    ]


def _chart_by_parameter(result: StudyResult) -> _Chart:
    curves = coverage_curves(result)
    if not curves:
        raise ValueError("by='parameter' needs methods that differ in one parameter only")
    lines = []
    for c in curves:
        conditions = f"n = {c.n:,}", f"level {c.level:g}"
        lines.append(_Line(c.process, c.method, conditions, c.values, c.coverage, c.coverage_se))
    others = _methods_on_no_curve(result)
    lines += [_line_through([r], None) for r in result.to_records() if r["method"] in others]
    x_label = " or ".join(_unique(curve.parameter.replace("_", " ") for curve in curves))
    is_positive = all(curve.values.min() > 0 for curve in curves)
    return _Chart(lines, _unique(curve.level for curve in curves), x_label, is_positive)


def draw_coverage(result: StudyResult, by: str | None, ax: Axes | None, figure: Any = None) -> Axes:
    has_one_n = len(group_records(result, ["n"])) == 1
    if by is None:
        design = design_of(result)
        is_sweep = has_one_n and 2 * len(_methods_on_no_curve(result)) <= len(design.methods)
        by = "parameter" if is_sweep and design.methods == design.reprs.methods else "n"
    if check_choice("by", by, ("n", "parameter")) == "parameter":
        return _draw(_chart_by_parameter(result), ax, figure)
    x_key, x_label = (None, None) if has_one_n else ("n", "run length n")
    return _draw(_chart_by_key(result, x_key, x_label), ax, figure)


def coverage(result: StudyResult, *, by: str | None = None, ax: Axes | None = None) -> Axes:
    """Plots coverage against the run length, or against the parameter in which methods differ.

    Parameters
    ----------
    result : StudyResult
        The study.
    by : {"n", "parameter"}, optional
        Against a single n it is a dot plot. Against a parameter, a method that is on no curve is a
        reference line. That is the default if there is one n, at least half of the methods are on
        curves, and they have no labels of yours.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure, with a panel for each process.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Of several panels it is the first, whose ``figure`` has them all.

    Examples
    --------
    >>> import gpuvar as gv
    >>> methods = [gv.BatchMeans(batches=k) for k in (4, 16, 64)]
    >>> result = gv.study(gv.AR(0.8), methods, n=256, replications=500, seed=1)
    >>> gv.plot.coverage(result).get_xlabel()
    'batches'
    """
    return draw_coverage(result, by, ax)


def coverage_vs_width(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Plots coverage against mean half-length. A line joins a method's points in order of n.

    Parameters
    ----------
    result : StudyResult
        The study.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure, with a panel for each process.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Of several panels it is the first, whose ``figure`` has them all.

    Examples
    --------
    >>> import gpuvar as gv
    >>> methods = [gv.BatchMeans(batches=8), gv.Cosine()]
    >>> result = gv.study(gv.AR(0.8), methods, n=[64, 256], replications=500, seed=1)
    >>> gv.plot.coverage_vs_width(result).get_xlabel()
    'mean half-length'
    """
    return _draw(_chart_by_key(result, "mean_half_length", "mean half-length"), ax)


def coverage_function(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Plots coverage against the level asked for.

    Parameters
    ----------
    result : StudyResult
        A study at several levels, such as `gpuvar.diagnostics.LEVELS`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure, with a panel for each process.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Of several panels it is the first, whose ``figure`` has them all.

    Examples
    --------
    >>> import gpuvar as gv
    >>> levels = gv.diagnostics.LEVELS
    >>> result = gv.study(gv.AR(0.8), gv.Cosine(), n=200, replications=500, level=levels, seed=1)
    >>> gv.plot.coverage_function(result).get_xlabel()
    'nominal level'
    """
    lines = [
        _Line(f.process, f.method, (f"n = {f.n:,}",), f.levels, f.coverage, f.coverage_se)
        for f in coverage_functions(result)
    ]
    return _draw(_Chart(lines, [], "nominal level"), ax)
