"""A row's third moment, and the totals of its batches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .base import KernelCall, MergeableStatistic, Rows
from .partition import Partition, SegmentRequest, SegmentResults


def merge_third_moment_ratios(
    xp: Namespace, counts: Array, excess: Array, squares: Array, leans: Array
) -> Array:
    """`ThirdMomentRatio` of a whole, as a column, from (rows, parts) arrays.

    `excess` is a part's mean less the whole's.
    """
    between = counts * excess * excess
    total = xp.total(squares + between)
    total = xp.where(total > 0, total, 1.0)
    return xp.total(squares / total * (leans + 3 * excess) + between / total * excess)


def _lean_of_segments(xp: Namespace, ends: Sequence[Array], *parts: Array) -> Array:
    return merge_third_moment_ratios(xp, ends[1] - ends[0], *parts)


def _totals_of_segments(xp: Namespace, ends: Sequence[Array], excess: Array) -> Array:
    return (ends[1] - ends[0]) * excess


@dataclass(frozen=True)
class ThirdMomentRatio(MergeableStatistic):
    """The sum of cubes over that of squares, or 0. It is in range even where the cubes are not."""

    def evaluate(self, rows: Rows) -> Array:
        xp, size = rows.xp, rows.xp.sqrt(rows.sum_sq)
        return rows.zero_if_constant(xp.sum_of_cubes(rows.centred, 1 / size) * size)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("ThirdMomentRatio<T>", n)]

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        return [SegmentRequest(self, None), SegmentRequest(None, None)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        own, moments = results
        parts = own.excess, moments.outputs[2], own.outputs[0]
        return own.xp.fused(_lean_of_segments, own.ends(), *parts)[:, 0]


def batch_totals(xp: Namespace, values: Array, size: int) -> Array:
    """Of each `size` adjacent columns, and then of any that are left."""
    whole = values.shape[1] // size
    totals = values[:, : whole * size].reshape(len(values), whole, size).sum(axis=2)
    if whole * size == values.shape[1]:
        return totals
    return xp.concatenate([totals, values[:, whole * size :].sum(axis=1, keepdims=True)], axis=1)


@dataclass(frozen=True)
class BatchTotals(MergeableStatistic):
    """The sum of each batch, as (rows, batches). The last batch may be short."""

    size: int

    def evaluate(self, rows: Rows) -> Array:
        return batch_totals(rows.xp, rows.centred, self.size)

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        return [SegmentRequest(None, Partition(n, self.size, singly=True))]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (all_,) = results
        totals = all_.xp.fused(_totals_of_segments, all_.ends(), all_.excess)
        parts = int(np.searchsorted(all_.starts, self.size))
        return totals if parts == 1 else batch_totals(all_.xp, totals, parts)
