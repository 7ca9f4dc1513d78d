"""Reads delimited text a block at a time, so that only the chosen columns take memory."""

import csv
import dataclasses
import io
import itertools
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from . import fast, stacked
from .blocks import Block, read_blocks
from .delimiter import SPACES, find_delimiter
from .dialects import Layout, detect_dialect
from .grid import SAMPLE_ROWS, Grid, read_in_memory
from .header import Row
from .last_line import is_truncated
from .numbers import SPREADSHEET_ERROR, is_number
from .table import FileError, Options, Table

_SAMPLE_LINES = 200  # the layout is worked out from at least this many lines
_SAMPLE_BYTES = 2**19  # or from as few as four, if they hold this many bytes
_BLOCKS_AHEAD = 4  # this many blocks are parsed at once
_MAX_COMMENT_RUNS = 8  # a block is split around no more runs of comments than this
_COMMENT_RUN = re.compile(rb"(?m)(?:^#.*\n)++")
_WORD = re.compile(r'"(?:[^"]|"")*"|[^ \t]+')


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not SPREADSHEET_ERROR.match(line.lstrip())


class _Splitter:
    """Splits lines into cells, and collects the comments with their line numbers."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        self.comments: list[tuple[int, str]] = []
        self.width = math.inf  # the table's, once known: a longer row does not show the alignment
        self._spans: list[tuple[int, int]] = []  # where the cells of the last full row lay
        self._is_padded = False  # whether some full row has a run of spaces

    def rows(self, text: str, first_line: int) -> Iterator[Row]:
        row_start = 0  # the first line of the row being read, since a quoted cell may span lines

        def lines() -> Iterator[str]:
            nonlocal row_start
            for number, line in enumerate(text.split("\n")[:-1], first_line):
                if not row_start and _is_comment(line):
                    self.comments.append((number, line))
                else:
                    row_start = row_start or number
                    yield line + "\n"

        rows: Iterator[list[str]]
        if self.delimiter == SPACES:
            rows = (self._split_at_spaces(row_start, line[:-1]) for line in lines())
        else:
            rows = csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in rows:
                yield Row(row_start, cells)
                row_start = 0
        except csv.Error as error:
            line = row_start
            advice = f"--last-line {line - 1}" if line > 3 else f"--first-line {line + 1}"
            raise FileError(
                f"line {line}: its quotes cannot be read ({error}). Fix the line, check "
                f"--delimiter, or leave it out with {advice}"
            ) from None

    def _split_at_spaces(self, number: int, line: str) -> list[str]:
        matches = list(_WORD.finditer(line))
        words = [match[0].strip('"') for match in matches]
        if not words or not all(map(is_number, words)) or len(words) >= len(self._spans):
            if any(map(is_number, words)) and len(self._spans) <= len(words) <= self.width:
                self._spans = [match.span() for match in matches]
                self._is_padded = self._is_padded or "  " in _WORD.sub("x", line).rstrip()
            return words
        # A column has ended, and only the alignment can show which.
        if not self._is_padded and len(cells := line.split(" ")) == len(self._spans):
            return cells
        cells = [""] * len(self._spans)
        for match, word in zip(matches, words, strict=True):
            start, end = match.span()
            columns = [i for i, (a, b) in enumerate(self._spans) if a < end and start < b]
            if start == 0 == self._spans[0][0]:
                columns = [0]
            if len(columns) != 1 or cells[columns[0]]:
                raise FileError(
                    f"line {number}, column {cells.index('') + 1}: it has {len(words)} of "
                    f"{len(cells)} cells, and spaces do not show which are missing. "
                    f"Use --last-line {number - 1}, or save the file with a delimiter"
                )
            cells[columns[0]] = word
        return cells


def _comment_names(lines: Sequence[str], delimiter: str) -> list[str]:
    """Returns the names in a comment just above the data, where numpy.savetxt puts its header."""
    comments = list(itertools.takewhile(_is_comment, lines))
    names = comments[-1].strip().lstrip("#").split(delimiter.strip(" ") or None) if comments else []
    return [name.strip().strip('"') for name in names]


def _take_sample(blocks: Iterator[Block], table: Table) -> tuple[int, str, Iterator[Block]]:
    """Returns the first line's number, enough lines to show the layout, and the later blocks."""
    taken: list[Block] = []
    n_lines = n_bytes = longest = n_quotes = 0
    for block in blocks:
        if block.is_unterminated and n_lines > 2:
            blocks = iter([block])
            break
        end, is_enough = 0, False
        # All of the first block is taken, unless it is very large.
        while end < len(block.data) and not (is_enough and (taken or end > _SAMPLE_BYTES)):
            start, end = end, block.data.index(b"\n", end) + 1
            if block.data[start] != ord("#"):
                n_lines += 1
                n_bytes += end - start
                longest = max(longest, end - start)
                n_quotes += block.data.count(b'"', start, end)
            is_long = n_lines > _SAMPLE_LINES or n_bytes > max(_SAMPLE_BYTES, 4 * longest)
            is_enough = is_long and n_quotes % 2 == 0
        head, rest = block.split(end)
        taken.append(head)
        if is_enough or n_lines > _SAMPLE_LINES:
            blocks = itertools.chain([rest] if rest.n_lines else [], blocks)
            break
    return taken[0].first_line if taken else 1, "".join(b.decode(table) for b in taken), blocks


