"""A row's third moment, and the totals of its batches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .base import KernelCall, MergeableStatistic, Rows
from .partition import Limits, Partition, SegmentRequest, SegmentResults, segment_lengths


def merge_third_moment_ratios(
    xp: Namespace, counts: Array, shifts: Array, sum_sq: Array, ratios: Array
) -> Array:
    """Returns the `ThirdMomentRatio` of each row, as a column, from (rows, parts) arrays.

    A part of k values whose mean is d (`shifts`) above the row's adds sum_sq + k d^2 to the sum of
    squares, and sum_sq (ratio + 3d) + k d^3 to the sum of cubes.
    """
    between = counts * shifts * shifts
    total = xp.total(sum_sq + between)
    total = xp.where(total > 0, total, 1.0)
    return xp.total(sum_sq / total * (ratios + 3 * shifts) + between / total * shifts)


def _merge_segment_ratios(xp: Namespace, limits: Limits, *moments: Array) -> Array:
    return merge_third_moment_ratios(xp, segment_lengths(limits), *moments)


@dataclass(frozen=True)
class ThirdMomentRatio(MergeableStatistic):
    """The ratio sum(y^3) / sum(y^2), or 0 for a constant row. It is finite if the cubes are not."""

    def evaluate(self, rows: Rows) -> Array:
        norm = rows.xp.sqrt(rows.sum_sq)
        return rows.zero_if_constant(rows.xp.sum_of_cubes(rows.centred, 1 / norm) * norm)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("ThirdMomentRatio<T>", n)]

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        return [SegmentRequest(self, None), SegmentRequest(None, None)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        ratios, moments = results
        _, _, sum_sq = moments.outputs
        arguments = ratios.limits(), ratios.mean_shifts, sum_sq, ratios.outputs[0]
        return ratios.xp.fused(_merge_segment_ratios, *arguments)[:, 0]


def batch_totals(xp: Namespace, values: Array, size: int) -> Array:
    """Sums each batch of `size` adjacent columns. The last batch may be short."""
    count = values.shape[1] // size
    totals = values[:, : count * size].reshape(len(values), count, size).sum(axis=2)
    if count * size == values.shape[1]:
        return totals
    return xp.concatenate([totals, values[:, count * size :].sum(axis=1, keepdims=True)], axis=1)


def _segment_totals(xp: Namespace, limits: Limits, shifts: Array) -> Array:
    return segment_lengths(limits) * shifts


@dataclass(frozen=True)
class BatchTotals(MergeableStatistic):
    """The sum of y over each batch, as (rows, batches). The last batch may be short."""

    size: int

    def evaluate(self, rows: Rows) -> Array:
        return batch_totals(rows.xp, rows.centred, self.size)

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        return [SegmentRequest(None, Partition(n, self.size, single_period=True))]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (segments,) = results
        totals = segments.xp.fused(_segment_totals, segments.limits(), segments.mean_shifts)
        per_batch = int(np.searchsorted(segments.bounds[:-1], self.size))
        return totals if per_batch == 1 else batch_totals(segments.xp, totals, per_batch)
