"""Works out what separates the cells of a text file."""

import re
from collections.abc import Callable, Sequence

from .numbers import is_number
from .table import FileError, Options

SPACES = " "  # as a delimiter, it stands for any run of spaces and tabs
_QUOTED = re.compile(r'"[^"]*"')
_ONE_COMMA = re.compile(r"[+-]?[0-9][0-9.]*,[0-9]+([eEdD][+-]?[0-9]+)?")


def _is_several_numbers(line: str) -> bool:
    return not is_number(line) and all(map(is_number, re.split(r"\s*[;|\s]\s*|,\s*", line)))


def find_delimiter(lines: Sequence[tuple[int, str]], options: Options) -> str:
    """Returns the delimiter of numbered lines, none of them a comment, or ";" for one column."""
    # Each quoted cell becomes "q", so that the delimiters in it do not count.
    numbered = [(n, _QUOTED.sub("q", line).strip(" ")) for n, line in lines if line.strip()]
    data = [(n, line) for n, line in numbered if re.search(r"\d|\bq\b", line)]
    # Where one column outlasts the others, the lines that it has to itself show no delimiter.
    divided = [(n, line) for n, line in data if _is_several_numbers(line)]
    data = (divided if len(divided) > 1 and is_number(data[-1][1]) else data)[-200:]

    def usually(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(line)) for _, line in data) >= max(len(data), 1)

    for delimiter in ";|\t":
        is_padding = delimiter == "\t" and usually(re.compile(r",\t|\d +[+-]?\d*[.,]\d").search)
        if usually(re.compile(re.escape(delimiter)).search) and not is_padding:
            return delimiter
    is_spaced = usually(lambda line: len(line.split()) > 1 and all(map(is_number, line.split())))
    if is_spaced and not usually(re.compile(r",\s").search):
        return SPACES
    if not usually(lambda line: "," in line):
        # Two names above "1,5", then lines with no comma: integers, in columns of unequal length.
        names, *rest = (line for _, line in numbered[:2] or [(0, "")])
        if "," in names and not is_number(names) and any(map(_ONE_COMMA.fullmatch, rest)):
            return ";" if options.decimal == "," else ","
        several = usually(lambda line: len(line.split()) > 1 and any(map(is_number, line.split())))
        return SPACES if several else ";"
    ambiguous = [(n, line) for n, line in data if _ONE_COMMA.fullmatch(line)]
    if 2 * len(ambiguous) < len(data) or options.decimal == ".":
        return ","
    # "1,5" is two integers or one decimal. A header shows which, by the number of its names.
    first_line, example = ambiguous[0]
    headers = [line for n, line in numbered if n < first_line and not is_number(line)]
    has_two_names = not options.decimal and headers and "," in headers[-1]
    if has_two_names or not all(is_number(line) for _, line in ambiguous):
        return ","
    if not (options.decimal or headers):
        raise FileError(
            f"line {first_line}, column 1: {example!r} may be one number or two. "
            "Use --decimal , if it is one, or --delimiter , if it is two"
        )
    return ";"