def _split_off_comments(blocks: Iterator[Block]) -> Iterator[Block]:
    """Puts comments in separate blocks, so that the fast parser can read the lines around them."""
    for block in blocks:
        if b"#" in block.data and b'"' not in block.data:
            runs = itertools.islice(_COMMENT_RUN.finditer(block.data), _MAX_COMMENT_RUNS)
            start = 0
            for offset in [offset for run in runs for offset in run.span()]:
                if start < offset < start + len(block.data):
                    head, block = block.split(offset - start)
                    start = offset
                    yield head
        yield block


def _split_off_footer(blocks: Iterator[Block]) -> Iterator[Block]:
    """Puts the last lines, which may be a footer, in a short block that is read cell by cell."""
    for block, following in itertools.pairwise(itertools.chain(blocks, [None])):
        assert block is not None
        offset = block.data.find(b"\n", max(len(block.data) - fast.FOOTER_BYTES, 0)) + 1
        is_last = following is None or following.is_unterminated
        if is_last and offset < len(block.data) and block.data.count(b'"', offset) % 2 == 0:
            yield from block.split(offset)
        else:
            yield block


def _parse_ahead(
    blocks: Iterator[Block], parser: fast.Parser
) -> Iterator[tuple[Block, fast.Parsed | None]]:
    """Yields each block with the fast parser's result, while the next few are being parsed."""
    pending: deque[tuple[Block, Future[fast.Parsed | None]]] = deque()
    # There may be more threads than cores, since each waits on Polars' threads and on the GIL.
    with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
        while True:
            for block in itertools.islice(blocks, _BLOCKS_AHEAD - len(pending)):
                pending.append((block, pool.submit(parser.parse, block)))
            if not pending:
                return
            block, future = pending.popleft()
            yield block, future.result()


def _add_unterminated_line(block: Block, splitter: _Splitter, grid: Grid, table: Table) -> None:
    """Adds a last line that has no newline, unless it seems to be still being written."""
    try:
        rows = list(splitter.rows(block.decode(table), block.first_line))
    except FileError:
        table.note_half_written(block.first_line, can_keep=False)
        return
    if rows and is_truncated(rows[0].cells, grid.recent):
        table.note_half_written(block.first_line, can_keep=True)
    else:
        grid.add_rows(rows)


