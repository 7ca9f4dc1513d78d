"""A sampler's output, with the chains of each variable side by side."""

from __future__ import annotations

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .series import Axis, Series
from .transformed import computed_on_demand


def chains_last(series: Series, otherwise: int | None) -> Series:
    """As (..., chain, draw). If no axis is named "chain", it is `otherwise`, or there is one."""
    names, array = [str(axis.name) for axis in series.axes], series.array
    place = names.index("chain") if "chain" in names else otherwise
    if place is None or not series.shape or series.axes[place].holds_variables:
        moved = Series(array[..., None, :], [*series.axes, Axis("chain")], series.name)
    else:
        others = [i for i in range(len(names)) if i != place % len(names)]
        order = [*others, place % len(names)]
        moved = Series(
            array.transpose(*order, len(names)), [series.axes[i] for i in order], series.name
        )
    if not moved.shape[-1]:
        raise ValueError("there must be at least one chain")
    moved.cautions = series.cautions
    return computed_on_demand(moved)


def variables_of(chains: Series, start: int, stop: int, xp: Namespace) -> Array:
    """(variables, chains, draws), as an array of `xp`."""
    count = chains.shape[-1]
    return xp.asarray(chains.take(start * count, stop * count)).reshape(-1, count, chains.n)
