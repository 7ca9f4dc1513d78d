"""Which rows have no interval, or one that should not be trusted, and telling the user."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._backends.device import array_namespace
from .._inputs.series import Axis, describe_row
from .._methods.base import Method
from .._utils.arithmetic import underflows
from .._utils.array_namespace import Namespace, argument_groups
from .._utils.type_aliases import Array
from .._utils.warnings import warn
from .evaluate import SeriesResults

NOT_FINITE = "hold NaN, infinite or overflowing values, so their results are NaN"
_TOO_SMALL = "vary by too little for their squares to be kept, so have no interval: rescale them"


def _masks(
    xp: Namespace,
    means: Array,
    squares: Array,
    n: int,
    variances: Sequence[Array],
    own: Sequence[Sequence[Array]],
) -> tuple[Array, Array, list[list[Array]]]:
    """Rows that are not finite or too small; and for each method, those with no V and its own."""
    not_finite, too_small = xp.isnan(means), underflows(squares, n)
    usable = ~(not_finite | too_small)
    no_variance = [~((variance >= 0) & (variance < np.inf)) for variance in variances]
    each = zip(no_variance, own, strict=True)
    return (
        not_finite,
        too_small,
        [[mask & usable for mask in (first, *rest)] for first, rest in each],
    )


def doubts_of(findings: SeriesResults, methods: Sequence[Method], n: int) -> dict[str, Array]:
    """A mask of rows for each warning, by its words. A row that is not usable gets no other."""
    xp, doubts = array_namespace(findings.means), {}
    for group in argument_groups(len(methods)):
        outcomes = findings.outcomes[group]
        given = [own.variance for own in outcomes], [list(own.doubts.values()) for own in outcomes]
        doubts[NOT_FINITE], doubts[_TOO_SMALL], masks = xp.fused(
            _masks, findings.means, findings.squares, n, *given
        )
        for method, outcome, own in zip(methods[group], outcomes, masks, strict=True):
            no_interval = f"have no interval by {method!r}: V is negative or undefined"
            named = list(
                zip([no_interval, *(doubt.text for doubt in outcome.doubts)], own, strict=True)
            )
            for text, mask in named[1:] if outcome.ends else named:
                doubts[text] = mask | doubts[text] if text in doubts else mask
    return doubts


def are_plainly_sound(findings: SeriesResults) -> bool:
    """A quick look, on the host, that spares most calls the masks. Unusable rows have no V."""
    if array_namespace(findings.means).on_device or not findings.means.size:
        return False
    return all(
        0 <= own.variance.min() <= own.variance.max() < np.inf
        and not any(mask.any() for mask in own.doubts.values())
        for own in findings.outcomes
    )


def report(
    doubts: Mapping[str, Array],
    nan_policy: str = "propagate",
    axes: Sequence[Axis] = (),
    corner: Sequence[int] = (),
) -> None:
    """Warns of each doubt, or raises. On a GPU this is the only wait.

    If the masks are those of a block of the user's array, `corner` is where it begins.
    """
    not_finite = doubts[NOT_FINITE]
    if not not_finite.size:
        return
    xp = array_namespace(not_finite)
    counts = xp.counts(list(doubts.values()))
    if counts[0] and nan_policy == "raise":
        places = np.unravel_index(int(xp.to_host(not_finite).argmax()), not_finite.shape)
        row = describe_row(axes, np.add(places, corner or 0).tolist())
        share = "" if corner else f" ({counts[0]} of {not_finite.size} rows do)"
        raise ValueError(
            f"{row} holds a NaN, infinite or overflowing value{share}, and nan_policy is 'raise'"
        )
    for text, count in zip(doubts, counts, strict=True):
        if count:
            warn(f"{count} of {not_finite.size} rows {text}")
