"""Files that keep all their series in one column: OMNeT++'s vectors, and CODA."""

from __future__ import annotations

import contextlib
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .blocks import Block
from .column_stats import ColumnMonitor
from .infer_roles import rows_by_group
from .roles import Role
from .table import (
    Column,
    FileError,
    Options,
    Table,
    choose,
    distinct_names,
    either_part,
    refuse_keys,
)

_STATE_NAME = re.compile(r"(?i)q(ueue)?_?(len|size)|busy|occupancy")
_INDEX_LINE = re.compile(r"(\S*[A-Za-z].*?)\s+([0-9]{1,18})\s+([0-9]{1,18})")
_CODA_LINES = re.compile(r"(?:[ \t]*[0-9]+[ \t]+[^\s,;]+[ \t]*\n){2}")
_LARGEST_INDEX = 2**26


def as_columns(blocks: Iterator[Block], table: Table) -> Iterator[Block]:
    """OMNeT++'s declarations become comments, and its data the columns id, time and value."""
    runs = 0
    for block in blocks:
        if block.is_open:  # without its value, it would pass for a line with no event number
            table.note_half_written(block.line, f"; --last-line {block.line} keeps it")
            return
        for found in re.finditer(rb"\nrun ", b"\n" + block.data):
            if (runs := runs + 1) > 1:
                line = block.line_at(found.start())
                raise FileError(f"line {line}: a second run begins. Read one, {either_part(line)}")
        data = re.sub(rb"(?m)^(?=[^0-9\n])", b"#", block.data)
        yield block._replace(
            data=re.sub(rb"(?m)^([0-9]+)[ \t]+[0-9]+(?=[ \t]+\S+[ \t]+\S)", rb"\1", data)
        )


def _declared(comments: Sequence[tuple[int, str]]) -> dict[float, tuple[str, str, bool]]:
    """Each vector's module and name, and whether its values hold from one time to the next."""
    vectors: dict[float, tuple[str, str, bool]] = {}
    number = None
    for line, text in comments:
        if re.match(r"#vector [0-9]+ ", text):
            try:
                _, digits, module, name, *_ = shlex.split(text)
            except ValueError:
                raise FileError(f"line {line}: the vector's name cannot be read") from None
            number, name = float(digits), name.removesuffix(":vector")
            vectors[number] = module, name, bool(_STATE_NAME.search(name))
        elif number is not None and text.startswith("#attr interpolationmode "):
            vectors[number] = *vectors[number][:2], text.split()[-1] == "sample-hold"
    return vectors


def split_vectors(comments: Sequence[tuple[int, str]], options: Options, table: Table) -> None:
    if options.groups or options.weight or options.time not in (None, "time"):
        raise FileError("each vector has only its own times: for time averages, use --time time")
    parts = [column.values for column in table.columns if isinstance(column.values, np.ndarray)]
    if len(parts) != 3 or len({len(part) for part in parts}) > 1:
        raise FileError("each line of data must end in a time and a value")
    (numbers, times, values), vectors, table.columns = parts, _declared(comments), []
    rows = {numbers[own[0]]: own for own in rows_by_group([numbers]) if len(own)}
    if unknown := rows.keys() - vectors.keys():
        raise FileError(f"vector {min(unknown):g} has data, but is not declared in these lines")
    found = [(rows[number], *vector) for number, vector in vectors.items() if number in rows]
    counts = Counter(name for _, _, name, _ in found)
    names = distinct_names(
        [name if counts[name] == 1 else f"{module}.{name}" for _, module, name, _ in found]
    )
    for i in choose(names, [True] * len(names), options, table):
        own, *_, is_state = found[i]
        column, clock = (
            Column(names[i], values[own], times=times[own]),
            ColumnMonitor("", 0, Role.TIME),
        )
        clock.add(times[own], own, 0)
        if clock.falls.first:
            raise FileError(f"the times of vector {names[i]} go back, so the file is damaged")
        if is_state and clock.is_event_time and not options.time:
            column.warning = (
                "hold between uneven events, and were averaged by event: add --time time, and "
                "choose them with --column"
            )
        elif options.time and not (is_state or options.columns):
            column.warning = "may be no states that hold between events: if so, leave out --time"
        table.columns.append(column)


def coda_index(path: Path) -> list[tuple[str, int, int]] | None:
    """Each variable with its first and last line, if the file is such an index."""
    with contextlib.suppress(OSError):
        if path.is_file() and path.stat().st_size < _LARGEST_INDEX:
            lines = filter(
                None, map(str.strip, path.read_text("utf-8-sig", "replace").splitlines())
            )
            entries, last = [], 0
            for line in lines:
                found = _INDEX_LINE.fullmatch(line[:1000])
                if not found or not last + 1 == int(found[2]) <= int(found[3]):
                    return None
                entries.append((found[1], last + 1, last := int(found[3])))
            return entries or None
    return None


def index_paths(path: Path) -> list[Path]:
    """Where JAGS and the BUGS programs put the index of that chain."""
    names = [re.sub(r"(?i)chain[-_]?[0-9]*", word, path.name) for word in ("index", "Index")]
    names += [f"{path.stem}.ind", f"{path.stem.rstrip('0123456789')}.ind"]
    names += [
        f"{path.stem.rstrip('0123456789')}{word}{path.suffix}" for word in ("Index", "_Index")
    ]
    return [path.parent / name for name in dict.fromkeys(names) if name != path.name]


def index_beside(
    path: Path | None, opening: str, options: Options, table: Table
) -> list[tuple[str, int, int]] | None:
    """For a file that begins as CODA's do, with an iteration and a value on each line."""
    is_whole = options.first_line == 1 and options.last_line is None and not options.rows
    if not (is_whole and _CODA_LINES.match(opening)):
        return None
    for each in index_paths(path) if path else ():
        if index := coda_index(each):
            table.recognise(f"CODA, with the index {each.name}")
            return index
    return None


def split_coda(index: Sequence[tuple[str, int, int]], options: Options, table: Table) -> None:
    refuse_keys(options, "a CODA file")
    values, names = table.columns[-1].values, distinct_names([name for name, *_ in index])
    if len(table.columns) != 2 or not isinstance(values, np.ndarray) or len(values) != index[-1][2]:
        raise FileError(
            f"the CODA index beside it is of {index[-1][2]} lines of an iteration and a value, and "
            "it has others: give it its own index, or move that one away"
        )
    table.columns = []
    for i in choose(names, [True] * len(names), options, table):
        table.columns.append(Column(names[i], values[index[i][1] - 1 : index[i][2]]))