def _add_lines(text: str, first_line: int, splitter: _Splitter, grid: Grid, table: Table) -> None:
    n_comments = len(splitter.comments)
    rows = list(splitter.rows(text, first_line))
    for line, comment in splitter.comments[n_comments:]:
        # Stan's mark at the end of its warm-up is more reliable than its settings.
        if table.dialect_name and comment.startswith("# Adaptation terminated"):
            n_before = sum(grid.first_line <= n < line and len(cells) > 1 for n, cells in rows)
            table.warmup = grid.collector.n_rows + n_before
    grid.add_rows(rows)


def _read_table(
    blocks: Iterator[Block], options: Options, table: Table, layout: Layout
) -> list[tuple[int, str]]:
    """Fills the table, and returns the file's comments with their line numbers."""
    start, text, blocks = _take_sample(blocks, table)
    lines = text.split("\n")[:-1]
    numbered = enumerate(lines[:SAMPLE_ROWS], start)
    content = [(n, line[:10_000]) for n, line in numbered if not _is_comment(line)]
    delimiter = options.delimiter or layout.delimiter or find_delimiter(content[:400], options)
    has_semicolons = delimiter == ";" and any(";" in line for _, line in content[-5:])
    splitter = _Splitter(delimiter)
    if options.series_in_rows:
        rows = list(splitter.rows(text, start))
        for block in blocks:
            rows += splitter.rows(block.decode(table), block.first_line)
        read_in_memory(rows, options, table, expects_comma=has_semicolons)
        return []
    sample = list(itertools.islice(_Splitter(delimiter).rows(text, start), SAMPLE_ROWS))
    names = () if layout.header == 0 else _comment_names(lines, delimiter)
    grid = Grid(sample, options, table, layout, expects_comma=has_semicolons, comment_names=names)
    splitter.width = grid.width
    _add_lines(text, start, splitter, grid, table)
    blocks = _split_off_footer(_split_off_comments(blocks))
    for block, parsed in _parse_ahead(blocks, fast.Parser(delimiter, grid)):
        if block.is_unterminated:
            _add_unterminated_line(block, splitter, grid, table)
        elif parsed is None or not grid.add_parsed(*parsed, block.first_line):
            _add_lines(block.decode(table), block.first_line, splitter, grid, table)
    grid.finish()
    if not table.dialect_name:
        among_data = [str(n) for n, _ in splitter.comments if n in grid.data_lines]
        table.note_list("skipped comment lines among the data", among_data)
    return splitter.comments


def _peek(blocks: Iterator[Block]) -> tuple[int, str, Iterator[Block]]:
    """Returns the first line's number, the text that may hold a signature, and all the blocks."""
    taken = list(itertools.islice(blocks, 1))
    if taken and not re.search(rb"(?m)^ *[-+.0-9]", taken[0].data):  # a long preamble
        taken += itertools.islice(blocks, 1)
    head = b"".join(block.data for block in taken).decode(errors="replace")
    return taken[0].first_line if taken else 1, head, itertools.chain(taken, blocks)


def read(stream: io.BufferedReader, path: Path | None, options: Options, table: Table) -> None:
    first_line, head, blocks = _peek(read_blocks(stream, options))
    dialect = None if options.series_in_rows else detect_dialect(head)
    layout = Layout()
    if dialect:
        if dialect.refusal:
            raise FileError(dialect.refusal)
        layout = dialect.layout(head, first_line)
        blocks = dialect.rewrite(blocks, table)
        table.set_dialect(dialect.name)
        table.warmup = layout.warmup
        if layout.warning:
            table.warnings.append(layout.warning)
    # Stacked series are read in full, and the user's choices apply once they have been split.
    stacked_options = dataclasses.replace(
        options, columns=(), groups=(), time=None, weight=None, new_stream=None, is_stacked=True
    )
    if dialect and dialect.is_stacked:
        comments = _read_table(blocks, stacked_options, table, layout)
        stacked.split_vectors(comments, options, table)
    elif not dialect and (index := stacked.find_coda_index(path, head, options, table)):
        _read_table(blocks, stacked_options, table, Layout(SPACES, header=0))
        stacked.split_coda(index, options, table)
    else:
        _read_table(blocks, options, table, layout)
