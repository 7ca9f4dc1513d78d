"""A text file as blocks of whole lines, in one encoding and with one kind of line end."""

from __future__ import annotations

import codecs
import io
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._utils.array_namespace import keep_freed_memory
from .table import FileError, Options, Table

_FIRST_BLOCK, _BLOCK, _LONGEST_LINE = 2**17, 2**22, 2**30
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_UTF8 = "it is not UTF-8, so was read as cp1252; see --encoding"


class Block(NamedTuple):
    """`lines` lines from number `line` on, each ending in a newline."""

    line: int
    data: bytes
    lines: int
    is_open: bool = False  # whether it is the file's last line, and had no line end

    def split(self, cut: int) -> tuple[Block, Block]:
        """At a place where a line begins."""
        later = _occurrences(b"\n", memoryview(self.data)[cut:])
        first = Block(self.line, self.data[:cut], self.lines - later)
        return first, Block(self.line + first.lines, self.data[cut:], later)

    def line_at(self, place: int) -> int:
        return self.line + self.data.count(b"\n", 0, place)

    def text(self, table: Table) -> str:
        try:
            return self.data.decode()
        except UnicodeDecodeError:
            # Digits are the same in every code page, so a wrong guess can only misspell a name.
            table.notes += [_NOT_UTF8] * (_NOT_UTF8 not in table.notes)
            return self.data.decode("cp1252", "replace")


def _encoding(opening: bytes) -> str:
    for bom, name in _BOMS.items():
        if opening.startswith(bom):
            return name
    # Digits in UTF-16 are half zero bytes.
    for name, high_bytes in (("utf-16-le", opening[1::2]), ("utf-16-be", opening[::2])):
        if high_bytes.count(0) > len(opening) / 4:
            return name
    return "utf-8"


def _reader(stream: Any, encoding: str | None) -> Callable[[int], bytes]:
    """Reads UTF-8 from the stream. A file that may be UTF-8 already is left as it is."""
    encoding = encoding or _encoding(stream.peek(512)[:512])
    if encoding == "utf-8":
        return lambda size: stream.read(size) + stream.readline(2**12)  # spares a later copy
    try:
        file = io.TextIOWrapper(stream, encoding, newline="")
    except LookupError:
        raise FileError(f"--encoding {encoding!r} is not a known text encoding") from None
    return lambda size: file.read(size).encode()


def _occurrences(byte: bytes, data: bytes | memoryview, end: int | None = None) -> int:
    """Ten times quicker than bytes.count."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8)[:end] == byte[0]))


def _last_line_end(data: bytes) -> int:
    """Where to cut, so as to split no line, quoted cell or run of carriage returns."""
    cut = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
    if b'"' in data and _occurrences(b'"', data, cut) % 2:
        # Back to the line that opened the quote. Further back than any cell is long, it is a stray.
        start, quotes = cut, 0
        while quotes % 2 == 0 and start > max(cut - 2**16, 0):
            start, end = data.rfind(b"\n", 0, start - 1) + 1, start
            quotes += data.count(b'"', start, end)
        if quotes % 2 and start:
            return start
    return cut


def _whole_lines(read: Callable[[int], bytes]) -> Iterator[bytes]:
    """But for the last, which may lack its line end."""
    pending = read(_FIRST_BLOCK).removeprefix(codecs.BOM_UTF8)
    while pending:
        more = read(_BLOCK)
        if b"\0" in pending:
            raise FileError(
                "it is not text, nor .npy, .npz, Parquet, .xlsx or ArviZ's NetCDF: save it as one "
                "of those, or give --encoding if it is text"
            )
        if len(pending) > _LONGEST_LINE:
            raise FileError(f"a line is longer than {_LONGEST_LINE:,} bytes")
        cut = _last_line_end(pending) if more else len(pending)
        data, pending = pending[:cut], pending[cut:] + more
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not more:
            data = data.rstrip(b"\x1a")
            cut = data.rfind(b"\n") + 1
            if cut and data.count(b'"', 0, cut) % 2 == 0:
                yield data[:cut]
                data = data[cut:]
        if data:
            yield data


def blocks_of(stream: Any, options: Options) -> Iterator[Block]:
    keep_freed_memory()
    line, last = 1, options.last_line or float("inf")
    for data in _whole_lines(_reader(stream, options.encoding)):
        is_open = not data.endswith(b"\n")
        data += b"\n" * is_open
        count = _occurrences(b"\n", data)
        if line >= options.first_line and line + count - 1 <= last:
            yield Block(line, data, count, is_open and count == 1 < line < last)
        else:
            skip = max(options.first_line - line, 0)
            kept = data.split(b"\n")[skip : int(min(count, last - line + 1))]
            if kept:
                yield Block(line + skip, b"\n".join([*kept, b""]), len(kept))
        line += count
        if line > last:
            return
