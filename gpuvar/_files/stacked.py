"""Splits the files that stack all their series in one column: OMNeT++'s vectors, and CODA."""

import contextlib
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._inputs.roles import Role
from .blocks import Block
from .column_stats import ColumnMonitor
from .infer_roles import rows_by_group
from .table import Column, FileError, Options, Table, choose_columns, distinct_names, split_advice

_STATE_NAME = re.compile(r"(?i)q(ueue)?_?(len|size)|busy|occupancy")
_INDEX_LINE = re.compile(r"(\S*[A-Za-z].*?)\s+([0-9]{1,18})\s+([0-9]{1,18})")
_CODA_LINES = re.compile(r"(?:[ \t]*[0-9]+[ \t]+[^\s,;]+[ \t]*\n){2}")
_MAX_INDEX_BYTES = 2**26  # a larger file is not read to see whether it is an index


class _Vector(NamedTuple):
    module: str
    name: str
    is_state: bool  # whether each value holds until the next time


class CodaVariable(NamedTuple):
    name: str
    first_line: int
    last_line: int


def omnet_as_columns(blocks: Iterator[Block], table: Table) -> Iterator[Block]:
    """Turns OMNeT++'s declarations into comments, and its data into columns: id, time and value."""
    has_run = False
    for block in blocks:
        if block.is_unterminated:  # without its value, it would pass for a line with no event id
            table.note_half_written(block.first_line, can_keep=True)
            return
        for match in re.finditer(rb"\nrun ", b"\n" + block.data):
            if has_run:
                line = block.line_at(match.start())
                raise FileError(f"line {line}: a second run begins. {split_advice(line)}")
            has_run = True
        data = re.sub(rb"(?m)^(?=[^0-9\n])", b"#", block.data)
        data = re.sub(rb"(?m)^([0-9]+)[ \t]+[0-9]+(?=[ \t]+\S+[ \t]+\S)", rb"\1", data)
        yield block._replace(data=data)


def _declared_vectors(comments: Sequence[tuple[int, str]]) -> dict[float, _Vector]:
    vectors: dict[float, _Vector] = {}
    vector_id = None
    for line, text in comments:
        if re.match(r"#vector [0-9]+ ", text):
            try:
                _, digits, module, name, *_ = shlex.split(text)
            except ValueError:
                raise FileError(f"line {line}: the vector's name cannot be read") from None
            vector_id, name = float(digits), name.removesuffix(":vector")
            vectors[vector_id] = _Vector(module, name, bool(_STATE_NAME.search(name)))
        elif vector_id is not None and text.startswith("#attr interpolationmode "):
            is_state = text.split()[-1] == "sample-hold"
            vectors[vector_id] = vectors[vector_id]._replace(is_state=is_state)
    return vectors


def split_vectors(comments: Sequence[tuple[int, str]], options: Options, table: Table) -> None:
    """Replaces the table's columns (id, time and value) with one column for each vector."""
    if options.groups or options.weight or options.time not in (None, "time"):
        raise FileError(
            "an OMNeT++ vector has its own times, but no other column for --group, --time or "
            "--weight. For time averages, use --time time"
        )
    parts = [column.values for column in table.columns if isinstance(column.values, np.ndarray)]
    if len(parts) != 3 or len({len(part) for part in parts}) > 1:
        raise FileError("each line of data must end in a time and a value")
    ids, times, values = parts
    declared = _declared_vectors(comments)
    rows_by_id = {ids[rows[0]]: rows for rows in rows_by_group([ids]) if len(rows)}
    if unknown := rows_by_id.keys() - declared.keys():
        raise FileError(f"vector {min(unknown):g} has data, but is not declared in the lines read")
    vectors = [(vector, rows_by_id[i]) for i, vector in declared.items() if i in rows_by_id]
    counts = Counter(vector.name for vector, _ in vectors)
    names = [v.name if counts[v.name] == 1 else f"{v.module}.{v.name}" for v, _ in vectors]
    names = distinct_names(names)
    table.columns = []
    for i in choose_columns(names, [True] * len(names), options, table):
        vector, rows = vectors[i]
        column = Column(names[i], values[rows], times=times[rows])
        clock = ColumnMonitor("", 0, Role.TIME)
        clock.add(times[rows], rows, 0)
        if clock.falls.first:
            raise FileError(f"the times of vector {names[i]} go back, so the file is damaged")
        if vector.is_state and clock.is_event_time and not options.time:
            column.warning = (
                "are states that last for unequal times, but were averaged by event: for time "
                "averages, add --time time, and choose these series with --column"
            )
        elif options.time and not (vector.is_state or options.columns):
            column.warning = "may not be states that hold between events: if not, leave out --time"
        table.columns.append(column)


def read_coda_index(path: Path) -> list[CodaVariable] | None:
    """Returns the variables that a CODA index lists, or None if the file is not such an index."""
    variables: list[CodaVariable] = []
    with contextlib.suppress(OSError):
        if path.is_file() and path.stat().st_size < _MAX_INDEX_BYTES:
            text = path.read_text("utf-8-sig", "replace")
            for line in filter(None, map(str.strip, text.splitlines())):
                match = _INDEX_LINE.fullmatch(line[:1000])
                first_line = variables[-1].last_line + 1 if variables else 1
                if not match or not first_line == int(match[2]) <= int(match[3]):
                    return None
                variables.append(CodaVariable(match[1], first_line, int(match[3])))
    return variables or None


def coda_index_paths(path: Path) -> list[Path]:
    """Returns the paths at which JAGS and the BUGS programs put the index of a chain's file."""
    stem = path.stem.rstrip("0123456789")
    names = [re.sub(r"(?i)chain[-_]?[0-9]*", word, path.name) for word in ("index", "Index")]
    names += [f"{path.stem}.ind", f"{stem}.ind"]
    names += [f"{stem}{word}{path.suffix}" for word in ("Index", "_Index")]
    return [path.parent / name for name in dict.fromkeys(names) if name != path.name]


def find_coda_index(
    path: Path | None, head: str, options: Options, table: Table
) -> list[CodaVariable] | None:
    """Looks for the index of a file that begins as CODA's do, with an iteration and a value."""
    reads_all = options.first_line == 1 and options.last_line is None and not options.series_in_rows
    if path and reads_all and _CODA_LINES.match(head):
        for index_path in coda_index_paths(path):
            if index := read_coda_index(index_path):
                table.set_dialect(f"CODA, with the index {index_path.name}")
                return index
    return None


def split_coda(index: Sequence[CodaVariable], options: Options, table: Table) -> None:
    """Replaces the table's columns (iteration and value) with one column for each variable."""
    if options.groups or options.time or options.weight:
        raise FileError("a CODA file has no column for --group, --time or --weight: leave them out")
    values, n_lines = table.columns[-1].values, index[-1].last_line
    if len(table.columns) != 2 or not isinstance(values, np.ndarray) or len(values) != n_lines:
        raise FileError(
            f"it does not match the CODA index beside it, which describes {n_lines} lines of an "
            "iteration and a value: put the right index there, or move that one away"
        )
    names = distinct_names([variable.name for variable in index])
    table.columns = [
        Column(names[i], values[index[i].first_line - 1 : index[i].last_line])
        for i in choose_columns(names, [True] * len(names), options, table)
    ]
