"""What a stream keeps of its run, which is a few sums of each series for each statistic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._backends.base import Backend
from .._backends.device import array_namespace
from .._backends.programs import Program
from .._core.map_rows import map_rows, rows_of
from .._inputs.series import Series
from .._methods.auto import AutoPlan
from .._methods.auto_spectrum import AutoFit, batch_size
from .._statistics.base import AnyStatistic, Rows
from .._statistics.lags import SumOfSquares
from .._statistics.moments import (
    BatchTotals,
    ThirdMomentRatio,
    batch_totals,
    merge_third_moment_ratios,
)
from .._utils.arithmetic import min_sum_sq
from .._utils.array_namespace import Namespace
from .._utils.type_aliases import Array
from .online import OnlineStatistic, OnlineSumOfSquares, Quadratic

Sums = TypeVar("Sums")
# For each online statistic, this has the statistic that it stands for in the run so far.
Matches = Mapping[OnlineStatistic, AnyStatistic]

_MAX_CACHED_PROGRAMS = 8


def _map_array(
    function: Callable[[Rows], Sequence[Array]], x: Array, program: Program, threads: int
) -> list[Array]:
    return map_rows(function, rows_of(Series(x), program, threads))


class Accumulator(ABC, Generic[Sums]):
    """Follows some statistics along a run. Its sums have a field `n`, for the values they cover."""

    span: int  # how far the statistics look back
    period: int  # how many values they take at a time

    def end_of_whole_periods(self, n: int) -> int:
        """Returns how many of a run's first n values make up its first span and whole periods."""
        return n - (n - self.span) % self.period

    @abstractmethod
    def update(self, backend: Backend, past: Sums | None, chunk: Array, threads: int) -> Sums:
        """Adds a chunk, which begins the run, or else begins one span before the past ends."""

    @abstractmethod
    def moments(self, sums: Sums) -> Rows:
        """Returns the run so far, as rows that know only their means and sums of squares."""

    @abstractmethod
    def statistics(
        self, backend: Backend, sums: Sums, matches: Matches, threads: int
    ) -> dict[AnyStatistic, Any]: ...

    @abstractmethod
    def to_state(self, sums: Sums) -> tuple[Any, ...]: ...

    @abstractmethod
    def from_state(self, state: tuple[Any, ...]) -> Sums: ...


class QuadraticSums(NamedTuple):
    n: int
    pivot: Array  # The origins of the quadratics are measured from it.
    varies: Array  # whether a series is not constant, which its squares may be too small to show
    quadratics: tuple[Quadratic, ...]


class QuadraticAccumulator(Accumulator[QuadraticSums]):
    """Follows the sum of squares, and then online statistics that share a span and a period."""

    def __init__(self, followed: Sequence[OnlineStatistic]) -> None:
        self.span, self.period = followed[0].span, followed[0].period
        self._followed = [OnlineSumOfSquares(SumOfSquares(), self.span, self.period), *followed]
        self._programs: dict[int, Program] = {}

    def _columns(self, rows: Rows) -> list[Array]:
        terms = [term for online in self._followed for term in online.terms(rows)]
        return [rows.pivot, rows.mean_offset, rows.sum_sq, *terms]

    def _sum_chunk(
        self, backend: Backend, chunk: Array, pivot: Array | None, threads: int
    ) -> QuadraticSums:
        n = chunk.shape[1]
        if n not in self._programs:
            if len(self._programs) > _MAX_CACHED_PROGRAMS:
                self._programs.clear()
            self._programs[n] = backend.program([online.statistic for online in self._followed], n)
        first, offset, sum_sq, *terms = _map_array(self._columns, chunk, self._programs[n], threads)
        pivot = first + offset if pivot is None else pivot
        mean = (first - pivot) + offset
        by_statistic = zip(self._followed, terms[::3], terms[1::3], terms[2::3], strict=True)
        quadratics = tuple(
            Quadratic(mean + origin, value, slope, online.curvature(n), online.weight(n))
            for online, origin, value, slope in by_statistic
        )
        return QuadraticSums(n, pivot, sum_sq > 0, quadratics)

    @np.errstate(all="ignore")
    def update(
        self, backend: Backend, past: QuadraticSums | None, chunk: Array, threads: int
    ) -> QuadraticSums:
        if past is None:
            return self._sum_chunk(backend, chunk, None, threads)
        new = self._sum_chunk(backend, chunk, past.pivot, threads)
        overlap = self._sum_chunk(backend, chunk[:, : self.span], past.pivot, threads)
        triples = zip(past.quadratics, new.quadratics, overlap.quadratics, strict=True)
        merged = tuple(earlier.plus(later).plus(both, sign=-1) for earlier, later, both in triples)
        return QuadraticSums(
            past.n + new.n - self.span, past.pivot, past.varies | new.varies, merged
        )

    def moments(self, sums: QuadraticSums) -> Rows:
        xp, squares = array_namespace(sums.pivot), sums.quadratics[0]
        sum_sq = xp.maximum(squares.value, min_sum_sq(sums.varies))
        return Rows(xp, sums.n, sums.pivot, squares.origin, sum_sq)

    def statistics(
        self, backend: Backend, sums: QuadraticSums, matches: Matches, threads: int
    ) -> dict[AnyStatistic, Any]:
        xp, mean = array_namespace(sums.pivot), sums.quadratics[0].origin
        return {
            matches[online]: online.finish(xp, quadratic, mean)
            for online, quadratic in zip(self._followed, sums.quadratics, strict=True)
            if online in matches
        }

    def to_state(self, sums: QuadraticSums) -> tuple[Any, ...]:
        return sums.n, sums.pivot, sums.varies, [tuple(q) for q in sums.quadratics]

    def from_state(self, state: tuple[Any, ...]) -> QuadraticSums:
        n, pivot, varies, quadratics = state
        return QuadraticSums(n, pivot, varies, tuple(Quadratic(*q) for q in quadratics))


