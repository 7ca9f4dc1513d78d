"""Moments over replications, merged in an order that no schedule can change.

Replications fall in fixed blocks. Blocks merge (by Chan's update) along one fixed binary tree, so
threads, workers, shards and resumed runs all round alike, and a tally holds O(log blocks) nodes.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

# The last axis of a node. Stored files depend on this order. An m2 is a sum of squared deviations.
FIELDS = (
    *("replications", "miss_low", "miss_high"),
    *("valid", "half_mean", "half_m2"),  # over replications with an interval
    *("finite", "estimate_mean", "estimate_m2"),  # these two lines: over those with a finite V
    *("point_mean", "point_m2", "square_error_mean", "square_error_m2", "cross"),
    *("score_mean", "score_m2"),  # over replications with an interval; NaN in format 1
)
_MEANS = [i for i, name in enumerate(FIELDS) if name.endswith("_mean")]
_M2S = [i + 1 for i in _MEANS]
_OF_INTERVALS = ("half_mean", "score_mean")
_COUNTS = [FIELDS.index("valid" if FIELDS[i] in _OF_INTERVALS else "finite") for i in _MEANS]
_CROSS = FIELDS.index("cross")


def interval_scores(xp: Any, error: Array, below: Array, above: Array, level: Any) -> Array:
    """Winkler's (1972): the length, plus a charge on the distance from the true mean."""
    distance = xp.maximum(xp.maximum(error - below, -error - above), 0.0)
    return below + above + 2 / (1 - level) * distance


def block_moments(
    xp: Namespace,
    figures: Sequence[Array],
    true_mean: float,
    targets: Array,
    levels: Array,
    size: int,
) -> Array:
    """FIELDS, along a new first axis, of `size` replications along the last. It is for `fused`.

    The `figures` are the point estimate, V, and the interval's reach below and above, or NaN.
    """

    def spread(x: Array, mask: Array, count: Array) -> tuple[Array, Array]:
        x = xp.where(mask, x, 0.0)
        mean = xp.total(x) / xp.maximum(count, 1.0)
        x -= mean
        x *= mask
        return mean, x

    def with_m2(mean: Array, deviation: Array) -> tuple[Array, Array]:
        return mean, xp.total_product(deviation, deviation)

    point, variance, below, above = figures
    error, half = point - true_mean, (below + above) / 2
    finite, valid = xp.isfinite(error + variance), ~xp.isnan(half)
    finites, valids = xp.total(finite), xp.total(valid)
    of_v, of_error = spread(variance, finite, finites), spread(error, finite, finites)
    return xp.stacked(
        [
            *(size + 0.0 * valids, xp.total(error < -above), xp.total(error > below)),
            *(valids, *with_m2(*spread(half, valid, valids))),
            *(finites, *with_m2(*of_v), *with_m2(*of_error)),
            *with_m2(*spread((variance - targets) ** 2, finite, finites)),
            xp.total_product(of_v[1], of_error[1]),
            *with_m2(*spread(interval_scores(xp, error, below, above, levels), valid, valids)),
        ]
    )


def merge_moments(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        out = a + b
        share = b[..., _COUNTS] / np.maximum(out[..., _COUNTS], 1)
        gap = b[..., _MEANS] - a[..., _MEANS]
        weighted_gap = gap * a[..., _COUNTS] * share
        out[..., _MEANS] = a[..., _MEANS] + gap * share
        out[..., _M2S] += gap * weighted_gap
        out[..., _CROSS] += gap[..., 1] * weighted_gap[..., 2]
    return out


@dataclass(frozen=True)
class MomentTree:
    """Moments by (start, stop) of replications. It is immutable, so Ctrl-C cannot tear it."""

    block: int
    nodes: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_blocks(cls, block: int, start: int, stop: int, moments: np.ndarray) -> MomentTree:
        """From one array of moments for each block. Only the last block may be partial."""
        nodes = {}
        while start < stop:
            size = 1
            while start % (2 * size * block) == 0 and start + 2 * size * block <= stop:
                size *= 2
            level, moments = moments[:size], moments[size:]
            while len(level) > 1:
                level = merge_moments(level[::2], level[1::2])
            end = min(start + size * block, stop)
            nodes[start, end], start = level[0].copy(), end
        return cls(block, nodes)

    def __add__(self, other: MomentTree) -> MomentTree:
        nodes = dict(self.nodes)
        for (start, stop), moments in other.nodes.items():
            while (size := stop - start) % self.block == 0:
                is_left = start // size % 2 == 0
                sibling = nodes.pop((stop, stop + size) if is_left else (start - size, start), None)
                if sibling is None:
                    break
                if is_left:
                    moments, stop = merge_moments(moments, sibling), stop + size
                else:
                    moments, start = merge_moments(sibling, moments), start - size
            nodes[start, stop] = moments
        return MomentTree(self.block, nodes)

    @property
    def done(self) -> int:
        return sum(stop - start for start, stop in self.nodes)

    def without_partial_block(self) -> MomentTree:
        whole = {key: m for key, m in self.nodes.items() if key[1] % self.block == 0}
        return MomentTree(self.block, whole)

    def gaps(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        for first, end in [*sorted(self.nodes), (stop, stop)]:
            if start < first:
                yield start, first
            start = end

    def total(self) -> np.ndarray:
        return functools.reduce(merge_moments, (self.nodes[key] for key in sorted(self.nodes)))
