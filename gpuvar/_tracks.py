"""What a `Stream` keeps of its run: a few numbers a row for each statistic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._backends.base import Backend
from ._backends.programs import Program
from ._estimate import read_findings
from ._inputs.series import Series
from ._methods.plan import Outcome, Plan
from ._statistics.base import Rows
from ._statistics.following import Follower, Quadratic, Squares
from ._statistics.lags import SumOfSquares
from ._xp import Array


class Progress(NamedTuple):
    """A track's sums over the first `done` values. Their origins are measured from `reference`."""

    done: int
    reference: Array
    varies: Array  # whether a row is not constant, which its squares may be too small to show
    sums: tuple[Quadratic, ...]


class Track(Plan):
    """Followers with one span and period, which read a piece together. The first is `Squares`."""

    def __init__(self, followers: Sequence[Follower]) -> None:
        self.span, self.period = followers[0].span, followers[0].period
        self.followers = [Squares(SumOfSquares(), self.span, self.period), *followers]
        self.statistics = tuple(follower.statistic for follower in followers)
        self._programs: dict[int, Program] = {}

    def finish(self, rows: Rows) -> Outcome:
        terms = [term for follower in self.followers for term in follower.terms(rows)]
        columns = {str(i): column for i, column in enumerate([rows.first, rows.shift, *terms])}
        return Outcome(rows.squares, 1.0, details=columns)

    def ready(self, n: int) -> int:
        """How many of a run's first n values make up its first span and whole periods."""
        return n - (n - self.span) % self.period

    def _of_piece(
        self, engine: Backend, piece: Array, reference: Array | None, threads: int
    ) -> Progress:
        n = piece.shape[1]
        if n not in self._programs:
            if len(self._programs) > 8:
                self._programs.clear()
            self._programs[n] = engine.program(self.statistics, n)
        found = read_findings(Series(piece), self._programs[n], [self], threads)
        first, shift, *terms = found.outcomes[0].details.values()
        reference = first + shift if reference is None else reference
        mean = (first - reference) + shift
        each = zip(self.followers, terms[::3], terms[1::3], terms[2::3], strict=True)
        sums = tuple(
            Quadratic(mean + offset, value, slope, follower.curvature(n), follower.weight(n))
            for follower, offset, value, slope in each
        )
        return Progress(n, reference, found.squares > 0, sums)

    def advanced(
        self, engine: Backend, past: Progress | None, piece: Array, threads: int
    ) -> Progress:
        """`piece` begins the run, or else begins one span before the end of its past."""
        with np.errstate(all="ignore"):
            if past is None:
                return self._of_piece(engine, piece, None, threads)
            new = self._of_piece(engine, piece, past.reference, threads)
            twice = self._of_piece(engine, piece[:, : self.span], past.reference, threads)
            each = zip(past.sums, new.sums, twice.sums, strict=True)
            sums = tuple(earlier.plus(later).plus(shared, -1) for earlier, later, shared in each)
        done = past.done + new.done - self.span
        return Progress(done, past.reference, past.varies | new.varies, sums)
