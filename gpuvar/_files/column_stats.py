"""Following how a column moves, to tell a counter, a clock or a run number from a measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .roles import Role, is_run_name

# Steps that differ by less than this share are even, as printing rounds them.
_EVEN = 0.05
_FIRST_VALUES = 4096


class Move(NamedTuple):
    line: int
    row: int  # the count of rows before it, in its series
    before: float
    after: float


@dataclass
class Moves:
    """The steps of one kind."""

    count: int = 0
    least: float = np.inf
    most: float = 0.0
    first: Move | None = None
    last_row: int = 0

    @property
    def are_even(self) -> bool:
        return self.most <= (1 + _EVEN) * self.least


@dataclass
class ColumnMonitor:
    name: str
    column: int
    role: Role
    is_text: bool = False
    rises: Moves = field(default_factory=Moves)
    falls: Moves = field(default_factory=Moves)
    stays: Moves = field(default_factory=Moves)
    uneven_rises: int = 0
    first_values: np.ndarray = field(default_factory=lambda: np.empty(0))
    _last: float = np.nan

    def begin_series(self) -> None:
        self._last = np.nan

    def add(self, values: np.ndarray, lines: np.ndarray, row: int) -> None:
        """The next values of a series, of which `row` came before."""
        if not len(values):
            return
        if lacking := _FIRST_VALUES - len(self.first_values):
            self.first_values = np.concatenate([self.first_values, values[:lacking]])
        with np.errstate(all="ignore"):
            steps = np.diff(values, prepend=self._last)
            for moves, mask in (
                (self.rises, steps > 0),
                (self.falls, steps < 0),
                (self.stays, steps == 0),
            ):
                if not len(places := np.flatnonzero(mask)):
                    continue
                sizes, first = np.abs(steps[places]), int(places[0])
                before = values[first - 1] if first else self._last
                moves.first = moves.first or Move(
                    int(lines[first]), row + first, before, values[first]
                )
                moves.count += len(places)
                moves.least, moves.most = (
                    min(moves.least, sizes.min()),
                    max(moves.most, sizes.max()),
                )
                moves.last_row = max(moves.last_row, row + int(places[-1]))
                if moves is self.rises and not moves.are_even:
                    self.uneven_rises += int(np.sum(np.abs(np.diff(sizes)) > _EVEN * sizes[1:]))
        self._last = values[-1]

    @property
    def changes(self) -> int:
        return self.rises.count + self.falls.count

    @property
    def first_change(self) -> int | None:
        return min((m.first.line for m in (self.rises, self.falls) if m.first), default=None)

    @property
    def is_whole(self) -> bool:
        return bool((self.first_values == np.rint(self.first_values)).all())

    @property
    def is_unnamed(self) -> bool:
        return self.name == str(self.column + 1)

    @property
    def repeats(self) -> bool:
        return self.stays.count > 0 or len(np.unique(self.first_values)) < len(self.first_values)

    @property
    def is_rising(self) -> bool:
        """Bar a few restarts. A measure falls about as often as it rises."""
        return self.rises.count >= max(2, 4 * self.falls.count) and not self.is_text

    @property
    def is_clock(self) -> bool:
        if self.role in (Role.STEP, Role.TIME):
            return self.is_rising
        # A few whole numbers can count by chance.
        least = max(7 if self.is_whole else 2, 8 * self.falls.count)
        counts = (
            self.rises.are_even
            and self.rises.count >= least
            and self.stays.count * 8 <= self.rises.count
        )
        may_restart = self.column == 0 or self.is_unnamed
        return self.role is Role.UNKNOWN and counts and (may_restart or not self.falls.count)

    @property
    def is_event_time(self) -> bool:
        # Whole numbers with gaps are as often the customers' own.
        is_free = self.role is Role.UNKNOWN and not is_run_name(self.name)
        may_be_time = self.is_unnamed or (is_free and not self.is_whole)
        is_first = may_be_time and self.column == 0 and self.rises.count >= 20
        is_time = self.role is Role.TIME or (is_first and not self.falls.count)
        return is_time and self.is_rising and self.uneven_rises > max(0.2 * self.rises.count, 2)

    @property
    def counts_runs(self) -> bool:
        """Whatever its name: it comes first, and goes 1 1 1 2 2 2, or 1 2 3 1 2 3."""
        if self.column or self.is_text or not self.rises.most == self.rises.least == 1:
            return False
        in_blocks = not self.falls.count and self.stays.count >= 4 * self.rises.count
        in_turn = (
            not self.stays.count
            and self.falls.count >= 3
            and self.falls.most == self.falls.least > 1
        )
        return self.first_values[0] in (0, 1) and (in_blocks or in_turn)

    def explains(self, clock: ColumnMonitor) -> bool:
        """Whether it changes just where the clock starts again, or stands still."""
        restart, pause = clock.falls.first, clock.stays.first
        if restart and self.first_change == restart.line:
            return self.changes == clock.falls.count
        is_in_turn = self.changes >= clock.stays.count >= clock.rises.count
        return bool(pause and self.first_change == pause.line and is_in_turn and self.repeats)

    @property
    def is_weight(self) -> bool:
        values = self.first_values
        if self.is_text or not self.changes or (values < 0).any():
            return False
        if self.role is Role.WEIGHT:
            return True
        # A chain with no header, as CosmoMC's, begins with how long it stayed at each point.
        distinct, counts = np.unique(values, return_counts=True)
        is_geometric = len(values) >= 30 and distinct[0] == 1 and counts[0] >= 0.6 * counts.max()
        is_first = self.is_unnamed and self.column == 0 and self.is_whole
        return (
            is_first
            and is_geometric
            and self.rises.count < 2 * self.falls.count
            and not self.counts_runs
        )


def splitters(watches: Sequence[ColumnMonitor]) -> list[ColumnMonitor]:
    """The columns that seem to part the rows into several series: settings, and then runs."""
    settings = [w for w in watches if w.role is Role.SETTING and w.changes]
    runs = [w for w in watches if w.role is Role.RUN and w.changes and w.repeats]
    if not (settings or runs):
        clocks = [w for w in watches if w.is_clock]
        others = [w for w in watches if w.role is Role.UNKNOWN and w.is_whole and not w.is_clock]
        runs = [w for w in others if w.counts_runs or any(map(w.explains, clocks))]
    return settings + runs[:1]
