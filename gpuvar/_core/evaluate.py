"""What plans find in rows, and the one loop that gathers it from chunks of them."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._backends.programs import Program
from .._methods.plan import MethodResult, Plan
from .._statistics.base import Rows, reader
from .._utils.arithmetic import underflows
from .._utils.array_namespace import Namespace, argument_groups
from .._utils.threads import MIN_VALUES_FOR_THREADS
from .._utils.type_aliases import Array


def _spoiled(
    xp: Namespace, moments: Sequence[Array], n: int, results: Sequence[tuple[Array, Array]]
) -> tuple[Array, list[tuple[Array, Array]]]:
    """The rows' means, and each V and point estimate, with NaN where a row cannot have one."""
    first, shift, squares = moments
    spoiler = squares * 0.0
    no_variance = xp.where(underflows(squares, n), np.nan, spoiler)
    pairs = [(v + no_variance, None if point is None else point + spoiler) for v, point in results]
    return first + shift + spoiler, pairs


@dataclass(frozen=True)
class SeriesResults:
    """Each row's plain mean and sum of squared deviations, and the outcome of each plan."""

    means: Array
    squares: Array
    outcomes: Sequence[MethodResult]

    @classmethod
    def of(cls, rows: Rows, plans: Sequence[Plan]) -> SeriesResults:
        found = [plan.finish(rows) for plan in plans]
        moments = rows.pivot, rows.mean_offset, rows.sum_sq
        given, spoiled = [(own.variance, own.mean) for own in found], []
        for group in argument_groups(max(len(found), 1)):
            means, pairs = rows.xp.fused(_spoiled, moments, rows.n, given[group])
            spoiled += pairs
        outcomes = [
            dataclasses.replace(own, variance=variance, mean=mean)
            for own, (variance, mean) in zip(found, spoiled, strict=True)
        ]
        return cls(means, rows.sum_sq, outcomes)

    @classmethod
    def blank(cls, xp: Namespace, plans: Sequence[Plan], n: int) -> SeriesResults:
        """Those of no rows at all."""
        zero, values = xp.zeros(1), xp.broadcast_to(xp.zeros(1), (1, n))
        zeros = Rows(xp, n, zero, zero, zero, reader(values))
        with np.errstate(all="ignore"):
            outcomes = [plan.blank(zeros) for plan in plans]
        return cls(zero, zero, outcomes).map(lambda array: array[:0].copy())

    def points(self, outcome: MethodResult) -> Array:
        return self.means if outcome.mean is None else outcome.mean

    def arrays(self) -> Iterator[Array]:
        """In the order that `map` visits them."""
        yield self.means
        yield self.squares
        for outcome in self.outcomes:
            yield from outcome.arrays()

    def map(self, function: Callable[[Array], Array]) -> SeriesResults:
        means, squares = function(self.means), function(self.squares)
        return SeriesResults(means, squares, [outcome.map(function) for outcome in self.outcomes])

    def is_like(self, other: SeriesResults) -> bool:
        return [own.kind for own in self.outcomes] == [own.kind for own in other.outcomes]

    def with_dofs(self, dofs: Sequence[Array | float]) -> SeriesResults:
        pairs = zip(self.outcomes, dofs, strict=True)
        outcomes = [dataclasses.replace(outcome, dof=dof) for outcome, dof in pairs]
        return SeriesResults(self.means, self.squares, outcomes)


def _joined_dof(home: Namespace, count: int, parts: Sequence[tuple[slice, Array]]) -> Array | float:
    """One number if every chunk gave the same one, which a user's method need not."""
    first = parts[0][1]
    if all(isinstance(dof, int | float) for _, dof in parts) and len({d for _, d in parts}) == 1:
        return first
    whole = home.empty(count)
    for place, dof in parts:
        whole[place] = dof
    return whole


def _shares(program: Program, count: int, size: int, threads: int, reads: bool) -> tuple[int, int]:
    """The rows in a chunk, and how many chunks run at once. The other threads help within them."""
    if program.backend.xp.on_device or count * program.n < MIN_VALUES_FOR_THREADS:
        return size, 1
    if program.shares_rows and reads and count < 4 * threads * size:
        return size, 1
    size = min(size, -(-count // threads))
    return size, min(threads, -(-count // size))


def gather(
    program: Program,
    summarise: Callable[[int, int, int], Rows],
    plans: Sequence[Plan],
    *,
    count: int,
    size: int,
    threads: int,
    home: Namespace,
    reads: bool = True,
) -> SeriesResults:
    """The findings of `count` rows, as arrays of `home`, from at most `size` rows at a time.

    `summarise` takes a range of rows and a count of threads. It `reads` the rows, or else
    simulates them, which only one thread to a row can do.
    """
    engine, (size, at_once) = program.backend, _shares(program, count, size, threads, reads)
    whole: list[SeriesResults] = []
    dofs: list[list[tuple[slice, Array]]] = [[] for _ in plans]
    lock = threading.Lock()

    def work(start: int, stop: int) -> None:
        with np.errstate(all="ignore"):
            part = SeriesResults.of(summarise(start, stop, threads // at_once), plans)
        if home is not engine.xp:
            part = part.map(engine.xp.to_host)
        if stop - start == count:
            return whole.append(part)
        place, others = slice(start, stop), part.with_dofs([np.inf] * len(plans))
        with lock:
            if not whole:
                whole.append(
                    others.map(lambda array: home.empty((count, *array.shape[1:]), array.dtype))
                )
        if not whole[0].is_like(part):
            raise ValueError("a method must return the same kind of result for every chunk of rows")
        for target, array in zip(whole[0].arrays(), others.arrays(), strict=True):
            target[place] = array
        for kept, outcome in zip(dofs, part.outcomes, strict=True):
            kept.append((place, outcome.dof))

    engine.for_each_chunk(work, count, size, at_once)
    if not dofs[0]:
        return whole[0]
    return whole[0].with_dofs([_joined_dof(home, count, parts) for parts in dofs])
