"""Finds the columns that hold groups, times or weights, whether or not the user named them."""

import datetime
import math
import re
import shlex
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from .._inputs.roles import Role, are_shuffled_steps, role_from_name
from .column_stats import ColumnMonitor, grouping_columns
from .table import FileError, GroupKey, Options, Table, column_indices

_FIRST_COLUMNS = 6  # this many columns are monitored whatever their names
_MAX_MONITORED = 32  # bounds the cost in a wide table
_MAX_SETTING_LEVELS = 20  # a non-integer column with more distinct values is a measure
_FIRST_STEPS = 40  # their order is judged from so few, since a later run repeats them
_MIN_ROWS_LEFT = 10  # a --warmup that leaves fewer rows is not worth advising
_EPOCH = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)


class _LabelEncoder:
    """Gives each distinct text a number, and the empty text NaN. It is thread-safe."""

    def __init__(self) -> None:
        self._numbers: dict[str, float] = {"": math.nan}
        self._texts: list[str] = []
        self._lock = threading.Lock()

    def __call__(self, text: str) -> float:
        if (text := text.strip()) not in self._numbers:
            with self._lock:
                if text not in self._numbers:
                    self._texts.append(text)
                    self._numbers[text] = len(self._texts) - 1.0
        return self._numbers[text]

    def decode(self, number: float) -> str:
        return self._texts[int(number)]


def _parse_datetime(text: str) -> float:
    """Returns an ISO date and time in seconds, or NaN for any other text."""
    try:
        moment = datetime.datetime.fromisoformat(text.strip())
    except ValueError:
        return math.nan
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _EPOCH).total_seconds()


