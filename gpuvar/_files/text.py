"""Delimited text, read a block at a time so that memory follows the columns chosen."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from . import fast
from .grid import SAMPLE_ROWS, Grid, Row, read_whole
from .numbers import SPREADSHEET_ERROR, is_number
from .table import FileError, Options, Table

SPACES = " "
_FIRST_BLOCK, _BLOCK = 2**18, 2**23
_LONGEST_LINE = 2**30
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"(?:[^"]|"")*"|[^ \t]+')
_ONE_COMMA = re.compile(r"[+-]?[0-9][0-9.]*,[0-9]+([eEdD][+-]?[0-9]+)?")
_UNDECODED = re.compile("[\udc80-\udcff]")


class Block(NamedTuple):
    """Whole lines, each ending in a newline."""

    line: int
    text: str
    lines: int


def _encoding(opening: bytes) -> str:
    for bom, name in _BOMS.items():
        if opening.startswith(bom):
            return name
    # Digits in UTF-16 are half zero bytes.
    for name, high_bytes in (("utf-16-le", opening[1::2]), ("utf-16-be", opening[::2])):
        if high_bytes.count(0) > len(opening) / 4:
            return name
    return "utf-8"


def _texts(stream: Any, options: Options) -> Iterator[str]:
    encoding = options.encoding or _encoding(stream.peek(512)[:512])
    try:
        file = io.TextIOWrapper(stream, encoding, errors="surrogateescape", newline="")
    except LookupError:
        raise FileError(f"--encoding {encoding!r} is not a known text encoding") from None
    text = file.read(_FIRST_BLOCK).lstrip("\ufeff")
    while text:
        more = "x"
        # Finish the line, a quoted cell that spans lines, and any run of carriage returns.
        for _ in range(1000):
            if not more or (text.endswith("\n") and ('"' not in text or text.count('"') % 2 == 0)):
                break
            text += (more := file.readline(_LONGEST_LINE))
            if len(more) >= _LONGEST_LINE:
                raise FileError(f"a line is longer than {_LONGEST_LINE:,} characters")
        if "\0" in text:
            raise FileError("it is not text, nor .npy, .npz, Parquet or .xlsx; or give --encoding")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        yield text if text.endswith("\n") else text.rstrip("\x1a") + "\n"
        text = file.read(_BLOCK)


def _blocks(stream: Any, options: Options, table: Table) -> Iterator[Block]:
    line, last, noted = 1, options.last_line or float("inf"), False
    for text in _texts(stream, options):
        if not text.isascii() and _UNDECODED.search(text):
            # Digits are the same in every code page, so a wrong guess can only misspell a name.
            text = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
            if not noted:
                table.notes.append("it is not UTF-8, so was read as cp1252; see --encoding")
            noted = True
        count = text.count("\n")
        if line >= options.first_line and line + count - 1 <= last:
            yield Block(line, text, count)
        else:
            skip = max(options.first_line - line, 0)
            kept = text.split("\n")[skip : int(min(count, last - line + 1))]
            yield Block(line + skip, "".join(part + "\n" for part in kept), len(kept))
        line += count
        if line > last:
            return


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not SPREADSHEET_ERROR.match(line.lstrip())


def _is_several_numbers(line: str) -> bool:
    return not is_number(line) and all(map(is_number, re.split(r"\s*[;|\s]\s*|,\s*", line)))


def _delimiter(lines: Sequence[tuple[int, str]], options: Options) -> str:
    """From the lines with digits in them; `lines` has no comments."""
    numbered = [(n, _QUOTED.sub("q", line).strip(" ")) for n, line in lines if line.strip()]
    data = [(n, line) for n, line in numbered if re.search(r"\d|\bq\b", line)]
    # Where one column outlasts the others, the lines that it has to itself show no delimiter.
    divided = [(n, line) for n, line in data if _is_several_numbers(line)]
    data = (divided if len(divided) > 1 and is_number(data[-1][1]) else data)[-200:]
    texts = [line for _, line in data]

    def common(test: Any) -> bool:
        return 2 * sum(map(bool, map(test, texts))) >= max(len(texts), 1)

    for delimiter in ";|\t":
        padding = delimiter == "\t" and common(re.compile(r",\t|\d +[+-]?\d*[.,]\d").search)
        if common(re.compile(re.escape(delimiter)).search) and not padding:
            return delimiter
    spaced = common(lambda line: len(line.split()) > 1 and all(map(is_number, line.split())))
    if spaced and not common(re.compile(r",\s").search):
        return SPACES
    if not common(re.compile(",").search):
        several = common(lambda line: len(line.split()) > 1 and any(map(is_number, line.split())))
        return SPACES if several else ";"
    one_number = [(n, line) for n, line in data if _ONE_COMMA.fullmatch(line)]
    if 2 * len(one_number) < len(data) or options.decimal == ".":
        return ","
    # "1,5" is two integers or one decimal. The header knows.
    words = [line for n, line in numbered if n < one_number[0][0] and not is_number(line)]
    if not options.decimal and words and "," in words[-1]:
        return ","
    if not all(is_number(line) for _, line in one_number):
        return ","
    if not (options.decimal or words):
        raise FileError(
            f"line {one_number[0][0]}, column 1: {one_number[0][1]!r} may be one number or two. "
            "Say which, with --decimal , or --delimiter ,"
        )
    return ";"


class _Splitter:
    """Cuts lines into cells, and keeps count of the comments."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        self.comments: list[tuple[int, str]] = []
        self._spans: list[tuple[int, int]] = []

    def rows(self, block: Block) -> Iterator[Row]:
        numbers: list[int] = []

        def lines() -> Iterator[str]:
            for number, line in enumerate(block.text.split("\n")[:-1], block.line):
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


