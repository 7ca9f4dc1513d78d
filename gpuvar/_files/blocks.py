"""Reads a text file as blocks of complete lines, converted to UTF-8 and to Unix line ends."""

from __future__ import annotations

import codecs
import io
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._utils.array_namespace import keep_freed_memory
from .table import FileError, Options, Table

_FIRST_BLOCK_BYTES = 2**17  # small, since the first block is read cell by cell
_BLOCK_BYTES = 2**22  # large enough to repay a call of the fast parser
_MAX_LINE_BYTES = 2**30  # so that a file with no line ends cannot fill the memory
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_UTF8 = "it is not UTF-8, so it was read as cp1252; --encoding chooses another encoding"


class Block(NamedTuple):
    """Consecutive lines of a file. Each ends in a newline, which is added if the file lacks it."""

    first_line: int
    data: bytes
    n_lines: int
    is_unterminated: bool = False  # whether it is just the file's last line, which had no newline

    def split(self, offset: int) -> tuple[Block, Block]:
        """Splits the block at a byte offset where a line begins."""
        n_after = _count_byte(b"\n", memoryview(self.data)[offset:])
        head = Block(self.first_line, self.data[:offset], self.n_lines - n_after)
        return head, Block(self.first_line + head.n_lines, self.data[offset:], n_after)

    def line_at(self, offset: int) -> int:
        return self.first_line + self.data.count(b"\n", 0, offset)

    def decode(self, table: Table) -> str:
        try:
            return self.data.decode()
        except UnicodeDecodeError:
            # Digits are the same in every code page, so a wrong guess can only misspell a name.
            if _NOT_UTF8 not in table.notes:
                table.notes.append(_NOT_UTF8)
            return self.data.decode("cp1252", "replace")


def _detect_encoding(head: bytes) -> str:
    for bom, name in _BOMS.items():
        if head.startswith(bom):
            return name
    # Digits in UTF-16 are half zero bytes.
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return name
    return "utf-8"


def _utf8_reader(stream: io.BufferedReader, encoding: str | None) -> Callable[[int], bytes]:
    """Returns a function that reads UTF-8. A file that may already be UTF-8 is not converted."""
    encoding = encoding or _detect_encoding(stream.peek(512)[:512])
    if encoding == "utf-8":
        return lambda size: stream.read(size) + stream.readline(2**12)  # saves a later copy
    try:
        file = io.TextIOWrapper(stream, encoding, newline="")
    except LookupError:
        raise FileError(f"--encoding {encoding!r} is not a known text encoding") from None
    return lambda size: file.read(size).encode()


def _count_byte(byte: bytes, data: bytes | memoryview, end: int | None = None) -> int:
    """Works like bytes.count, but ten times as fast."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8)[:end] == byte[0]))


def _last_line_end(data: bytes) -> int:
    """Returns the last offset that splits no line, quoted cell or run of carriage returns."""
    offset = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
    if b'"' in data and _count_byte(b'"', data, offset) % 2:
        # Go back to the line that opened the quote. One further back than 64 KiB is a stray.
        start, quotes = offset, 0
        while quotes % 2 == 0 and start > max(offset - 2**16, 0):
            start, end = data.rfind(b"\n", 0, start - 1) + 1, start
            quotes += data.count(b'"', start, end)
        if quotes % 2 and start:
            return start
    return offset


def _line_chunks(read: Callable[[int], bytes]) -> Iterator[bytes]:
    """Yields chunks of complete lines. Only the last chunk may lack its final newline."""
    pending = read(_FIRST_BLOCK_BYTES).removeprefix(codecs.BOM_UTF8)
    while pending:
        more = read(_BLOCK_BYTES)
        if b"\0" in pending:
            raise FileError(
                "it is not text, nor .npy, .npz, Parquet, .xlsx or ArviZ's NetCDF: save it as one "
                "of those, or give --encoding if it is text"
            )
        if len(pending) > _MAX_LINE_BYTES:
            raise FileError(f"a line is longer than {_MAX_LINE_BYTES:,} bytes")
        end = _last_line_end(pending) if more else len(pending)
        data, pending = pending[:end], pending[end:] + more
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not more:
            data = data.rstrip(b"\x1a")  # DOS's end-of-file mark
            end = data.rfind(b"\n") + 1
            if end and data.count(b'"', 0, end) % 2 == 0:
                yield data[:end]
                data = data[end:]
        if data:
            yield data


def read_blocks(stream: io.BufferedReader, options: Options) -> Iterator[Block]:
    """Yields the lines from --first-line to --last-line."""
    keep_freed_memory()
    line, last_line = 1, options.last_line or math.inf
    for chunk in _line_chunks(_utf8_reader(stream, options.encoding)):
        lacks_newline = not chunk.endswith(b"\n")
        data = chunk + b"\n" if lacks_newline else chunk
        count = _count_byte(b"\n", data)
        if line >= options.first_line and line + count - 1 <= last_line:
            # A line that --last-line names is taken to be complete.
            yield Block(line, data, count, lacks_newline and count == 1 and 1 < line < last_line)
        else:
            skip = max(options.first_line - line, 0)
            if lines := data.split(b"\n")[skip : int(min(count, last_line - line + 1))]:
                yield Block(line + skip, b"\n".join([*lines, b""]), len(lines))
        line += count
        if line > last_line:
            return