def rows_by_group(keys: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Returns each group's row indices, in order of appearance. A NaN key is in no group."""
    valid = np.flatnonzero(np.isfinite(keys).all(axis=0))
    rows = valid[np.lexsort([key[valid] for key in keys])]
    is_new = np.any([np.diff(key[rows]) != 0 for key in keys], axis=0)
    return sorted(np.split(rows, np.flatnonzero(is_new) + 1), key=lambda group: group[:1].tolist())


class RoleInference:
    """Collects the `keys` (the columns of --group, --time and --weight), and monitors the others.

    Call `start_monitors`, then `add` with each block of `columns`, then `finish`. The caller turns
    text into numbers with `converters`. `row_noun` is what messages call a row of the table.
    """

    def __init__(
        self,
        names: Sequence[str],
        numeric: Sequence[bool],
        options: Options,
        table: Table,
        known_roles: Mapping[int, Role],
        row_noun: Literal["line", "row", "column"],
    ) -> None:
        self._names, self._numeric, self._row_noun = names, numeric, row_noun
        self._options, self._table, self._known_roles = options, table, known_roles
        roles = dict(enumerate(map(role_from_name, names))) | dict(known_roles)
        self._roles: dict[int, Role] = {i: r for i, r in roles.items() if r is not Role.UNKNOWN}
        self._groups = column_indices(options.groups, names)
        weighting = options.time or options.weight
        self._weighting = column_indices([weighting], names)[0] if weighting else None
        self.keys = self._groups + ([] if self._weighting is None else [self._weighting])
        self.converters: dict[int, Callable[[str], float]] = {
            i: _LabelEncoder() for i in self._groups if not numeric[i]
        }
        if options.time and not numeric[self.keys[-1]]:
            self.converters[self.keys[-1]] = _parse_datetime
        self.columns = list(self.keys)
        self._monitors: dict[int, ColumnMonitor] = {}
        self._blocks: list[np.ndarray] = []  # each has the line numbers as its last row
        self._n_rows = 0

    def start_monitors(
        self,
        first_cells: Callable[[int], Sequence[Any]],
        angles: Collection[str] = (),
        not_text: Collection[int] = (),
    ) -> None:
        """Chooses the columns to monitor. `first_cells(i)` gives numbers, or text if i is text."""
        self._roles |= {i: Role.ANGLE for i, name in enumerate(self._names) if name in angles}
        named = [i for i, role in self._roles.items() if role is not Role.INTERNAL]
        leading = range(min(_FIRST_COLUMNS, len(self._names)))
        candidates = [] if self._options.is_stacked else [*self.keys, *named, *leading]
        for i in list(dict.fromkeys(candidates))[:_MAX_MONITORED]:
            if i == self._weighting:
                role = Role.TIME if self._options.time else Role.WEIGHT
                self._monitors[i] = ColumnMonitor(self._names[i], i, role)
            if i in self.keys or (not self._numeric[i] and i in not_text):
                continue
            cells = first_cells(i)
            role = self._likely_role(i, cells)
            is_text = not self._numeric[i] and role is not Role.TIME
            monitor = ColumnMonitor(self._names[i], i, role, is_text)
            if role is Role.TIME and not self._numeric[i]:
                # Dates are slow to parse, so only the first ones are checked.
                times = np.array([_parse_datetime(str(cell)) for cell in cells])
                monitor.add(times, np.arange(len(cells)), 0)
                if monitor.is_event_time and self._weighting is None:
                    self._table.warnings.append(_uneven_times_message(monitor))
            elif _is_worth_monitoring(monitor, cells):
                self._monitors[i] = monitor
                self.columns.append(i)
                if is_text:
                    self.converters[i] = _LabelEncoder()

    def _likely_role(self, i: int, cells: Sequence[Any]) -> Role:
        """Returns the role that the name suggests, unless the position or values say otherwise."""
        role, name = self._roles.get(i, Role.UNKNOWN), self._names[i].lower()
        if i in self._known_roles or not cells:
            return role
        if not self._numeric[i]:
            has_hours = ":" in str(cells[0]) and (role is Role.UNKNOWN or name == "date")
            return Role.TIME if i == 0 and has_hours else role
        if role is Role.SETTING and not all(cell % 1 == 0 for cell in cells):
            is_measure = len(set(cells)) > min(_MAX_SETTING_LEVELS, len(cells) / 2)
            return Role.UNKNOWN if is_measure else role
        return Role.TIME if i == 0 and name.startswith("elapsed") else role

    def add(self, values: np.ndarray, lines: np.ndarray) -> None:
        """Adds a (columns, rows) block. With keys, it is stored until the groups are known."""
        if self.keys:
            self._check_keys(values[: len(self.keys)], lines)
            self._blocks.append(np.vstack([values, lines]))
        else:
            self._update(self._monitors.values(), values, lines, self._n_rows)
        self._n_rows += len(lines)

    def _check_keys(self, values: np.ndarray, lines: np.ndarray) -> None:
        is_bad = ~np.isfinite(values) & (not self._options.drop_missing)
        if self._options.weight:
            is_bad[-1] |= values[-1] < 0
        if is_bad.any():
            row, key = np.argwhere(is_bad.T)[0]
            cell = (
                f"{self._row_noun} {lines[row]}: the value in column {self._names[self.keys[key]]}"
            )
            if values[key, row] < 0:
                raise FileError(f"{cell} is negative, so it cannot be a weight: use another column")
            raise FileError(f"{cell} is missing or unusable. Use --missing drop to skip such data")

    def _update(
        self, monitors: Collection[ColumnMonitor], values: np.ndarray, lines: np.ndarray, start: int
    ) -> None:
        """Passes on the rows after the warm-up. `start` is the first row's index in its series."""
        skip = max((self._options.warmup or 0) - start, 0)
        for m in monitors:
            m.add(values[self.columns.index(m.column), skip:], lines[skip:], start + skip)

    def _store_keys(self) -> None:
        """Puts the keys in the table, and runs the monitors over each group."""
        values = np.hstack(self._blocks)
        self._blocks.clear()
        n_groups = len(self._groups)
        for key, i in zip(values, self._groups, strict=False):
            encoder = self.converters.get(i)
            label = encoder.decode if isinstance(encoder, _LabelEncoder) else "{:.15g}".format
            self._table.groups.append(GroupKey(key, label))
        if self._options.time:
            self._table.times = values[n_groups]
        elif self._options.weight:
            self._table.weights = values[n_groups]
        # Runs that differ in a setting are not replications, so settings are compared across runs.
        settings = [m for m in self._monitors.values() if m.role is Role.SETTING]
        others = [m for m in self._monitors.values() if m.role is not Role.SETTING]
        n_unpooled = max(n_groups - 1, 0) if self._options.pools_last_group else n_groups
        for monitors, keys in ((others, values[:n_groups]), (settings, values[:n_unpooled])):
            for rows in rows_by_group(list(keys)) if len(keys) and monitors else [np.s_[:]]:
                for monitor in monitors:
                    monitor.begin_series()
                self._update(monitors, values[:, rows], values[-1, rows], 0)

    def wrapped_angles(self, periods: Mapping[str, float]) -> set[str]:
        """Returns the names of the angles that jump by more than half of their period."""
        jumps = {m.name: max(m.rises.max_size, m.falls.max_size) for m in self._monitors.values()}
        return {name for name, period in periods.items() if jumps.get(name, 0) > period / 2}

    def finish(self) -> set[int]:
        """Returns the columns that are not measures, and warns of keys that the user left out."""
        if self._blocks:
            self._store_keys()
        monitors = list(self._monitors.values())
        grouping = grouping_columns(monitors)
        if self._options.time and (time := self._monitors[self.keys[-1]]).falls.first:
            raise FileError(
                self._split_message(grouping) if grouping else self._break_message(time)
            )
        free = [m for m in monitors if m.column != self._weighting]
        clocks = [m for m in free if m.is_clock]
        runs = [m for m in free if m.role is Role.RUN and not m.is_text]
        events = [m for m in free if m.is_event_time]
        weights = [m for m in free if m.is_weight]
        labels = filter(_is_label, free)
        non_measures = {m.column for m in (*grouping, *clocks, *runs, *events, *weights, *labels)}
        non_measures |= {i for i, role in self._roles.items() if role is Role.INTERNAL}
        if len(non_measures) == len(self._names):
            return set()
        run_numbers = (_as_argument(m) for m in runs if m.n_changes and not m.has_repeats)
        self._table.run_number_column = next(run_numbers, None)
        broken = [m for m in clocks if m.falls.first or (m.pauses.first and m not in events)]
        if broken:
            self._reject_coda(broken[0])
        if grouping:
            self._table.warnings.append(self._split_message(grouping))
        elif broken:
            self._table.warnings.append(self._break_message(broken[0]))
        if shuffled := [m for m in free if are_shuffled_steps(m.name, m.sample[:_FIRST_STEPS])]:
            self._table.warnings.append(
                f"column {shuffled[0].name} shows that the observations are out of order, which "
                "hides their autocorrelation: sort the file by that column"
            )
        if events and self._weighting is None:
            self._table.warnings.append(_uneven_times_message(events[0]))
        if weights and self._weighting is None:
            self._table.warnings.append(
                f"column {weights[0].name} looks like a weight for each observation, but the means "
                f"are unweighted: add --weight {_as_argument(weights[0])}"
            )
        return non_measures

    def _reject_coda(self, clock: ColumnMonitor) -> None:
        """Refuses two unnamed columns of which the first starts again, as CODA's iterations do."""
        is_bare = list(self._names) == ["1", "2"] and self._row_noun == "line" and clock.column == 0
        restart = clock.falls.first
        if is_bare and clock.is_integer and restart and restart.after == clock.sample[0]:
            raise FileError(
                f"line {restart.line}: the iterations start again, as in a CODA file of several "
                "variables. Put its index file in the same folder (CODAindex.txt for "
                f"CODAchain1.txt), or read the first series with --last-line {restart.line - 1}"
            )

    def _split_message(self, grouping: Sequence[ColumnMonitor]) -> str:
        names = " and ".join(monitor.name for monitor in grouping)
        advice = "add " + " ".join(f"--group {_as_argument(monitor)}" for monitor in grouping)
        last = grouping[-1]
        if not last.has_repeats:
            return f"each observation has its own {last.name}, so they may not form one series"
        if last.role is Role.SETTING:
            order = ", before the other --group" if self._groups else ""
            return f"observations that differ in {names} were read as one series: {advice}{order}"
        pooling = "--chains" if re.search("chain|walker", names.lower()) else "--across"
        return (
            f"the data seem to hold several runs, told apart by {names}, but were read as one "
            f"series: {advice}, and also {pooling} to pool the runs into one interval"
        )

    def _break_message(self, clock: ColumnMonitor) -> str:
        """Returns the message about a clock that goes back or repeats a value."""
        step = clock.falls.first or clock.pauses.first
        assert step is not None
        verb = f"goes back from {step.before:.15g} to" if clock.falls.first else "repeats"
        fact = f"column {clock.name} {verb} {step.after:.15g} at {self._row_noun} {step.line}"
        if 2 * clock.pauses.count > clock.rises.count and not clock.falls.first:
            return f"{fact}, so several series may be interleaved: name their column with --group"
        if clock.falls.count > 4 * clock.rises.count:
            return f"{fact}: the data seem to be ordered newest first, so sort them by that column"
        if 4 * clock.falls.count > clock.rises.count >= _MIN_ROWS_LEFT * 10:
            return (
                f"{fact}, and often: the data seem to be out of order, so sort them by that column"
            )
        warmup = max(clock.falls.last_row, 0 if clock.is_event_time else clock.pauses.last_row)
        advice = []
        if self._groups:
            advice.append(f"--warmup {warmup} starts every group after the last such break")
        elif self._n_rows - warmup >= min(_MIN_ROWS_LEFT, warmup):
            advice.append(f"--warmup {warmup} keeps only the data after the last such break")
        if self._row_noun == "line" and not self._groups:
            advice.append(f"--last-line {step.line - 1} keeps only the data before the first break")
        remedy = ", and ".join(advice) or "Save the file again without the data from there on"
        return f"{fact}, as after a restart or between runs, so steps may count twice. {remedy}"


def _is_worth_monitoring(monitor: ColumnMonitor, cells: Sequence[Any]) -> bool:
    if monitor.is_text:
        return monitor.role in (Role.RUN, Role.SETTING) and 0 < 2 * len(set(cells)) <= len(cells)
    values = np.array(cells, np.float64)
    if not np.isfinite(values).all() or monitor.role is Role.INTERNAL:
        return False
    is_integer = bool((values == np.rint(values)).all())
    if monitor.role is Role.UNKNOWN:
        return is_integer or 4 * int(np.sum(values[1:] < values[:-1])) < len(values)
    return is_integer or monitor.role is not Role.RUN


def _is_label(m: ColumnMonitor) -> bool:
    """Returns whether a column is a setting, a date, or a constant whose name suggests a role."""
    if m.role is Role.CALENDAR and (m.is_rising or (m.is_integer and m.rises.are_even)):
        return True
    return m.role is Role.SETTING or (m.role is not Role.UNKNOWN and not m.n_changes)


def _as_argument(monitor: ColumnMonitor) -> str:
    """Returns the column as it should be typed in a shell."""
    name = monitor.name
    return shlex.quote(name) if name.isprintable() and name[0] != "-" else str(monitor.column + 1)


def _uneven_times_message(time: ColumnMonitor) -> str:
    return (
        f"column {time.name} advances in uneven steps, but the means weight all observations "
        f"equally. If each value holds until the next time, add --time {_as_argument(time)}"
    )
