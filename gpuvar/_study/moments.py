"""Moments over replications, merged in an order that no schedule can change.

Replications fall in fixed blocks. Blocks merge (by Chan's update) along one fixed binary tree, so
threads, workers, shards and resumed runs all round alike, and a tree holds O(log blocks) nodes.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._utils.arithmetic import propagate_nan
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array

# The last axis of a node. Stored files depend on this order. An m2 is a sum of squared deviations.
FIELDS = (
    "replications",  # the count of all replications
    "miss_low",  # the count of intervals that lie below the truth
    "miss_high",  # the count of intervals that lie above it
    "valid",  # the count of replications with an interval, which half_* and score_* are over
    "half_mean",  # the interval's half-length
    "half_m2",
    "finite",  # the count with a finite V and point estimate, which the next seven are over
    "estimate_mean",  # V, the estimate of the long-run variance
    "estimate_m2",
    "point_mean",  # the point estimate's error
    "point_m2",
    "square_error_mean",  # V's squared error, (V - true variance)^2
    "square_error_m2",
    "cross",  # the sum of products of the deviations of V and of the point estimate's error
    "score_mean",  # the interval score, which is NaN in format 1
    "score_m2",
)
_MEANS = [i for i, name in enumerate(FIELDS) if name.endswith("_mean")]
_M2S = [i + 1 for i in _MEANS]
_OVER_INTERVALS = ("half_mean", "score_mean")
_COUNTS = [FIELDS.index("valid" if FIELDS[i] in _OVER_INTERVALS else "finite") for i in _MEANS]
# "cross" is the sum of products of the deviations from these two of `_MEANS`.
_CROSS = FIELDS.index("cross")
_ESTIMATE = _MEANS.index(FIELDS.index("estimate_mean"))
_POINT = _MEANS.index(FIELDS.index("point_mean"))


def interval_scores(
    xp: Namespace, error: Array | float, below: Array, above: Array, level: Array | float
) -> Array:
    """Returns Winkler's (1972) score: the length, plus a penalty on the distance from the truth."""
    distance = xp.maximum(xp.maximum(error - below, -error - above), 0.0)
    return below + above + 2 / (1 - level) * distance


def block_moments(
    xp: Namespace,
    intervals: Sequence[Array],
    truth: float,
    true_variance: Array,
    levels: Array,
    size: int,
) -> Array:
    """Reduces the last axis, of `size` replications, to FIELDS on a new first axis, in `xp.fused`.

    `intervals` holds the point estimate, V, and the half-widths below and above, which may be NaN.
    """

    def centre(x: Array, mask: Array, count: Array) -> tuple[Array, Array]:
        """Returns the mean over the mask, and the deviations from it, which are zero elsewhere."""
        x = xp.where(mask, x, 0.0)
        mean = xp.total(x) / xp.maximum(count, 1.0)
        x -= mean
        x *= mask
        return mean, x

    def mean_and_m2(x: Array, mask: Array, count: Array) -> tuple[Array, Array]:
        mean, deviation = centre(x, mask, count)
        return mean, xp.total_product(deviation, deviation)

    point, variance, below, above = intervals
    error = point - truth
    half_length = (below + above) / 2
    finite, valid = xp.isfinite(error + variance), ~xp.isnan(half_length)
    n_finite, n_valid = xp.total(finite), xp.total(valid)
    v_mean, v_deviation = centre(variance, finite, n_finite)
    error_mean, error_deviation = centre(error, finite, n_finite)
    m = {
        # A count is always finite, so propagate_nan only broadcasts `size` to an array.
        "replications": propagate_nan(size, like=n_valid),
        "miss_low": xp.total(error < -above),
        "miss_high": xp.total(error > below),
        "valid": n_valid,
        "finite": n_finite,
    }
    m["half_mean"], m["half_m2"] = mean_and_m2(half_length, valid, n_valid)
    m["estimate_mean"], m["estimate_m2"] = v_mean, xp.total_product(v_deviation, v_deviation)
    m["point_mean"], m["point_m2"] = error_mean, xp.total_product(error_deviation, error_deviation)
    square_error = (variance - true_variance) ** 2
    m["square_error_mean"], m["square_error_m2"] = mean_and_m2(square_error, finite, n_finite)
    m["cross"] = xp.total_product(v_deviation, error_deviation)
    scores = interval_scores(xp, error, below, above, levels)
    m["score_mean"], m["score_m2"] = mean_and_m2(scores, valid, n_valid)
    return xp.stacked([m[name] for name in FIELDS])


