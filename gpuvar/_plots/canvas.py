"""The look of every plot. A user's text is never read as mathematics or TeX."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.formatting import printable
from .._utils.optional import import_optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours for colour-blind readers, less the yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

LegendEntries = Sequence[tuple[Any, str]]  # pairs of an artist and its label


def colours(count: int) -> Sequence[Any]:
    if count <= len(COLOURS):
        return COLOURS[:count]
    from matplotlib import colormaps

    return list(colormaps["turbo"](np.linspace(0.03, 0.97, count)))


def new_figure() -> Any:
    pyplot = import_optional("matplotlib.pyplot", "plot", "plotting")
    return pyplot.figure(figsize=(7.5, 5), layout="constrained")


def style_axes(ax: Axes | None) -> Axes:
    ax = new_figure().subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def wrap(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=3)


def _add_legend(owner: Any, entries: LegendEntries, inches: float, **position: Any) -> Any:
    characters = int(13 * inches)
    labels = [wrap(label, characters - 8) for _, label in entries]
    columns = max(1, min(characters // (max(map(len, labels)) + 7), 6))
    handles = [handle for handle, _ in entries]
    blanks = [" "] * len(entries)  # The labels are set afterwards, as plain text.
    legend = owner.legend(handles, blanks, ncols=columns, frameon=False, fontsize=9, **position)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN_TEXT)
    return legend


def _grow_to_fit(figure: Any, legend: Any) -> None:
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def label_axes(
    ax: Any, title: str, x: str, y: str, entries: LegendEntries, may_grow: bool = False
) -> Axes:
    """Labels the axes. The legend goes below them, where it can hide no data."""
    from matplotlib.transforms import offset_copy

    ax.set_title(wrap(title, 80), fontsize=11, **PLAIN_TEXT)
    ax.set(xlabel=x, ylabel=y)
    below = offset_copy(ax.transAxes, ax.figure, y=-34, units="points")
    position = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    legend = _add_legend(ax, entries, 7 if y else 4.5, **position)
    if may_grow and len(entries) > 8:
        _grow_to_fit(ax.figure, legend)
    return ax


def label_panels(figure: Any, title: str, x: str, y: str, entries: LegendEntries) -> None:
    figure.suptitle(wrap(title, 80), fontsize=11, **PLAIN_TEXT)
    figure.supylabel(y, fontsize=10)
    columns = figure.axes[0].get_gridspec().ncols
    for ax in figure.axes[-columns:]:
        ax.set_xlabel(x)
    legend = _add_legend(figure, entries, figure.get_figwidth(), loc="outside lower center")
    _grow_to_fit(figure, legend)


def log_x_axis(ax: Any, values: Sequence[float], max_ticks: int = 10) -> None:
    """Puts the ticks at the values themselves, unless their labels would crowd each other."""
    distinct = np.unique(values)
    ax.set_xscale("log", base=2)
    if (np.diff(np.log(distinct)) > np.ptp(np.log(distinct)) / (1.4 * max_ticks)).all():
        ax.set_xticks(distinct)
    else:
        ax.xaxis.get_major_locator().set_params(numticks=max_ticks)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
    ax.minorticks_off()
