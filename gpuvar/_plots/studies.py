"""Plots of a study: a panel for each process, and a colour for each method."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._study.result import StudyResult
from .._study.settings import settings_by_label
from .._utils.validation import check_choice
from ..diagnostics import coverage_curves, coverage_functions
from ..diagnostics._curves import column, grouped
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^DvPX*"
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 3)))
_NOMINAL: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1, "zorder": 1}
_COVERAGE = "coverage (± 2 standard errors)"


class _Line(NamedTuple):
    process: str
    method: str
    setting: tuple[str, ...]  # what else it is of, such as a level
    x: np.ndarray | None  # with none, it is a reference line, or a dot
    coverage: np.ndarray
    errors: np.ndarray


class _Chart(NamedTuple):
    lines: list[_Line]
    levels: list[float]  # with none, x is the nominal level
    x_label: str | None  # with none, it is a dot plot
    is_logarithmic: bool = False


def _distinct(items: Any) -> list[Any]:
    return list(dict.fromkeys(items))


class _Painter:
    """A method has its colour and marker. What else differs within a panel has its dashes."""

    def __init__(self, chart: _Chart, has_panels: bool) -> None:
        if not chart.lines:
            raise ValueError("result holds no replications to plot")
        self._chart, self._has_panels = chart, has_panels
        self.methods = _distinct(line.method for line in chart.lines)
        self._colours = canvas.colours(len(self.methods))
        parts = list(zip(*map(self._parts, chart.lines), strict=True))
        self._varies = [len(set(each)) > 1 for each in parts]
        self.title = ", ".join(each[0] for each in parts if len(set(each)) == 1)
        self._variants = _distinct(map(self._variant, chart.lines))
        self.rows = len(self.methods) * len(self._variants)

    def _parts(self, line: _Line) -> tuple[str, ...]:
        return line.setting if self._has_panels else (line.process, *line.setting)

    def _variant(self, line: _Line) -> str:
        return ", ".join(
            p for p, varies in zip(self._parts(line), self._varies, strict=True) if varies
        )

    def _look(self, method: int | None, variant: int, has_x: bool) -> dict[str, Any]:
        colour = "0.35" if method is None else self._colours[method]
        if self._chart.x_label is None:
            return {"color": colour, "marker": _MARKERS[variant % 8], "linestyle": "", "ms": 6}
        marker = _MARKERS[method % 8] if has_x and method is not None else ""
        dashes = _DASHES[variant % len(_DASHES)]
        return {"color": colour, "marker": marker, "linestyle": dashes, "ms": 5, "linewidth": 1.3}

    def _draw_line(self, ax: Any, line: _Line) -> None:
        method, variant = self.methods.index(line.method), self._variants.index(self._variant(line))
        look = self._look(method, variant, line.x is not None)
        if self._chart.x_label is None:
            row = method + 0.8 * ((variant + 0.5) / len(self._variants) - 0.5)
            ax.errorbar(line.coverage, [row], xerr=2 * line.errors, capsize=2, **look)
        elif line.x is None:
            ax.axhline(line.coverage[0], **look)
            band = line.coverage[0] + np.array([-2, 2]) * line.errors[0]
            ax.axhspan(*band, color=look["color"], alpha=0.15, linewidth=0)
        else:
            ax.errorbar(line.x, line.coverage, yerr=2 * line.errors, capsize=2, **look)

    def draw(self, ax: Any, lines: Sequence[_Line]) -> None:
        chart = self._chart
        for line in lines:
            self._draw_line(ax, line)
        for level in chart.levels:
            (ax.axhline if chart.x_label else ax.axvline)(level, **_NOMINAL)
        if not chart.levels:
            ax.axline((0, 0), (1, 1), **_NOMINAL)
        if chart.x_label is None:
            names = [canvas.wrapped(method, 36) for method in self.methods]
            ax.set_yticks(range(len(names)), names, fontsize=9, **canvas.PLAIN)
            ax.set_ylim(len(names) - 0.5, -0.5)
        if chart.is_logarithmic:
            values = [x for line in lines if line.x is not None for x in line.x]
            canvas.log_axis(ax, values, 5 if self._has_panels else 10)

    def entries(self) -> Iterator[tuple[Any, str]]:
        from matplotlib.lines import Line2D

        with_x = {line.method for line in self._chart.lines if line.x is not None}
        for place, method in enumerate(self.methods):
            yield Line2D([], [], **self._look(place, 0, method in with_x)), method
        for place, variant in enumerate(self._variants if len(self._variants) > 1 else ()):
            yield Line2D([], [], **self._look(None, place, False)), variant
        yield Line2D([], [], **_NOMINAL), "nominal"


def _drawn(chart: _Chart, ax: Any, figure: Any = None) -> Any:
    """On `ax`, or else on the whole of an empty figure."""
    processes = _distinct(line.process for line in chart.lines)
    has_panels = ax is None and len(processes) > 1
    painter = _Painter(chart, has_panels)
    labels = (chart.x_label, _COVERAGE) if chart.x_label else (_COVERAGE, "")
    is_ours, figure = ax is None, (figure or canvas.new_figure()) if ax is None else ax.figure
    height = 2.7 if chart.x_label else 1 + 0.2 * (len(painter.methods) + painter.rows)
    if not has_panels:
        if is_ours and not chart.x_label:
            figure.set_figheight(height + 1.2)
        ax = canvas.styled(figure.subplots() if is_ours else ax)
        painter.draw(ax, chart.lines)
        return canvas.finish(ax, painter.title, *labels, list(painter.entries()), is_ours)
    columns = min(len(processes), max(2 if len(processes) == 4 else 3, math.isqrt(len(processes))))
    rows = math.ceil(len(processes) / columns)
    figure.set_size_inches(3.4 * columns + (0.8 if chart.x_label else 2), height * rows + 0.8)
    for place, process in enumerate(processes):
        first = figure.axes[0] if place else None
        shared = {"sharey": first, "sharex": None if chart.x_label else first}
        ax = canvas.styled(figure.add_subplot(rows, columns, place + 1, **shared))
        ax.set_title(canvas.wrapped(process, 38), fontsize=10, **canvas.PLAIN)
        painter.draw(ax, [line for line in chart.lines if line.process == process])
        ax.tick_params(labelleft=place % columns == 0)
    canvas.finish_panels(figure, painter.title, *labels, list(painter.entries()))
    return figure.axes[0]


def _against_key(result: StudyResult, key: str | None, x_label: str | None) -> _Chart:
    lines, groups = [], grouped(result, ("method", "process", "level"))
    for (method, process, level), records in groups.items():
        records.sort(key=lambda record: record["n"])
        length = [f"n = {records[0]['n']:,}"] * (len(records) == 1)
        figures = column(records, "coverage"), column(records, "coverage_se")
        x = column(records, key) if key else None
        lines.append(_Line(process, method, (*length, f"level {level:g}"), x, *figures))
    return _Chart(lines, _distinct(level for *_, level in groups), x_label, key == "n")


def _off_curves(result: StudyResult) -> list[str]:
    families = {(curve.method, curve.parameter) for curve in coverage_curves(result)}
    settings = settings_by_label(result._state.design).items()
    return [label for label, own in settings if not families & {each[:2] for each in own}]


def _against_parameter(result: StudyResult) -> _Chart:
    curves, others = coverage_curves(result), _off_curves(result)
    if not curves:
        raise ValueError("by='parameter' needs methods that differ in one parameter only")

    def setting(n: int, level: float) -> tuple[str, str]:
        return f"n = {n:,}", f"level {level:g}"

    lines = [
        _Line(c.process, c.method, setting(c.n, c.level), c.values, c.coverage, c.coverage_se)
        for c in curves
    ]
    for r in result.to_records():
        if r["method"] in others:
            figures = column([r], "coverage"), column([r], "coverage_se")
            lines.append(
                _Line(r["process"], r["method"], setting(r["n"], r["level"]), None, *figures)
            )
    name = " or ".join(_distinct(curve.parameter.replace("_", " ") for curve in curves))
    is_positive = all(curve.values.min() > 0 for curve in curves)
    return _Chart(lines, _distinct(curve.level for curve in curves), name, is_positive)


def draw_coverage(result: StudyResult, by: str | None, ax: Any, figure: Any = None) -> Any:
    has_one_n = len(grouped(result, ["n"])) == 1
    if by is None:
        design = result._state.design
        are_swept = has_one_n and 2 * len(_off_curves(result)) <= len(design.methods)
        by = "parameter" if are_swept and design.methods == design.spelled.methods else "n"
    if check_choice("by", by, ("n", "parameter")) == "parameter":
        return _drawn(_against_parameter(result), ax, figure)
    key, x_label = (None, None) if has_one_n else ("n", "run length n")
    return _drawn(_against_key(result, key, x_label), ax, figure)


def coverage(result: StudyResult, *, by: str | None = None, ax: Axes | None = None) -> Axes:
    """Coverage against the run length, or against the parameter in which methods differ.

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
    """Coverage against mean half-length. A line joins a method's points from one n to the next.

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
    return _drawn(_against_key(result, "mean_half_length", "mean half-length"), ax)


def coverage_function(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Coverage against the level asked for.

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
    return _drawn(_Chart(lines, [], "nominal level"), ax)
