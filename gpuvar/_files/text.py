"""Delimited text, read a block at a time so that memory follows the columns chosen."""

from __future__ import annotations

import csv
import dataclasses
import itertools
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from . import fast, stacked
from .blocks import Block, blocks_of
from .delimiter import SPACES, find_delimiter
from .dialects import Layout, maker_of
from .grid import SAMPLE_ROWS, Grid, read_whole
from .header import Row
from .last_line import is_cut_short
from .numbers import SPREADSHEET_ERROR, is_number
from .table import FileError, Options, Table

# The layout is worked out from at least so many lines; or from four, if they hold so many bytes.
_OPENING_LINES, _OPENING_BYTES = 200, 2**19
_BLOCKS_AHEAD = 4
_COMMENTS = re.compile(rb"(?m)(?:^#.*\n)++")
_MOST_PARTS = 8  # of a block, between its comments
_WORD = re.compile(r'"(?:[^"]|"")*"|[^ \t]+')


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not SPREADSHEET_ERROR.match(line.lstrip())


class _Splitter:
    """Cuts lines into cells, and keeps count of the comments."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        self.comments: list[tuple[int, str]] = []
        self.width = math.inf  # the table's, once known: a longer row says nothing of the layout
        self._spans: list[tuple[int, int]] = []
        self._is_padded = False  # whether some whole row has a run of spaces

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
            line = numbers[0]
            advice = f"--last-line {line - 1}" if line > 3 else f"--first-line {line + 1}"
            raise FileError(
                f"line {line}: its quotes cannot be read ({error}). Mend the line, check "
                f"--delimiter, or leave it out with {advice}"
            ) from None

    def _words(self, number: int, line: str) -> list[str]:
        found = list(_WORD.finditer(line))
        words = [word[0].strip('"') for word in found]
        if not words or not all(map(is_number, words)) or len(words) >= len(self._spans):
            if any(map(is_number, words)) and len(self._spans) <= len(words) <= self.width:
                self._spans = [word.span() for word in found]
                self._is_padded = self._is_padded or "  " in _WORD.sub("x", line).rstrip()
            return words
        # A column has ended, and only the layout can say which.
        if not self._is_padded and len(single := line.split(" ")) == len(self._spans):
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


def _spare_names(lines: Sequence[tuple[int, str]], delimiter: str) -> list[str]:
    """Those in a comment just above the data, where numpy.savetxt writes its header."""
    comments = list(itertools.takewhile(_is_comment, (line for _, line in lines)))
    names = comments[-1].strip().lstrip("#").split(delimiter.strip(" ") or None) if comments else []
    return [name.strip().strip('"') for name in names]


def _opening(blocks: Iterator[Block], table: Table) -> tuple[int, str, Iterator[Block]]:
    """The number of the first line, enough lines to show the layout, and the blocks after them."""
    taken: list[Block] = []
    lines = size = longest = quotes = 0
    for block in blocks:
        if block.is_open and lines > 2:
            blocks = iter([block])
            break
        end, is_enough = 0, False
        while end < len(block.data) and not (is_enough and (taken or end > _OPENING_BYTES)):
            start, end = end, block.data.index(b"\n", end) + 1
            if block.data[start] != ord("#"):
                lines, size, longest = lines + 1, size + end - start, max(longest, end - start)
                quotes += block.data.count(b'"', start, end)
            is_enough = lines > _OPENING_LINES or size > max(_OPENING_BYTES, 4 * longest)
            is_enough = is_enough and quotes % 2 == 0
        block, rest = block.split(end)
        taken.append(block)
        if is_enough or lines > _OPENING_LINES:
            blocks = itertools.chain([rest] if rest.lines else [], blocks)
            break
    return taken[0].line if taken else 1, "".join(block.text(table) for block in taken), blocks


def _apart_from_comments(blocks: Iterator[Block]) -> Iterator[Block]:
    """So that a few comments do not slow the lines about them."""
    for block in blocks:
        has_comments = b"#" in block.data and b'"' not in block.data
        found = itertools.islice(_COMMENTS.finditer(block.data), _MOST_PARTS * has_comments)
        done = 0
        for cut in [cut for comments in found for cut in comments.span()]:
            if done < cut < done + len(block.data):
                part, block = block.split(cut - done)
                done = cut
                yield part
        yield block


def _with_a_short_last(blocks: Iterator[Block]) -> Iterator[Block]:
    """The last lines may be a footer, so they form a block that is read cell by cell."""
    for block, following in itertools.pairwise(itertools.chain(blocks, [None])):
        assert block is not None
        cut = block.data.find(b"\n", max(len(block.data) - fast.FOOTER_BYTES, 0)) + 1
        is_last = not following or following.is_open
        if is_last and cut < len(block.data) and block.data.count(b'"', cut) % 2 == 0:
            body, block = block.split(cut)
            yield body
        yield block


def _parsed_ahead(
    blocks: Iterator[Block], parser: fast.Parser
) -> Iterator[tuple[Block, fast.Parsed | None]]:
    """Each block with what the fast reader makes of it, while the next few are being parsed."""
    waiting: deque[tuple[Block, Future[fast.Parsed | None]]] = deque()
    # More threads than cores, since each waits on Polars' own threads and on the GIL.
    with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
        while True:
            for block in itertools.islice(blocks, _BLOCKS_AHEAD - len(waiting)):
                waiting.append((block, pool.submit(parser.parse, block)))
            if not waiting:
                return
            block, parsed = waiting.popleft()
            yield block, parsed.result()


def _whole_last_line(block: Block, splitter: _Splitter, grid: Grid, table: Table) -> list[Row]:
    """Of a line with no line end: its row, unless it seems to be still being written."""
    try:
        rows = list(splitter.rows(block.text(table), block.line))
    except FileError:
        advice = ""
    else:
        if not (rows and is_cut_short(rows[0][1], grid.recent)):
            return rows
        advice = f"; --last-line {block.line} keeps it"
    table.note_half_written(block.line, advice)
    return []


def _add_rows(rows: Iterable[Row], splitter: _Splitter, grid: Grid, table: Table) -> None:
    """Where Stan marks the end of its warm-up, that is surer than its settings."""
    seen = len(splitter.comments)
    rows = list(rows)
    for line, text in splitter.comments[seen:]:
        if table.maker and text.startswith("# Adaptation terminated"):
            before = sum(grid.first_line <= n < line and len(cells) > 1 for n, cells in rows)
            table.warmup = grid.rows + before
    grid.add_rows(rows)


def _read_table(
    blocks: Iterator[Block], options: Options, table: Table, layout: Layout
) -> list[tuple[int, str]]:
    """Returns its comments."""
    start, text, blocks = _opening(blocks, table)
    lines = list(enumerate(text.split("\n")[:-1], start))
    content = [(n, line[:10_000]) for n, line in lines[:SAMPLE_ROWS] if not _is_comment(line)]
    delimiter = options.delimiter or layout.delimiter or find_delimiter(content[:400], options)
    has_semicolons = delimiter == ";" and any(";" in line for _, line in content[-5:])
    splitter = _Splitter(delimiter)
    if options.rows:
        rows = list(splitter.rows(text, start))
        rows += [row for block in blocks for row in splitter.rows(block.text(table), block.line)]
        read_whole(rows, options, table, expects_comma=has_semicolons)
        return []
    sample = list(itertools.islice(_Splitter(delimiter).rows(text, start), SAMPLE_ROWS))
    names = () if layout.header == 0 else _spare_names(lines, delimiter)
    grid = Grid(sample, options, table, layout, expects_comma=has_semicolons, spare_names=names)
    splitter.width = grid.width
    _add_rows(splitter.rows(text, start), splitter, grid, table)
    blocks = _with_a_short_last(_apart_from_comments(blocks))
    for block, parsed in _parsed_ahead(blocks, fast.Parser(delimiter, grid)):
        if block.is_open:
            grid.add_rows(_whole_last_line(block, splitter, grid, table))
        elif parsed is None or not grid.add_numbers(*parsed, block.line):
            _add_rows(splitter.rows(block.text(table), block.line), splitter, grid, table)
    grid.finish()
    if not table.maker:
        among = [str(n) for n, _ in splitter.comments if n in grid.data_lines]
        table.note_list("skipped comment lines among the data", among)
    return splitter.comments


def _first_text(blocks: Iterator[Block]) -> tuple[int, str, Iterator[Block]]:
    """The first line's number, the text in which a maker would sign, and all the blocks again."""
    taken = list(itertools.islice(blocks, 1))
    if taken and not re.search(rb"(?m)^ *[-+.0-9]", taken[0].data):  # a long preamble
        taken += itertools.islice(blocks, 1)
    text = b"".join(block.data for block in taken).decode(errors="replace")
    return taken[0].line if taken else 1, text, itertools.chain(taken, blocks)


def _as_written(options: Options) -> Options:
    """For series that are parted only once they are read."""
    unused: dict[str, Any] = {"columns": (), "groups": (), "time": None, "weight": None}
    return dataclasses.replace(options, **unused, new_stream=None, is_stacked=True)


def read(stream: Any, path: Path | None, options: Options, table: Table) -> None:
    first_line, text, blocks = _first_text(blocks_of(stream, options))
    maker, layout = maker_of(text, options), Layout()
    if maker:
        layout, blocks = maker.layout(text, first_line), maker.rewrite(blocks, table)
        table.recognise(maker.name)
        table.warmup = layout.warmup
        table.warnings += filter(None, [layout.warning])
    if maker and maker.is_stacked:
        comments = _read_table(blocks, _as_written(options), table, layout)
        stacked.split_vectors(comments, options, table)
    elif not maker and (index := stacked.index_beside(path, text, options, table)):
        _read_table(blocks, _as_written(options), table, Layout(SPACES, header=0))
        stacked.split_coda(index, options, table)
    else:
        _read_table(blocks, options, table, layout)
