"""Sums and projections of adjacent batches. A row has `count` of them, or as many as fit.

A segment holds whole batches if it can, and is then a short row like any other. Else it is a part
of one batch, and the merge adds the parts up.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.array_namespace import Namespace, argument_groups, total
from .._utils.type_aliases import Array
from .base import KernelCall, MergeableStatistic, Rows, Statistic
from .partition import Partition, SegmentRequest, SegmentResults
from .quadratic_forms import MatrixTerm, Total, Windows
from .weights import Smooth, Tabulated

_TERMS_PER_KERNEL, _VECTORS_PER_KERNEL = 4, 6


def split(y: Array, count: int, size: int) -> Array:
    count = min(count, y.shape[1] // size)
    return y[:, : count * size].reshape(len(y), count, size)


def covered(n: int, count: int, size: int) -> int:
    """How many of n values the batches take."""
    return min(count, n // size) * size


@dataclass(frozen=True, eq=False)
class _OnBasis(Statistic):
    """A segment's projections on the rows of `basis`."""

    basis: np.ndarray

    def evaluate(self, rows: Rows) -> Array:
        vectors = rows.xp.asarray(self.basis[:, : rows.n], order="C")
        return tuple(rows.xp.vecdot(rows.centred, vector) for vector in vectors)

    def kernels(self, n: int) -> list[KernelCall]:
        width = 2 if len(self.basis) <= 2 else _VECTORS_PER_KERNEL
        padded = np.vstack([self.basis[:, :n], np.zeros((-len(self.basis) % width, n))])
        return [
            KernelCall(f"Projections<T, {width}>", n, outputs=width, table=group.T.ravel())
            for group in padded.reshape(-1, width, n)
        ]

    def collect(self, outputs: Array) -> Array:
        return tuple(outputs[: len(self.basis)])


@dataclass(frozen=True, eq=False)
class _OnWeights(Statistic):
    """A segment's projections on its own part of the weights, and then the sums of those parts."""

    weights: Tabulated

    def evaluate(self, rows: Rows) -> Array:
        xp = rows.xp
        phases, which = np.unique(rows.starts % self.weights.size, return_inverse=True)
        parts = xp.asarray(self.weights.at(np.add.outer(phases, np.arange(rows.n))))
        which = xp.asarray(which)
        projections = [xp.vecdot(rows.centred, part.take(which, axis=0)) for part in parts]
        return *projections, *parts.sum(axis=2).take(which, axis=1)


