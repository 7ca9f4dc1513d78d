"""A row's third moment, and the totals of its batches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Array, Namespace
from .base import KernelCall, Mergeable, Rows
from .partition import Cut, Sweep, Swept


def joined_lean(xp: Namespace, counts: Array, excess: Array, squares: Array, leans: Array) -> Array:
    """`Lean` of a whole, as a column, from (rows, parts) arrays.

    `excess` is a part's mean less the whole's.
    """
    between = counts * excess * excess
    total = xp.total(squares + between)
    total = xp.where(total > 0, total, 1.0)
    return xp.total(squares / total * (leans + 3 * excess) + between / total * excess)


def _lean_of_stretches(xp: Namespace, ends: Sequence[Array], *parts: Array) -> Array:
    return joined_lean(xp, ends[1] - ends[0], *parts)


def _totals_of_stretches(xp: Namespace, ends: Sequence[Array], excess: Array) -> Array:
    return (ends[1] - ends[0]) * excess


@dataclass(frozen=True)
class Lean(Mergeable):
    """The sum of cubes over that of squares, or 0. It is in range even where the cubes are not."""

    def evaluate(self, rows: Rows) -> Array:
        xp, size = rows.xp, rows.xp.sqrt(rows.squares)
        return rows.zero_if_constant(xp.sum_of_cubes(rows.centred, 1 / size) * size)

    def kernels(self, n: int) -> list[KernelCall]:
        return [KernelCall("Lean<T>", n)]

    def sweeps(self, n: int, longest: int) -> list[Sweep]:
        return [Sweep(self, None), Sweep(None, None)]

    def merge(self, swept: Sequence[Swept], longest: int) -> Array:
        own, moments = swept
        parts = own.excess, moments.outputs[2], own.outputs[0]
        return own.xp.fused(_lean_of_stretches, own.ends(), *parts)[:, 0]


def totals_of(xp: Namespace, values: Array, size: int) -> Array:
    """Of each `size` adjacent columns, and then of any that are left."""
    whole = values.shape[1] // size
    totals = values[:, : whole * size].reshape(len(values), whole, size).sum(axis=2)
    if whole * size == values.shape[1]:
        return totals
    return xp.concatenate([totals, values[:, whole * size :].sum(axis=1, keepdims=True)], axis=1)


@dataclass(frozen=True)
class BatchTotals(Mergeable):
    """The sum of each batch, as (rows, batches). The last batch may be short."""

    size: int

    def evaluate(self, rows: Rows) -> Array:
        return totals_of(rows.xp, rows.centred, self.size)

    def sweeps(self, n: int, longest: int) -> list[Sweep]:
        return [Sweep(None, Cut(n, self.size, singly=True))]

    def merge(self, swept: Sequence[Swept], longest: int) -> Array:
        (all_,) = swept
        totals = all_.xp.fused(_totals_of_stretches, all_.ends(), all_.excess)
        parts = int(np.searchsorted(all_.starts, self.size))
        return totals if parts == 1 else totals_of(all_.xp, totals, parts)
