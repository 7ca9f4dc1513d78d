"""What a `Stream` keeps of its run: a few numbers a row for each statistic."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._backends.base import Backend
from .._backends.device import array_namespace
from .._backends.programs import Program
from .._estimands.mean import read_findings
from .._inputs.series import Series
from .._methods.auto import AutoPlan
from .._methods.auto_spectrum import AutoFit, batch_size
from .._methods.plan import FormulaPlan, MethodResult
from .._statistics.base import Rows, Statistic
from .._statistics.lags import SumOfSquares
from .._statistics.moments import (
    BatchTotals,
    ThirdMomentRatio,
    batch_totals,
    merge_third_moment_ratios,
)
from .._utils.type_aliases import Array
from .online import OnlineStatistic, Quadratic, Squares

Kept = TypeVar("Kept")


def _read(
    program: Program, x: Array, wanted: Callable[[Rows], Sequence[Array]], threads: int
) -> list[Array]:
    """What is wanted of the rows of x, where x lives."""

    def finish(rows: Rows) -> MethodResult:
        return MethodResult(
            rows.sum_sq, 1.0, details={str(i): a for i, a in enumerate(wanted(rows))}
        )

    found = read_findings(Series(x), program, [FormulaPlan((), finish)], threads)
    return list(found.outcomes[0].details.values())


class Accumulator(ABC, Generic[Kept]):
    """Follows some statistics along a run. What it keeps says how many values are `done`."""

    span: int
    period: int

    def ready(self, n: int) -> int:
        """How many of a run's first n values make up its first span and whole periods."""
        return n - (n - self.span) % self.period

    @abstractmethod
    def advanced(self, engine: Backend, past: Kept | None, piece: Array, threads: int) -> Kept:
        """`piece` begins the run, or else begins one span before the end of its past."""

    @abstractmethod
    def rows(self, kept: Kept) -> Rows:
        """The run so far, with its moments alone."""

    @abstractmethod
    def found(
        self, engine: Backend, kept: Kept, names: Mapping[OnlineStatistic, Statistic], threads: int
    ) -> dict[Statistic, Array]:
        """Its statistics. `names` has the one that each follower stands for by now, if any."""

    @abstractmethod
    def stored(self, kept: Kept) -> tuple[Any, ...]:
        """As plain values."""

    @abstractmethod
    def restored(self, stored: tuple[Any, ...]) -> Kept: ...


class Progress(NamedTuple):
    """A track's sums over the first `done` values. Their origins are measured from `reference`."""

    done: int
    reference: Array
    varies: Array  # whether a row is not constant, which its squares may be too small to show
    sums: tuple[Quadratic, ...]


class QuadraticAccumulator(Accumulator[Progress]):
    """Followers with one span and period, which read a piece together. The first is `Squares`."""

    def __init__(self, followers: Sequence[OnlineStatistic]) -> None:
        self.span, self.period = followers[0].span, followers[0].period
        self.followers = [Squares(SumOfSquares(), self.span, self.period), *followers]
        self._programs: dict[int, Program] = {}

    def _terms(self, rows: Rows) -> list[Array]:
        terms = [term for follower in self.followers for term in follower.terms(rows)]
        return [rows.pivot, rows.mean_offset, rows.sum_sq, *terms]

    def _of_piece(
        self, engine: Backend, piece: Array, reference: Array | None, threads: int
    ) -> Progress:
        n = piece.shape[1]
        if n not in self._programs:
            if len(self._programs) > 8:
                self._programs.clear()
            self._programs[n] = engine.program([each.statistic for each in self.followers], n)
        first, shift, squares, *terms = _read(self._programs[n], piece, self._terms, threads)
        reference = first + shift if reference is None else reference
        mean = (first - reference) + shift
        each = zip(self.followers, terms[::3], terms[1::3], terms[2::3], strict=True)
        sums = tuple(
            Quadratic(mean + offset, value, slope, follower.curvature(n), follower.weight(n))
            for follower, offset, value, slope in each
        )
        return Progress(n, reference, squares > 0, sums)

    def advanced(
        self, engine: Backend, past: Progress | None, piece: Array, threads: int
    ) -> Progress:
        with np.errstate(all="ignore"):
            if past is None:
                return self._of_piece(engine, piece, None, threads)
            new = self._of_piece(engine, piece, past.reference, threads)
            twice = self._of_piece(engine, piece[:, : self.span], past.reference, threads)
            each = zip(past.sums, new.sums, twice.sums, strict=True)
            sums = tuple(earlier.plus(later).plus(shared, -1) for earlier, later, shared in each)
        done = past.done + new.done - self.span
        return Progress(done, past.reference, past.varies | new.varies, sums)

    def rows(self, kept: Progress) -> Rows:
        xp, moments = array_namespace(kept.reference), kept.sums[0]
        # As everywhere, the squares are zero only for a constant row.
        squares = xp.maximum(moments.value, kept.varies * np.finfo(np.float64).smallest_subnormal)
        return Rows(xp, kept.done, kept.reference, moments.origin, squares)

    def found(
        self,
        engine: Backend,
        kept: Progress,
        names: Mapping[OnlineStatistic, Statistic],
        threads: int,
    ) -> dict[Statistic, Array]:
        xp, mean = array_namespace(kept.reference), kept.sums[0].origin
        pairs = zip(self.followers[1:], kept.sums[1:], strict=True)
        return {names[each]: each.finish(xp, whole, mean) for each, whole in pairs if each in names}

    def stored(self, kept: Progress) -> tuple[Any, ...]:
        return *kept[:3], [tuple(each) for each in kept.sums]

    def restored(self, stored: tuple[Any, ...]) -> Progress:
        done, reference, varies, sums = stored
        return Progress(done, reference, varies, tuple(Quadratic(*each) for each in sums))


