"""Decides whether a last line with no newline is complete, or is still being written."""

import re
from collections.abc import Sequence

from .numbers import is_blank

_NUMBER = re.compile(
    r"[+-]?(?P<integer>[0-9]*)(?:[.,](?P<fraction>[0-9]*))?(?P<exponent>[eEdD][+-]?[0-9]*)?"
)
_MIN_LINES_FOR_FORMAT = 5  # fewer lines do not show how a column's numbers are printed
_MIN_LINES_FOR_MAGNITUDE = 20  # fewer do not show how small its numbers can be


def _used_width(cells: Sequence[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if not is_blank(cell)), default=0)


def _is_truncated_number(cell: str, above: Sequence[str]) -> bool:
    last = _NUMBER.fullmatch(cell)
    earlier = [match for match in map(_NUMBER.fullmatch, above) if match and match[0]]
    if not last or len(earlier) < _MIN_LINES_FOR_FORMAT:
        return False
    final_characters = {match[0][-1] for match in earlier}
    if not cell[-1].isdigit() and cell[-1] not in final_characters:
        return True
    if len(last["exponent"] or "") < min(len(match["exponent"] or "") for match in earlier):
        return True
    if last["exponent"]:
        return False
    decimals = [len(match["fraction"] or "") for match in earlier]
    # Unless the format is fixed, trailing zeros are left off, so allow one digit fewer.
    is_fixed = min(decimals) == max(decimals) and "0" in final_characters
    if len(last["fraction"] or "") < (min(decimals) if is_fixed else min(decimals) - 1):
        return True
    if last["fraction"] or len(earlier) < _MIN_LINES_FOR_MAGNITUDE:
        return False
    smallest = min(float(match["integer"] or 0) for match in earlier)
    return 5 * float(last["integer"] or 0) < smallest - 5


def is_truncated(cells: Sequence[str], above: Sequence[Sequence[str]]) -> bool:
    """Returns whether a line has fewer cells than the lines above, or its last has fewer digits."""
    width = _used_width(cells)
    if not width or not above:
        return False
    if width < _used_width(above[-1]):
        return True
    column = [line[width - 1].strip() for line in above if len(line) >= width]
    if column[:1] == ["0"]:  # a run's initial state, which says nothing about the format
        del column[0]
    return _is_truncated_number(cells[width - 1].strip(), column)
