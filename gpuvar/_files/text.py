"""Delimited text, read a block at a time so that memory follows the columns chosen."""

from __future__ import annotations

import csv
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from .. import _checks as check
from . import fast
from .blocks import Block, blocks_of
from .delimiter import SPACES, find_delimiter
from .grid import SAMPLE_ROWS, Grid, read_whole
from .header import Row
from .numbers import SPREADSHEET_ERROR, is_number
from .table import FileError, Options, Table

# At least this many lines are read before the layout is worked out.
_OPENING_LINES = 200
_BLOCKS_AHEAD = 6
_WORD = re.compile(r'"(?:[^"]|"")*"|[^ \t]+')


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not SPREADSHEET_ERROR.match(line.lstrip())


class _Splitter:
    """Cuts lines into cells, and keeps count of the comments."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        self.comments: list[tuple[int, str]] = []
        self._spans: list[tuple[int, int]] = []

    def rows(self, text: str, first_line: int) -> Iterator[Row]:
        numbers: list[int] = []

        def lines() -> Iterator[str]:
            for number, line in enumerate(text.split("\n")[:-1], first_line):
                if not numbers and _is_comment(line):
                    self.comments.append((number, line))
                else:
                    numbers.append(number)
                    yield line + "\n"

        cells: Any = (self._words(numbers[0], line[:-1]) for line in lines())
        if self.delimiter != SPACES:
            cells = csv.reader(
                lines(), delimiter=self.delimiter, skipinitialspace=True, strict=True
            )
        try:
            for row in cells:
                yield numbers[0], row
                numbers.clear()
        except csv.Error as error:
            raise FileError(
                f"line {numbers[0]}: its quotes cannot be read ({error}). Mend the line, check "
                "--delimiter, or leave it out with --first-line or --last-line"
            ) from None

    def _words(self, number: int, line: str) -> list[str]:
        found = list(_WORD.finditer(line))
        words = [word[0].strip('"') for word in found]
        if not words or not all(map(is_number, words)) or len(words) >= len(self._spans):
            if any(map(is_number, words)) and len(words) >= len(self._spans):
                self._spans = [word.span() for word in found]
            return words
        # A column has ended, and only the layout can say which.
        if len(single := line.split(" ")) == len(self._spans):
            return single
        cells = [""] * len(self._spans)
        for word, text in zip(found, words, strict=True):
            under = [
                i for i, (a, b) in enumerate(self._spans) if a < word.end() and word.start() < b
            ]
            if word.start() == 0 == self._spans[0][0]:
                under = [0]
            if len(under) != 1 or cells[under[0]]:
                raise FileError(
                    f"line {number}, column {cells.index('') + 1}: it has {len(words)} of "
                    f"{len(cells)} cells, and spaces do not show which are missing. "
                    f"Use --last-line {number - 1}, or save the file with a delimiter"
                )
            cells[under[0]] = text
        return cells


def _note_comments(comments: Sequence[tuple[int, str]], data: range, table: Table) -> None:
    table.note_list(
        "skipped comment lines among the data", [str(n) for n, _ in comments if n in data]
    )
    if any(re.match(r"#\s+save_warmup = (1|true)", line) for _, line in comments):
        table.notes.append("CmdStan saved its warm-up draws here: drop them with --warmup")


def _spare_names(lines: Sequence[tuple[int, str]], delimiter: str) -> list[str]:
    """Those in a comment just above the data, where numpy.savetxt writes its header."""
    comments = list(itertools.takewhile(_is_comment, (line for _, line in lines)))
    names = comments[-1].strip().lstrip("#").split(delimiter.strip(" ") or None) if comments else []
    return [name.strip() for name in names]


def _parsed_ahead(
    blocks: Iterator[Block], delimiter: str, grid: Grid
) -> Iterator[tuple[Block, list[np.ndarray] | None]]:
    """Each block with what the fast reader makes of it, while the next few are being parsed."""
    waiting: deque[tuple[Block, Future[list[np.ndarray] | None]]] = deque()
    with ThreadPoolExecutor(min(check.thread_count(None), _BLOCKS_AHEAD)) as pool:
        while True:
            for block in itertools.islice(blocks, _BLOCKS_AHEAD - len(waiting)):
                waiting.append((block, pool.submit(fast.parse, block, delimiter, grid)))
            if not waiting:
                return
            block, parsed = waiting.popleft()
            yield block, parsed.result()


def _with_a_short_last(blocks: Iterator[Block]) -> Iterator[Block]:
    """The last lines may be a footer, so they form a block that is read cell by cell."""
    for block, following in itertools.pairwise(itertools.chain(blocks, [None])):
        assert block is not None
        cut = block.data.find(b"\n", max(len(block.data) - fast.FOOTER_BYTES, 0)) + 1
        if not following and cut < len(block.data) and block.data.count(b'"', cut) % 2 == 0:
            body = block.lines - block.data.count(b"\n", cut)
            yield Block(block.line, block.data[:cut], body)
            block = Block(block.line + body, block.data[cut:], block.lines - body)
        yield block


def read(stream: Any, options: Options, table: Table) -> None:
    blocks, text, start = blocks_of(stream, options), "", options.first_line
    for block in blocks:
        text += block.text(table)
        if block.line + block.lines > start + _OPENING_LINES:
            break
    lines = list(enumerate(text.split("\n", SAMPLE_ROWS)[:-1], start))
    content = [(number, line[:10_000]) for number, line in lines if not _is_comment(line)]
    splitter = _Splitter(options.delimiter or find_delimiter(content[:400], options))
    has_semicolons = splitter.delimiter == ";" and any(";" in line for _, line in content[-5:])
    rows = list(splitter.rows(text, start))
    if options.rows:
        rows += [row for block in blocks for row in splitter.rows(block.text(table), block.line)]
        read_whole(rows, options, table, expects_comma=has_semicolons)
        return
    names = _spare_names(lines, splitter.delimiter)
    grid = Grid(rows[:SAMPLE_ROWS], options, table, expects_comma=has_semicolons, spare_names=names)
    grid.add_rows(rows)
    for block, columns in _parsed_ahead(_with_a_short_last(blocks), splitter.delimiter, grid):
        if columns is None or not grid.add_numbers(columns, block.line):
            grid.add_rows(splitter.rows(block.text(table), block.line))
    grid.finish()
    _note_comments(splitter.comments, grid.data_lines, table)