class Batches(NamedTuple):
    """The moments and batch totals of `done` values. Means and totals are from `reference`."""

    done: int
    reference: Array
    mean: Array
    squares: Array
    lean: Array
    totals: Array


def _batch_lengths(like: Array, n: int, size: int) -> Array:
    return array_namespace(like).asarray(np.minimum(n - np.arange(0.0, n, size), size))


def _joined(past: Batches, new: Batches, totals: Array) -> Batches:
    xp, done = array_namespace(totals), past.done + new.done
    mean = past.mean + (new.mean - past.mean) * (new.done / done)
    pairs = (past.mean, new.mean), (past.squares, new.squares), (past.lean, new.lean)
    means, squares, leans = (xp.stack(pair, axis=1) for pair in pairs)
    counts, excess = xp.asarray([float(past.done), float(new.done)]), means - mean[:, None]
    total = squares.sum(axis=1) + xp.sum_of_squares(excess * xp.sqrt(counts))
    lean = xp.fused(merge_third_moment_ratios, counts, excess, squares, leans)[:, 0]
    return Batches(done, past.reference, mean, total, lean, totals)


class AutoAccumulator(Accumulator[Batches]):
    """What `Auto()` needs. As its batches double, the totals of neighbours are added."""

    span, period = 0, 1

    def _of_piece(
        self, engine: Backend, piece: Array, size: int, reference: Array | None, threads: int
    ) -> Batches:
        n, statistics = piece.shape[1], (ThirdMomentRatio(), BatchTotals(size))

        def wanted(rows: Rows) -> list[Array]:
            return [rows.pivot, rows.mean_offset, rows.sum_sq, *(rows[each] for each in statistics)]

        program = engine.program(statistics, n)
        first, shift, squares, lean, totals = _read(program, piece, wanted, threads)
        reference = first + shift if reference is None else reference
        mean = (first - reference) + shift
        totals = totals + mean[:, None] * _batch_lengths(mean, n, size)
        return Batches(n, reference, mean, squares, lean, totals)

    def advanced(
        self, engine: Backend, past: Batches | None, piece: Array, threads: int
    ) -> Batches:
        xp, size = array_namespace(piece), batch_size(piece.shape[1] + (past.done if past else 0))
        with np.errstate(all="ignore"):
            if past is None:
                return self._of_piece(engine, piece, size, None, threads)
            totals = batch_totals(xp, past.totals, size // batch_size(past.done))
            lacking = -past.done % size  # of the last batch
            if lacking:
                head = self._of_piece(engine, piece[:, :lacking], size, past.reference, threads)
                totals[:, -1:] += head.totals
                past = _joined(past, head, totals)
            if lacking >= piece.shape[1]:
                return past
            rest = self._of_piece(engine, piece[:, lacking:], size, past.reference, threads)
            return _joined(past, rest, xp.concatenate([totals, rest.totals], axis=1))

    def rows(self, kept: Batches) -> Rows:
        return Rows(array_namespace(kept.mean), kept.done, kept.reference, kept.mean, kept.squares)

    def found(
        self,
        engine: Backend,
        kept: Batches,
        names: Mapping[OnlineStatistic, Statistic],
        threads: int,
    ) -> dict[Statistic, Array]:
        def as_short_rows(statistic: Statistic, x: Array) -> AutoFit:
            if array_namespace(x).on_device:
                return engine.as_short_rows(statistic, x)
            program = engine.program_type(engine, [statistic], x.shape[1])
            return AutoFit(*_read(program, x, lambda rows: rows[statistic], threads))

        spectrum = AutoPlan(kept.done).spectrum
        totals = kept.totals - kept.mean[:, None] * _batch_lengths(
            kept.mean, kept.done, spectrum.size
        )
        return {
            spectrum: spectrum.of_totals(array_namespace(totals), totals, as_short_rows),
            ThirdMomentRatio(): kept.lean,
        }

    def stored(self, kept: Batches) -> tuple[Any, ...]:
        return tuple(kept)

    def restored(self, stored: tuple[Any, ...]) -> Batches:
        return Batches(*stored)
