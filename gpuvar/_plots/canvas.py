"""The look of every plot. A user's text is never read as mathematics or TeX."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.formatting import printable
from .._utils.optional import import_optional

# Okabe and Ito's colours for colour-blind readers, less the yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
PLAIN = {"parse_math": False, "usetex": False}

Entries = Sequence[tuple[Any, str]]  # of a legend


def colours(count: int) -> Sequence[Any]:
    if count <= len(COLOURS):
        return COLOURS[:count]
    from matplotlib import colormaps

    return list(colormaps["turbo"](np.linspace(0.03, 0.97, count)))


def new_figure() -> Any:
    pyplot = import_optional("matplotlib.pyplot", "plot", "plotting")
    return pyplot.figure(figsize=(7.5, 5), layout="constrained")


def styled(ax: Any) -> Any:
    ax = new_figure().subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=3)


def _legend(owner: Any, entries: Entries, inches: float, **place: Any) -> Any:
    room = int(13 * inches)  # in characters
    labels = [wrapped(label, room - 8) for _, label in entries]
    columns = max(1, min(room // (max(map(len, labels)) + 7), 6))
    handles, blanks = [handle for handle, _ in entries], [" "] * len(entries)
    legend = owner.legend(handles, blanks, ncols=columns, frameon=False, fontsize=9, **place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)
    return legend


def _make_room(figure: Any, legend: Any) -> None:
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def finish(ax: Any, title: str, x: str, y: str, entries: Entries, may_grow: bool = False) -> Any:
    """Labels the axes. The legend goes below them, where it can hide no data."""
    from matplotlib.transforms import offset_copy

    ax.set_title(wrapped(title, 80), fontsize=11, **PLAIN)
    ax.set(xlabel=x, ylabel=y)
    below = offset_copy(ax.transAxes, ax.figure, y=-34, units="points")
    legend = _legend(
        ax,
        entries,
        7 if y else 4.5,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
    )
    if may_grow and len(entries) > 8:
        _make_room(ax.figure, legend)
    return ax


def finish_panels(figure: Any, title: str, x: str, y: str, entries: Entries) -> None:
    figure.suptitle(wrapped(title, 80), fontsize=11, **PLAIN)
    figure.supylabel(y, fontsize=10)
    for ax in figure.axes[-figure.axes[0].get_gridspec().ncols :]:
        ax.set_xlabel(x)
    _make_room(figure, _legend(figure, entries, figure.get_figwidth(), loc="outside lower center"))


def log_axis(ax: Any, values: Sequence[Any], most_ticks: int = 10) -> None:
    distinct = np.unique(values)
    ax.set_xscale("log", base=2)
    if (np.diff(np.log(distinct)) > np.ptp(np.log(distinct)) / (1.4 * most_ticks)).all():
        ax.set_xticks(distinct)
    else:
        ax.xaxis.get_major_locator().set_params(numticks=most_ticks)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
    ax.minorticks_off()
