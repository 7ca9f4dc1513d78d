"""Numbers as people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

from .table import FileError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", ".", "?"}
_MISSING |= {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity")}
SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|NV|WERT!|ZAHL!)")

_SPACES = " \u00a0\u202f\u2009'\u2019"


def _pattern(mark: str) -> re.Pattern[str]:
    """Fortran writes D for E, and leaves the letter out before a three-digit exponent."""
    separators, mark = _SPACES + ("," if mark == "." else "."), re.escape(mark)
    groups = rf"[1-9][0-9]{{0,2}}(?P<group>[{separators}])(?:[0-9]{{2,3}}(?P=group))*[0-9]{{3}}"
    return re.compile(
        rf"(?P<sign>[+\-\u2212]?)(?={mark}?[0-9])(?P<whole>{groups}|[0-9]*)"
        rf"(?:{mark}(?P<part>[0-9]*))?"
        r"(?:[eEdD](?P<power>[+\-\u2212]?[0-9]+)|(?(part)(?P<bare>[+-][0-9]{3})|(?!)))?"
    )


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in _MISSING)


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell.strip()))


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_marks(cell))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


class Numbers:
    """Reads cells under one decimal mark.

    "1,234" has two readings. It is taken as grouped only if the user gave the mark, or the file
    shows elsewhere that it groups digits.
    """

    def __init__(self, mark: str, grouped: bool) -> None:
        self.mark, self._grouped, self._pattern = mark, grouped, _PATTERNS[mark]

    def read(self, cell: Any) -> float:
        """NaN if the cell is not a number."""
        if not isinstance(cell, str):
            return float(cell) if is_number(cell) else math.nan
        found = self._pattern.fullmatch(cell.strip())
        if not found:
            return math.nan
        whole, group = found["whole"], found["group"]
        if group:
            if not self._grouped and _marks(cell) == ".,":
                return math.nan
            whole = whole.replace(group, "")
        power = found["power"] or found["bare"] or 0
        return float(f"{found['sign']}{whole}.{found['part'] or 0}e{power}".replace("\u2212", "-"))


def settle(
    cells: Iterable[tuple[int, int, Any]],
    given: str | None,
    expects_comma: bool,
    where: Callable[[int, int], str],
) -> Numbers:
    """The way that these cells, each with its row and column, write numbers."""
    if given:
        return Numbers(given, grouped=True)
    only: dict[str, tuple[int, int, str]] = {}
    doubtful: dict[str, tuple[int, int, str]] = {}
    grouped = False
    for row, column, cell in cells:
        if not isinstance(cell, str) or not ("," in cell or "." in cell):
            continue
        marks = _marks(cell)
        if len(marks) == 1:
            only.setdefault(marks, (row, column, cell))
            grouped |= ("," if marks == "." else ".") in cell
        elif marks:
            doubtful.setdefault("," if "," in cell else ".", (row, column, cell))
    if len(only) == 1:
        return Numbers(next(iter(only)), grouped)
    if only:
        unclear, reason = list(only.values())[1], "has another decimal mark than the cells before"
    elif "," in doubtful or (doubtful and expects_comma):
        unclear, reason = doubtful.get(",") or doubtful["."], "may be in thousands or a decimal"
    else:
        return Numbers(".", grouped=False)
    raise FileError(
        f"{where(*unclear[:2])}: {unclear[2].strip()!r} {reason}. "
        "Give the decimal mark, with --decimal . or --decimal ,"
    )