def merge_moments(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        out = a + b
        b_fraction = b[..., _COUNTS] / np.maximum(out[..., _COUNTS], 1)
        delta = b[..., _MEANS] - a[..., _MEANS]
        weighted_delta = delta * a[..., _COUNTS] * b_fraction
        out[..., _MEANS] = a[..., _MEANS] + delta * b_fraction
        out[..., _M2S] += delta * weighted_delta
        out[..., _CROSS] += delta[..., _ESTIMATE] * weighted_delta[..., _POINT]
    return out


def compute_metrics(moments: np.ndarray, true_variance: np.ndarray) -> dict[str, np.ndarray]:
    """Returns every numeric key of the records, with axes (process, length, method, level)."""
    m = dict(zip(FIELDS, np.moveaxis(moments, -1, 0), strict=True))
    total = m["replications"]
    metrics = {"replications": total.astype(np.int64)}

    def add_fraction(key: str, count: np.ndarray) -> None:
        metrics[key] = count / total
        metrics[key + "_se"] = np.sqrt(metrics[key] * (1 - metrics[key]) / total)

    def add_mean(key: str, name: str, count: np.ndarray) -> np.ndarray:
        """Adds a mean and its standard error, and returns the sample variance."""
        variance = m[name + "_m2"] / np.where(count > 1, count - 1, np.nan)
        metrics[key] = np.where(count > 0, m[name + "_mean"], np.nan)
        metrics[key + "_se"] = np.sqrt(variance / count)
        return variance

    add_fraction("coverage", m["valid"] - m["miss_low"] - m["miss_high"])
    add_fraction("miss_low", m["miss_low"])
    add_fraction("miss_high", m["miss_high"])
    metrics["var_half_length"] = add_mean("mean_half_length", "half", m["valid"])
    metrics["var_estimate"] = add_mean("mean_estimate", "estimate", m["finite"])
    metrics["relative_bias"] = metrics["mean_estimate"] / true_variance[..., None] - 1
    metrics["relative_bias_se"] = metrics["mean_estimate_se"] / true_variance[..., None]
    add_mean("mse", "square_error", m["finite"])
    metrics["corr_mean_variance"] = m["cross"] / np.sqrt(m["point_m2"]) / np.sqrt(m["estimate_m2"])
    metrics["invalid"] = (total - m["valid"]).astype(np.int64)
    add_mean("interval_score", "score", m["valid"])
    return metrics


@dataclass(frozen=True)
class MomentTree:
    """Moments by (start, stop) of replications. It is immutable, so Ctrl-C cannot tear it."""

    block_size: int
    nodes: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)

    @classmethod
    def from_blocks(cls, block_size: int, start: int, stop: int, moments: np.ndarray) -> MomentTree:
        """Builds a tree from the moments of each block. Only the last block may be partial."""
        nodes = {}
        while start < stop:
            size = block_size  # It grows to that of the largest subtree that begins here.
            while start % (2 * size) == 0 and start + 2 * size <= stop:
                size *= 2
            layer, moments = moments[: size // block_size], moments[size // block_size :]
            while len(layer) > 1:
                layer = merge_moments(layer[::2], layer[1::2])
            nodes[start, min(start + size, stop)] = layer[0].copy()
            start += size
        return cls(block_size, nodes)

    def __add__(self, other: MomentTree) -> MomentTree:
        nodes = dict(self.nodes)
        for (start, stop), moments in other.nodes.items():
            while (size := stop - start) % self.block_size == 0:
                is_left = start // size % 2 == 0
                sibling = nodes.pop((stop, stop + size) if is_left else (start - size, start), None)
                if sibling is None:
                    break
                if is_left:
                    moments, stop = merge_moments(moments, sibling), stop + size
                else:
                    moments, start = merge_moments(sibling, moments), start - size
            nodes[start, stop] = moments
        return MomentTree(self.block_size, nodes)

    @property
    def done(self) -> int:
        return sum(stop - start for start, stop in self.nodes)

    def without_partial_block(self) -> MomentTree:
        nodes = {key: m for key, m in self.nodes.items() if key[1] % self.block_size == 0}
        return MomentTree(self.block_size, nodes)

    def gaps(self, replications: range) -> Iterator[tuple[int, int]]:
        """Yields the (start, stop) of each run of these replications that is not done."""
        position = replications.start
        for start, stop in [*sorted(self.nodes), (replications.stop, replications.stop)]:
            if position < start:
                yield position, start
            position = stop

    def total(self) -> np.ndarray:
        return functools.reduce(merge_moments, (self.nodes[key] for key in sorted(self.nodes)))