def _weighted_parts(results: SegmentResults, size: int, excess: Array) -> list[Array]:
    """From `_OnWeights`, each term's projections of the segments, with `excess` added to them."""
    outputs = [results.by_period(output, size) for output in results.outputs]
    pairs = zip(outputs[: len(outputs) // 2], outputs[len(outputs) // 2 :], strict=True)
    return [projection + excess * total for projection, total in pairs]


def _mean_and_squares(xp: Namespace, sums: Array, count: int) -> tuple[Array, Array]:
    mean = xp.total(sums) / count
    deviations = sums - mean
    return mean, xp.total_product(deviations, deviations)


def _spread(xp: Namespace, sums: Array) -> tuple[Array, Array]:
    mean, squares = xp.fused(_mean_and_squares, sums, sums.shape[1])
    return mean[:, 0], squares[:, 0]


def _total_of_parts(xp: Namespace, excess: Array, ends: tuple[Array, Array]) -> Array:
    return xp.total(excess * (ends[1] - ends[0]))


def _joined_spread(
    xp: Namespace,
    own: tuple[Array, Array],
    excess: Array,
    ends: tuple[Array, Array],
    gain: float,
    size: int,
    count: int,
) -> tuple[Array, Array]:
    """From each segment's `own` mean and squares, by Chan's update."""
    means, counts = own[0] + gain * excess, (ends[1] - ends[0]) / size
    mean = xp.total(means * counts) / count
    return mean, xp.total(own[1] + counts * (means - mean) ** 2)


def _lifted(
    xp: Namespace, on_basis: Sequence[Array], totals: Sequence[Array], excess: Array
) -> list[Array]:
    return [own + excess * total for own, total in zip(on_basis, totals, strict=True)]


def _squared_totals(xp: Namespace, parts: Sequence[Array]) -> Array:
    return sum(xp.total(part) ** 2 for part in parts)


@dataclass(frozen=True, eq=False)
class BatchSums(MergeableStatistic):
    """A pair: the mean of the (weighted) batch sums, and their sum of squared deviations."""

    count: int
    size: int
    weights: Tabulated | None = None

    @property
    def gain(self) -> float:
        """What a batch's sum gains when its values gain 1."""
        return self.size if self.weights is None else self.weights.total()

    def evaluate(self, rows: Rows) -> Array:
        xp, batches = rows.xp, split(rows.centred, self.count, self.size)
        if self.weights is None:
            sums = batches.sum(axis=2)
        else:
            sums = xp.vecdot(batches, xp.asarray(self.weights.table[0]))
        return _spread(xp, sums)

    def kernels(self, n: int) -> list[KernelCall]:
        name, end = f"BatchSpread<T, {int(bool(self.weights))}>", covered(n, self.count, self.size)
        table = self.weights.table[0] if self.weights else None
        return [KernelCall(name, end, period=self.size, outputs=2, table=table)]

    def _ends(self, longest: int) -> np.ndarray | None:
        """What the weights of a long batch's first and last segment add to flat ones, if no other
        segment's do."""
        assert self.weights is not None
        bounds = Partition(self.size, self.size).bounds(longest)
        if self.weights.given.shape[1] // 2 >= bounds[-1] - bounds[-2]:
            return None
        ends = np.zeros((2, longest))
        for end, (start, stop) in zip(ends, (bounds[:2], bounds[-2:]), strict=True):
            end[: stop - start] = self.weights.at(np.arange(start, stop))[0] - self.weights.middle
        return ends

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        cut = Partition(covered(n, self.count, self.size), self.size)
        if self.size <= longest or self.weights is None:
            return [SegmentRequest(self if self.size <= longest else None, cut)]
        ends = self._ends(longest)
        return [SegmentRequest(_OnWeights(self.weights) if ends is None else _OnBasis(ends), cut)]

    def _of_long_batches(self, results: SegmentResults) -> Array:
        """Each batch's sum, from its parts."""
        excess = results.by_period(results.excess, self.size)
        plain = results.xp.fused(_total_of_parts, excess, results.ends(excess.shape[2]))[:, :, 0]
        if self.weights is None:
            return plain
        if not isinstance(results.statistic, _OnBasis):
            return _weighted_parts(results, self.size, excess)[0].sum(axis=2)
        sums = self.weights.middle * plain
        for output, end, place in zip(
            results.outputs, results.statistic.basis, (0, -1), strict=True
        ):
            sums += (
                results.by_period(output, self.size)[:, :, place] + excess[:, :, place] * end.sum()
            )
        return sums

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (all_,) = results
        xp = all_.xp
        if self.size <= longest:
            sizes = self.gain, self.size, int(all_.bounds[-1] // self.size)
            mean, squares = xp.fused(_joined_spread, all_.outputs, all_.excess, all_.ends(), *sizes)
            return mean[:, 0], squares[:, 0]
        sums = self._of_long_batches(all_)
        return _spread(xp, sums)


@dataclass(frozen=True)
class BatchSpread(Statistic):
    """The second of the pair in `BatchSums`."""

    sums: BatchSums

    def evaluate(self, rows: Rows) -> Array:
        return rows[self.sums][1]

    def needs(self) -> Statistic:
        return self.sums

    def matrix_terms(self, n: int) -> list[tuple[float, MatrixTerm]]:
        count, size, given = self.sums.count, self.sums.size, self.sums.weights
        weights = given.table[0] if given else np.ones(size)
        return [(1.0, Windows(weights, size, count)), (-1 / count, Total(weights, count))]


@dataclass(frozen=True, eq=False)
class BatchProjections(MergeableStatistic):
    """The sum of squared projections of each batch on each of the weights, which sum to zero."""

    count: int
    weights: Smooth | Tabulated

    @property
    def size(self) -> int:
        return self.weights.size

    def evaluate(self, rows: Rows) -> Array:
        xp, batches = rows.xp, split(rows.centred, self.count, self.size)
        projections = (xp.vecdot(batches, g) for g in xp.asarray(self.weights.table, order="C"))
        return sum(xp.vecdot(p, p) for p in projections)

    def kernels(self, n: int) -> list[KernelCall]:
        groups = np.array_split(self.weights.table, -(-self.weights.terms // _TERMS_PER_KERNEL))
        end = covered(n, self.count, self.size)
        return [
            KernelCall(f"BatchProjections<T, {len(g)}>", end, period=self.size, table=g.T.ravel())
            for g in groups
        ]

    def collect(self, outputs: Array) -> Array:
        return sum(outputs[1:], outputs[0])

    def segment_requests(self, n: int, longest: int) -> list[SegmentRequest]:
        cut = None if self.size == n else Partition(covered(n, self.count, self.size), self.size)
        if self.size <= longest:
            return [SegmentRequest(self, cut)]
        if isinstance(self.weights, Smooth):
            return [SegmentRequest(_OnBasis(self.weights.basis(longest)), cut)]
        return [SegmentRequest(_OnWeights(self.weights), cut)]

    def merge(self, results: Sequence[SegmentResults], longest: int) -> Array:
        (all_,) = results
        xp = all_.xp
        if self.size <= longest:
            return xp.fused(total, all_.outputs[0])[:, 0]
        excess = all_.excess_over_period(self.size)
        if isinstance(self.weights, Smooth) and isinstance(all_.statistic, _OnBasis):
            count, running = excess.shape[2], np.cumsum(all_.statistic.basis, axis=1)
            totals = xp.asarray(running.take(all_.lengths[:count] - 1, axis=1))
            own, on_basis = [all_.by_period(each, self.size) for each in all_.outputs], []
            for group in argument_groups(len(own)):
                on_basis += xp.fused(_lifted, own[group], list(totals[group]), excess)
            parts = self.weights.mixed(xp, all_.starts[:count], longest, on_basis)
        else:
            parts = _weighted_parts(all_, self.size, excess)
        squares = [xp.fused(_squared_totals, parts[group]) for group in argument_groups(len(parts))]
        return xp.fused(total, sum(squares[1:], squares[0])[:, :, 0])[:, 0]

    def matrix_terms(self, n: int) -> list[tuple[float, MatrixTerm]]:
        return [(1.0, Windows(g, len(g), self.count)) for g in self.weights.table]
