"""Tracks how a column changes, to tell a counter, a clock or a run number from a measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._inputs.roles import Role, is_run_name

_EVEN_TOLERANCE = 0.05  # steps within this fraction of each other are even, as printing rounds them
_SAMPLE_SIZE = 4096  # the number of a column's first values that are stored


class Step(NamedTuple):
    line: int
    before: float
    after: float


@dataclass
class StepStats:
    """A summary of the steps of one sign between consecutive values of a column."""

    count: int = 0
    min_size: float = np.inf
    max_size: float = 0.0
    first: Step | None = None
    last_row: int = 0  # the index, within its series, of the row that the last step leads to

    @property
    def are_even(self) -> bool:
        return self.max_size <= (1 + _EVEN_TOLERANCE) * self.min_size


@dataclass
class ColumnMonitor:
    name: str
    column: int
    role: Role
    is_text: bool = False
    rises: StepStats = field(default_factory=StepStats)
    falls: StepStats = field(default_factory=StepStats)
    pauses: StepStats = field(default_factory=StepStats)
    n_uneven_rises: int = 0
    sample: np.ndarray = field(default_factory=lambda: np.empty(0))
    _previous: float = np.nan

    def begin_series(self) -> None:
        self._previous = np.nan

    def add(self, values: np.ndarray, lines: np.ndarray, first_row: int) -> None:
        """Adds the next values of a series, the first of which has the index `first_row` in it."""
        if not len(values):
            return
        if n_needed := _SAMPLE_SIZE - len(self.sample):
            self.sample = np.concatenate([self.sample, values[:n_needed]])
        with np.errstate(all="ignore"):
            steps = np.diff(values, prepend=self._previous)
            by_sign = (self.rises, steps > 0), (self.falls, steps < 0), (self.pauses, steps == 0)
            for stats, mask in by_sign:
                if not len(indices := np.flatnonzero(mask)):
                    continue
                sizes, first = np.abs(steps[indices]), int(indices[0])
                before = values[first - 1] if first else self._previous
                stats.first = stats.first or Step(int(lines[first]), before, values[first])
                stats.count += len(indices)
                stats.min_size = min(stats.min_size, sizes.min())
                stats.max_size = max(stats.max_size, sizes.max())
                stats.last_row = max(stats.last_row, first_row + int(indices[-1]))
                if stats is self.rises and not stats.are_even:
                    is_uneven = np.abs(np.diff(sizes)) > _EVEN_TOLERANCE * sizes[1:]
                    self.n_uneven_rises += int(is_uneven.sum())
        self._previous = values[-1]

    @property
    def n_changes(self) -> int:
        return self.rises.count + self.falls.count

    @property
    def is_integer(self) -> bool:
        return bool((self.sample == np.rint(self.sample)).all())

    @property
    def is_unnamed(self) -> bool:
        return self.name == str(self.column + 1)

    @property
    def has_repeats(self) -> bool:
        return self.pauses.count > 0 or len(np.unique(self.sample)) < len(self.sample)

    @property
    def is_rising(self) -> bool:
        # This allows a few restarts. A measure falls about as often as it rises.
        return self.rises.count >= max(2, 4 * self.falls.count) and not self.is_text

    @property
    def is_clock(self) -> bool:
        if self.role in (Role.STEP, Role.TIME):
            return self.is_rising
        # A few integers can be consecutive by accident.
        min_rises = max(7 if self.is_integer else 2, 8 * self.falls.count, 8 * self.pauses.count)
        counts_up = self.rises.are_even and self.rises.count >= min_rises
        may_restart = self.column == 0 or self.is_unnamed
        return self.role is Role.UNKNOWN and counts_up and (may_restart or not self.falls.count)

    @property
    def is_event_time(self) -> bool:
        # Rising integers with gaps are as likely to be identifiers, such as customers' numbers.
        has_neutral_name = self.role is Role.UNKNOWN and not is_run_name(self.name)
        may_be_time = self.is_unnamed or (has_neutral_name and not self.is_integer)
        is_sorted_first = self.column == 0 and self.rises.count >= 20 and not self.falls.count
        is_time = self.role is Role.TIME or (may_be_time and is_sorted_first)
        return is_time and self.is_rising and self.n_uneven_rises > max(0.2 * self.rises.count, 2)

    @property
    def is_run_counter(self) -> bool:
        """Returns whether it is the first column and goes 1 1 1 2 2 2, or 1 2 3 1 2 3."""
        rises, falls, pauses = self.rises, self.falls, self.pauses
        if self.column or self.is_text or not rises.max_size == rises.min_size == 1:
            return False
        in_blocks = not falls.count and pauses.count >= 4 * rises.count
        in_turn = not pauses.count and falls.count >= 3 and falls.max_size == falls.min_size > 1
        return self.sample[0] in (0, 1) and (in_blocks or in_turn)

    def explains(self, clock: ColumnMonitor) -> bool:
        """Returns whether this column changes just where the clock restarts or pauses."""
        change = min((s.first.line for s in (self.rises, self.falls) if s.first), default=None)
        restart, pause = clock.falls.first, clock.pauses.first
        if restart and change == restart.line:
            return self.n_changes == clock.falls.count
        is_interleaved = self.n_changes >= clock.pauses.count >= clock.rises.count
        return bool(pause and change == pause.line and is_interleaved and self.has_repeats)

    @property
    def is_weight(self) -> bool:
        if self.is_text or not self.n_changes or (self.sample < 0).any():
            return False
        if self.role is Role.WEIGHT:
            return True
        # A chain with no header, such as CosmoMC's, begins with how long it stayed at each point.
        values, counts = np.unique(self.sample, return_counts=True)
        is_geometric = len(self.sample) >= 30 and values[0] == 1 and counts[0] >= 0.6 * counts.max()
        is_first = self.is_unnamed and self.column == 0 and self.is_integer
        fluctuates = self.rises.count < 2 * self.falls.count
        return is_first and is_geometric and fluctuates and not self.is_run_counter


def grouping_columns(monitors: Sequence[ColumnMonitor]) -> list[ColumnMonitor]:
    """Returns the columns that seem to split the rows into series: any settings, then one run."""
    settings = [m for m in monitors if m.role is Role.SETTING and m.n_changes]
    runs = [m for m in monitors if m.role is Role.RUN and m.n_changes and m.has_repeats]
    if not (settings or runs):
        clocks = [m for m in monitors if m.is_clock]
        others = [m for m in monitors if m.role is Role.UNKNOWN and m.is_integer and not m.is_clock]
        runs = [m for m in others if m.is_run_counter or any(map(m.explains, clocks))]
    return settings + runs[:1]