def read(stream: Any, options: Options, table: Table) -> None:
    blocks, opening = _blocks(stream, options, table), []
    for block in blocks:
        opening.append(block)
        if sum(each.lines for each in opening) > 200:
            break
    text = "".join(block.text for block in opening)
    start = opening[0].line if opening else 1
    lines = list(enumerate(text.split("\n", SAMPLE_ROWS)[:-1], start))
    content = [(number, line[:10_000]) for number, line in lines if not _is_comment(line)]
    splitter = _Splitter(options.delimiter or _delimiter(content[:400], options))
    several = any(splitter.delimiter in line for _, line in content[-5:])
    hints: dict[str, Any] = {"expects_comma": splitter.delimiter == ";" and several}
    if options.rows:
        rows = [row for block in (*opening, *blocks) for row in splitter.rows(block)]
        read_whole(rows, options, table, **hints)
        return
    sample = list(
        itertools.islice(_Splitter(splitter.delimiter).rows(Block(start, text, 0)), SAMPLE_ROWS)
    )
    # numpy.savetxt writes its header as a comment.
    above = [line for number, line in lines if content and number == content[0][0] - 1]
    if above:
        names = above[0].strip().lstrip("#").split(splitter.delimiter.strip(" ") or None)
        hints["spare_names"] = [name.strip() for name in names]
    grid = Grid(sample, options, table, **hints)
    data_lines = []
    for block in opening:
        rows = list(splitter.rows(block))
        grid.add_rows(rows)
        data_lines += [n for n, cells in rows if n >= grid.first_line and cells]
    for block in blocks:
        # The last lines may be a footer, so they always get the closer look.
        cut = block.text.rfind("\n", 0, max(len(block.text) - 2048, 0)) + 1
        tail_count = block.text.count("\n", cut)
        body = Block(block.line, block.text[:cut], block.lines - tail_count)
        columns = fast.parse(body.text, body.lines, splitter.delimiter, grid)
        if columns is not None and grid.add_numbers(columns, block.line):
            data_lines.append(block.line + body.lines - 1)
            block = Block(block.line + body.lines, block.text[cut:], tail_count)
        rows = list(splitter.rows(block))
        grid.add_rows(rows)
        data_lines += [n for n, cells in rows if cells][-1:]
    grid.finish()
    _note_comments(
        splitter.comments, range(min(data_lines, default=0), max(data_lines, default=0)), table
    )
