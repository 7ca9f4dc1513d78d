"""Extracts the table from a LAMMPS log (styles "one", "multi" and "yaml"), or a fix's file."""

import re
from collections.abc import Iterator

from .blocks import Block
from .table import FileError, Table

INTERNAL_COLUMNS = ("CPU", "T/CPU", "S/CPU", "CPULeft", "Elapsed", "Elaplong", "Dt", "Atoms")
_MEMORY_LINES = (b"Per MPI rank memory allocation", b"Memory usage per processor")
_NUMBERS = re.compile(rb"(?i)(?:\s*+[-+]?(?:[0-9.][-+0-9.e]*+|nan|inf)(?!\S))++\s*")
_MULTI_STEP = re.compile(rb"-+ Step +([0-9]+) -")
_MULTI_PAIRS = re.compile(rb"(\S+) *= *(\S+)")
_LINES_PER_BLOCK = 2**14


class _ThermoTable:
    """The table of one run. Warnings and other messages may lie among its rows."""

    def __init__(self) -> None:
        self.names: list[bytes] = []
        self.header_line = self.last_line = 0
        self.rows: dict[int, list[bytes]] = {}  # by line
        self.unterminated_line: int | None = None  # the file's last line, if it has no newline
        self._multi_row: list[bytes] | None = None  # in the style "multi", a row spans lines
        self._shake_step: bytes | None = None  # the step whose row will end SHAKE's statistics

    def read(self, number: int, line: bytes) -> None:
        if step := _MULTI_STEP.match(line):
            self._multi_row = self.rows[number] = [step[1]]
            if not self.names:
                self.names, self.header_line = [b"Step"], number - 1
        elif self._multi_row is not None:
            if (pairs := _MULTI_PAIRS.findall(line)) and not _MULTI_PAIRS.sub(b"", line).strip():
                self._multi_row += [value for _, value in pairs]
                self.last_line = number
                if len(self.rows) == 1:
                    self.names += [name for name, _ in pairs]
        elif line.startswith((b"keywords:", b"  - [")):
            self._read_plain(number, re.sub(rb"[',\]]", b" ", line.partition(b"[")[2]))
        elif line.startswith((b"SHAKE stats", b"RATTLE stats")):
            self._shake_step = line.split()[-1]
        elif not line.startswith((b"WARNING", b"---", b"data:")):
            self._read_plain(number, line)

    def _read_plain(self, number: int, line: bytes) -> None:
        cells = line.split()
        if not _NUMBERS.fullmatch(line):
            if cells and not self.rows and b"Step" not in self.names:
                self.names, self.header_line = cells, number
            return
        is_shake = len(cells) == 4 and self._shake_step not in (None, cells[0])
        if len(cells) == len(self.names) and not is_shake:
            self.rows[number] = cells
            self.last_line = number
            self._shake_step = None


def _thermo_tables(blocks: Iterator[Block]) -> Iterator[_ThermoTable]:
    thermo = None
    for block in blocks:
        for number, line in enumerate(block.data.split(b"\n")[:-1], block.first_line):
            if line.startswith((*_MEMORY_LINES, b"Loop time of")):
                if thermo and thermo.rows:
                    yield thermo
                thermo = None if line.startswith(b"Loop") else _ThermoTable()
                continue
            # A run with "pre no" prints its header with no line about memory above it.
            if thermo is None and line.split(None, 1)[:1] == [b"Step"]:
                thermo = _ThermoTable()
            if thermo:
                thermo.read(number, line)
    if thermo and thermo.rows:
        thermo.unterminated_line = block.first_line if block.is_unterminated else None
        yield thermo


def last_table(blocks: Iterator[Block], table: Table) -> Iterator[Block]:
    """Yields the last thermo table as plain columns, with any other line in it as a comment."""
    thermo, choices = None, []
    for thermo in _thermo_tables(blocks):
        choices.append(f"--last-line {thermo.last_line} ({len(thermo.rows)} observations)")
    if thermo is None:
        raise FileError("it is a LAMMPS log with no thermo table: set thermo to a count of steps")
    if earlier := ", ".join(reversed(choices[-6:-1])):
        table.notes.append(
            f"read the last of its {len(choices)} thermo tables; for an earlier one, add {earlier}"
        )
    rows = {n: cells for n, cells in thermo.rows.items() if len(cells) == len(thermo.names)}
    rows[thermo.header_line] = thermo.names
    is_unterminated = thermo.unterminated_line == thermo.last_line and max(thermo.rows) in rows
    stop = max(rows) if is_unterminated else max(rows) + 1
    for start in range(thermo.header_line, stop, _LINES_PER_BLOCK):
        numbers = range(start, min(start + _LINES_PER_BLOCK, stop))
        lines = (b" ".join(rows[n]) if n in rows else b"#" for n in numbers)
        yield Block(start, b"\n".join(lines) + b"\n", len(numbers))
    if is_unterminated:
        yield Block(stop, b" ".join(rows[stop]) + b"\n", 1, is_unterminated=True)
    elif thermo.unterminated_line:
        table.note_half_written(thermo.unterminated_line, can_keep=False)


def hide_counts(blocks: Iterator[Block], _: Table) -> Iterator[Block]:
    """Hides the line that a fix writes at each step, which counts the rows that follow it."""
    remaining = 0
    for block in blocks:
        lines = block.data.split(b"\n")
        for i, cells in enumerate(map(bytes.split, lines)):
            if not cells or cells[0].startswith(b"#"):
                continue
            if remaining:
                remaining -= 1
            elif cells[1:] and cells[1].isdigit():
                remaining = int(cells[1])
                lines[i] = b"#"
        yield block._replace(data=b"\n".join(lines))