class AutoSums(NamedTuple):
    n: int
    pivot: Array  # The mean and the batch totals are measured from it.
    mean: Array
    sum_sq: Array
    third_moment_ratio: Array
    totals: Array


def _batch_lengths(xp: Namespace, n: int, size: int) -> Array:
    return xp.asarray(np.minimum(n - np.arange(0.0, n, size), size))


def _merge(past: AutoSums, new: AutoSums, totals: Array) -> AutoSums:
    """Merges the moments by Chan's update, and takes the batch totals as they are given."""
    xp, n = array_namespace(totals), past.n + new.n
    mean = past.mean + (new.mean - past.mean) * (new.n / n)
    counts = xp.asarray([float(past.n), float(new.n)])
    excess = xp.stack([past.mean, new.mean], axis=1) - mean[:, None]
    sums_sq = xp.stack([past.sum_sq, new.sum_sq], axis=1)
    ratios = xp.stack([past.third_moment_ratio, new.third_moment_ratio], axis=1)
    sum_sq = sums_sq.sum(axis=1) + xp.sum_of_squares(excess * xp.sqrt(counts))
    ratio = xp.fused(merge_third_moment_ratios, counts, excess, sums_sq, ratios)[:, 0]
    return AutoSums(n, past.pivot, mean, sum_sq, ratio, totals)


class AutoAccumulator(Accumulator[AutoSums]):
    """Keeps what `Auto()` needs. When its batch size doubles, neighbouring totals are added."""

    span = 0
    period = 1

    def _sum_chunk(
        self, backend: Backend, chunk: Array, size: int, pivot: Array | None, threads: int
    ) -> AutoSums:
        def columns(rows: Rows) -> list[Array]:
            moments = rows.pivot, rows.mean_offset, rows.sum_sq, rows[ThirdMomentRatio()]
            return [*moments, rows[BatchTotals(size)]]

        n = chunk.shape[1]
        program = backend.program([ThirdMomentRatio(), BatchTotals(size)], n)
        first, offset, sum_sq, ratio, totals = _map_array(columns, chunk, program, threads)
        pivot = first + offset if pivot is None else pivot
        mean = (first - pivot) + offset
        totals = totals + mean[:, None] * _batch_lengths(array_namespace(mean), n, size)
        return AutoSums(n, pivot, mean, sum_sq, ratio, totals)

    @np.errstate(all="ignore")
    def update(
        self, backend: Backend, past: AutoSums | None, chunk: Array, threads: int
    ) -> AutoSums:
        xp, size = array_namespace(chunk), batch_size(chunk.shape[1] + (past.n if past else 0))
        if past is None:
            return self._sum_chunk(backend, chunk, size, None, threads)
        totals = batch_totals(xp, past.totals, size // batch_size(past.n))
        missing = -past.n % size  # the values that the last batch still lacks
        if missing:
            head = self._sum_chunk(backend, chunk[:, :missing], size, past.pivot, threads)
            totals[:, -1:] += head.totals
            past = _merge(past, head, totals)
        if missing >= chunk.shape[1]:
            return past
        rest = self._sum_chunk(backend, chunk[:, missing:], size, past.pivot, threads)
        return _merge(past, rest, xp.concatenate([totals, rest.totals], axis=1))

    def moments(self, sums: AutoSums) -> Rows:
        return Rows(array_namespace(sums.mean), sums.n, sums.pivot, sums.mean, sums.sum_sq)

    def statistics(
        self, backend: Backend, sums: AutoSums, matches: Matches, threads: int
    ) -> dict[AnyStatistic, Any]:
        xp, spectrum = array_namespace(sums.mean), AutoPlan(sums.n).spectrum

        def as_short_rows(statistic: Any, x: Array) -> Any:
            if xp.on_device:
                return backend.as_short_rows(statistic, x)
            program = backend.program_type(backend, [statistic], x.shape[1])
            return AutoFit(*_map_array(lambda rows: list(rows[statistic]), x, program, threads))

        totals = sums.totals - sums.mean[:, None] * _batch_lengths(xp, sums.n, spectrum.size)
        fit = spectrum.fit_from_totals(xp, totals, as_short_rows)
        return {spectrum: fit, ThirdMomentRatio(): sums.third_moment_ratio}

    def to_state(self, sums: AutoSums) -> tuple[Any, ...]:
        return tuple(sums)

    def from_state(self, state: tuple[Any, ...]) -> AutoSums:
        return AutoSums(*state)
