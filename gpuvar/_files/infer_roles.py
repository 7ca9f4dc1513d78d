"""The columns that say how rows relate: those that the user named, and those that look so."""

from __future__ import annotations

import datetime
import math
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .column_stats import ColumnMonitor, splitters
from .roles import Role, role_of
from .table import FileError, Key, Options, Table, as_argument, places_of

# Whatever their names, so many first columns are watched; and so many in all.
_FIRST_COLUMNS, _MOST_WATCHED = 6, 32
_MOST_SETTINGS = 20  # distinct fractions in one column
_FEWEST_ROWS = 10  # that advice should leave
_EPOCH = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)


class Labels:
    """Gives each text a number, on any thread. An empty one is NaN."""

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

    def text(self, number: float) -> str:
        return self._texts[int(number)]


def seconds(text: str) -> float:
    """Of an ISO date and time, or NaN."""
    try:
        moment = datetime.datetime.fromisoformat(text.strip())
    except ValueError:
        return math.nan
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _EPOCH).total_seconds()


def rows_by_group(keys: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The numbers of each group's rows, in the order that the groups appear. NaN is in none."""
    known = np.flatnonzero(np.isfinite(keys).all(axis=0))
    rows = known[np.lexsort([key[known] for key in keys])]
    is_new = np.any([np.diff(key[rows]) != 0 for key in keys], axis=0)
    return sorted(np.split(rows, np.flatnonzero(is_new) + 1), key=lambda own: own[:1].tolist())


class RoleInference:
    """Give it the values of its `columns` as they are read. Those of text pass `converters`."""

    def __init__(
        self,
        names: Sequence[str],
        numeric: Sequence[bool],
        options: Options,
        table: Table,
        roles: Mapping[int, Role],
        place: str = "line",
    ) -> None:
        self._names, self._numeric, self._place = names, numeric, place
        self._options, self._table = options, table
        self._are_sure = roles.keys()
        by_name = dict(enumerate(map(role_of, names))) | dict(roles)
        self._roles: dict[int, Role] = {i: r for i, r in by_name.items() if r is not Role.UNKNOWN}
        self._groups, duration = places_of(options.groups, names), options.time or options.weight
        self._duration = places_of([duration], names)[0] if duration else None
        self.keys = self._groups + ([] if self._duration is None else [self._duration])
        self.converters: dict[int, Callable[[str], float]] = {
            i: Labels() for i in self._groups if not numeric[i]
        }
        if options.time and not numeric[self.keys[-1]]:
            self.converters[self.keys[-1]] = seconds
        self.columns = list(self.keys)
        self._watches: dict[int, ColumnMonitor] = {}
        self._parts: list[np.ndarray] = []
        self._rows = 0
        self._periods: Mapping[str, float] = {}

    def select(
        self,
        first_cells: Callable[[int], Sequence[Any]],
        periods: Mapping[str, float],
        not_text: Collection[int] = (),
    ) -> None:
        """Chooses what to watch, from a column's first numbers, or its first texts."""
        self._periods = periods
        self._roles |= {i: Role.ANGLE for i, name in enumerate(self._names) if name in periods}
        named = [i for i, role in self._roles.items() if role is not Role.OWN]
        firsts = range(min(_FIRST_COLUMNS, len(self._names)))
        candidates = [] if self._options.is_stacked else [*self.keys, *named, *firsts]
        for i in list(dict.fromkeys(candidates))[:_MOST_WATCHED]:
            if i == self._duration:
                role = Role.TIME if self._options.time else Role.WEIGHT
                self._watches[i] = ColumnMonitor(self._names[i], i, role)
            if i in self.keys or (not self._numeric[i] and i in not_text):
                continue
            role = self._likely_role(i, cells := first_cells(i))
            watch = ColumnMonitor(
                self._names[i], i, role, not self._numeric[i] and role is not Role.TIME
            )
            if self._is_worth_reading(watch, cells):
                self._watches[i] = watch
                self.columns.append(i)
                if watch.is_text:
                    self.converters[i] = Labels()

    def _likely_role(self, i: int, cells: Sequence[Any]) -> Role:
        """That of its name, unless its place or its first values suggest another."""
        role, name = self._roles.get(i, Role.UNKNOWN), self._names[i].lower()
        if i in self._are_sure or not cells:
            return role
        if not self._numeric[i]:
            has_hours = ":" in str(cells[0]) and (role is Role.UNKNOWN or name == "date")
            return Role.TIME if i == 0 and has_hours else role
        if role is Role.SETTING and not all(cell % 1 == 0 for cell in cells):
            is_measure = len(set(cells)) > min(_MOST_SETTINGS, len(cells) / 2)
            return Role.UNKNOWN if is_measure else role
        return Role.TIME if i == 0 and name.startswith("elapsed") else role

    def _is_worth_reading(self, watch: ColumnMonitor, cells: Sequence[Any]) -> bool:
        if not self._numeric[watch.column]:
            if watch.role is Role.TIME:  # dates are slow to read, so the first ones must do
                watch.add(
                    np.array([seconds(str(cell)) for cell in cells]), np.arange(len(cells)), 0
                )
                if watch.is_event_time and self._duration is None:
                    self._table.warnings.append(_uneven(watch))
            return watch.role in (Role.RUN, Role.SETTING) and 0 < 2 * len(set(cells)) <= len(cells)
        values = np.array(cells, np.float64)
        if not np.isfinite(values).all() or watch.role is Role.OWN:
            return False
        is_whole, falls = (values == np.rint(values)).all(), np.sum(values[1:] < values[:-1])
        if watch.role in (Role.UNKNOWN, Role.RUN):
            return bool(is_whole or (watch.role is Role.UNKNOWN and 4 * falls < len(values)))
        return True

    def add(self, values: np.ndarray, lines: np.ndarray) -> None:
        """`values` has a row for each of the `columns`."""
        if self.keys:
            self._check_keys(values[: len(self.keys)], lines)
            self._parts.append(np.vstack([values, lines]))
        else:
            self._follow(list(self._watches.values()), values, lines, self._rows)
        self._rows += len(lines)

    def _check_keys(self, values: np.ndarray, lines: np.ndarray) -> None:
        is_bad = ~np.isfinite(values) & (not self._options.drop_missing)
        is_bad[-1] |= (values[-1] < 0) & bool(self._options.weight)
        for row, key in np.argwhere(is_bad.T)[:1]:
            problem = "is negative, so it is no weight: name another column"
            if not values[key, row] < 0:
                problem = "is missing or unusable. Use --missing drop to leave out such rows"
            raise FileError(f"{self._place} {lines[row]}: {self._names[self.keys[key]]} {problem}")

    def _follow(
        self, watches: list[ColumnMonitor], values: np.ndarray, lines: np.ndarray, row: int
    ) -> None:
        skip = max((self._options.warmup or 0) - row, 0)
        for watch in watches:
            watch.add(values[self.columns.index(watch.column), skip:], lines[skip:], row + skip)

    def _take_keys(self) -> None:
        whole = np.hstack(self._parts)
        self._parts.clear()
        table, watches = self._table, list(self._watches.values())
        for values, i in zip(whole, self._groups, strict=False):
            labels = self.converters.get(i)
            table.groups.append(
                Key(values, labels.text if isinstance(labels, Labels) else "{:.15g}".format)
            )
        if self._duration is not None:
            values = whole[len(self._groups)]
            table.times, table.weights = (values, None) if self._options.time else (None, values)
        # Runs that differ in a setting are no replications, so that is followed across them.
        settings = [watch for watch in watches if watch.role is Role.SETTING]
        others = [watch for watch in watches if watch.role is not Role.SETTING]
        depth = len(self._groups)
        for own, keys in (
            (others, whole[:depth]),
            (settings, whole[: max(depth - self._options.pools, 0)]),
        ):
            for rows in rows_by_group(list(keys)) if len(keys) and own else [np.s_[:]]:
                for watch in own:
                    watch.begin_series()
                self._follow(own, whole[:, rows], whole[-1, rows], 0)

    def finish(self) -> tuple[set[int], set[str]]:
        """Returns the columns that are not measures, and the names of angles that wrap around."""
        if self._parts:
            self._take_keys()
        jumps = {w.name: max(w.rises.most, w.falls.most) for w in self._watches.values()}
        wrapping = {name for name, size in self._periods.items() if jumps.get(name, 0) > size / 2}
        return self._judge(), wrapping

    def _judge(self) -> set[int]:
        """Warns of what the user did not name."""
        watches, table = list(self._watches.values()), self._table
        parting = splitters(watches)
        if self._options.time and (time := self._watches[self.keys[-1]]).falls.first:
            raise FileError(self._parted(parting) if parting else self._goes_back(time))
        free = [watch for watch in watches if watch.column != self._duration]
        clocks = [watch for watch in free if watch.is_clock]
        runs = [w for w in free if w.role is Role.RUN and not w.is_text]
        events = [watch for watch in free if watch.is_event_time]
        weights = [watch for watch in free if watch.is_weight]
        calendars = [
            w
            for w in free
            if w.role is Role.CALENDAR and (w.is_rising or (w.is_whole and w.rises.are_even))
        ]
        unused = [
            w
            for w in free
            if w.role is Role.SETTING or (w.role is not Role.UNKNOWN and not w.changes)
        ]
        others = {
            w.column for w in (*parting, *clocks, *runs, *events, *weights, *calendars, *unused)
        }
        others |= {i for i, role in self._roles.items() if role is Role.OWN}
        if len(others) == len(self._names):
            return set()
        table.run_number = next((_spelled(w) for w in runs if w.changes and not w.repeats), None)
        restarted = [w for w in clocks if w.falls.first or (w.stays.first and w not in events)]
        if restarted and self._may_be_coda(restarted[0]):
            raise FileError(_lacks_index(restarted[0]))
        if parting:
            table.warnings.append(self._parted(parting))
        elif restarted:
            table.warnings.append(self._goes_back(restarted[0]))
        if self._duration is None:
            table.warnings += [_uneven(watch) for watch in events[:1]]
            table.warnings += [_unweighted(watch) for watch in weights[:1]]
        return others

    def _may_be_coda(self, clock: ColumnMonitor) -> bool:
        is_bare = list(self._names) == ["1", "2"] and self._place == "line" and clock.column == 0
        restart = clock.falls.first
        return bool(
            is_bare and clock.is_whole and restart and restart.after == clock.first_values[0]
        )

    def _parted(self, parting: Sequence[ColumnMonitor]) -> str:
        names = " and ".join(watch.name for watch in parting)
        advice = " ".join(f"--group {_spelled(watch)}" for watch in parting)
        if not parting[-1].repeats:
            return f"each row has its own {parting[-1].name}, so they may not be of one series"
        if parting[-1].role is Role.SETTING:
            first = ", before the other --group" * bool(self._groups)
            return f"rows that differ in {names} were taken together: add {advice}{first}"
        pooling = (
            "--chains" if "chain" in names.lower() or "walker" in names.lower() else "--across"
        )
        return (
            f"the rows seem to be of several runs, by {names}, and were taken as one: add "
            f"{advice}, and then {pooling} for one interval from them all"
        )

    def _goes_back(self, clock: ColumnMonitor) -> str:
        move = clock.falls.first or clock.stays.first
        assert move is not None
        what = f"goes back from {move.before:.15g} to" if clock.falls.first else "repeats"
        found = f"column {clock.name} {what} {move.after:.15g} at {self._place} {move.line}"
        if 2 * clock.stays.count > clock.rises.count and not clock.falls.first:
            return f"{found}, so several series may be interleaved: name their column with --group"
        if clock.falls.count > 4 * clock.rises.count:
            return f"{found}: the rows seem to lie newest first, so sort them by it"
        later = max(clock.falls.last_row, 0 if clock.is_event_time else clock.stays.last_row)
        advice = []
        if self._groups:
            advice.append(f"--warmup {later} cuts every group to after the last such break")
        elif self._rows - later >= min(_FEWEST_ROWS, later):
            advice.append(f"--warmup {later} keeps only the rows after the last such break")
        if self._place == "line" and not self._groups:
            advice.append(f"--last-line {move.line - 1} keeps only those before the first")
        return f"{found}, as after a restart or between runs, so steps may count twice. " + (
            ", and ".join(advice) or "Save it without the rows from there on"
        )


def _spelled(watch: ColumnMonitor) -> str:
    return as_argument(watch.name, watch.column)


def _lacks_index(clock: ColumnMonitor) -> str:
    assert clock.falls.first is not None
    line = clock.falls.first.line
    return (
        f"line {line}: its iterations start again, as in a CODA file of several variables. Put its "
        "index beside it, named as CODAindex.txt is beside CODAchain1.txt; or read the first "
        f"series with --last-line {line - 1}"
    )


def _uneven(time: ColumnMonitor) -> str:
    return (
        f"column {time.name} moves in uneven steps, and the means are by row. For states that "
        f"hold until the next event, add --time {_spelled(time)}"
    )


def _unweighted(weight: ColumnMonitor) -> str:
    return (
        f"column {weight.name} looks like each row's weight, and the means are unweighted: "
        f"add --weight {_spelled(weight)}"
    )
