"""Working out what separates the cells of a text file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from .numbers import is_number
from .table import FileError, Options

SPACES = " "
_QUOTED = re.compile(r'"[^"]*"')
_ONE_COMMA = re.compile(r"[+-]?[0-9][0-9.]*,[0-9]+([eEdD][+-]?[0-9]+)?")


def _is_several_numbers(line: str) -> bool:
    return not is_number(line) and all(map(is_number, re.split(r"\s*[;|\s]\s*|,\s*", line)))


def find_delimiter(lines: Sequence[tuple[int, str]], options: Options) -> str:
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
        # Two names above "1,5", then lines with no comma: integers, in columns of unequal length.
        names, *rest = (line for _, line in numbered[:2] or [(0, "")])
        if "," in names and not is_number(names) and any(map(_ONE_COMMA.fullmatch, rest)):
            return ";" if options.decimal == "," else ","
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
