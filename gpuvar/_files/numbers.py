"""Parses numbers as people write them: with either decimal mark, grouped digits and so on."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .table import FileError

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", ".", "?"}
# These are the spellings of C, Fortran, Python, R and Windows.
_UNSIGNED = dict.fromkeys(["nan", "nan(ind)", "1.#ind", "1.#qnan"], math.nan)
_UNSIGNED |= dict.fromkeys(["inf", "infinity", "1.#inf"], math.inf)
_NOT_FINITE = {
    sign + word: -value if sign == "-" else value
    for sign in ("", "+", "-")
    for word, value in _UNSIGNED.items()
}
_NO_NUMBER = _MISSING | _NOT_FINITE.keys()
_PLAIN = re.compile(r"[+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]+)?")
SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|NV|WERT!|ZAHL!)")
_GROUP_SEPARATORS = " \u00a0\u202f\u2009'\u2019"  # these group digits under either decimal mark
DECIMAL_ADVICE = "Give the decimal mark, with --decimal . or --decimal ,"


def _number_pattern(mark: str) -> re.Pattern[str]:
    separators = _GROUP_SEPARATORS + ("," if mark == "." else ".")
    mark = re.escape(mark)
    groups = rf"[1-9][0-9]{{0,2}}(?P<group>[{separators}])(?:[0-9]{{2,3}}(?P=group))*[0-9]{{3}}"
    return re.compile(
        rf"(?P<sign>[+\-\u2212]?)(?={mark}?[0-9])(?P<integer>{groups}|[0-9]*)"
        rf"(?:{mark}(?P<fraction>[0-9]*))?"
        # Fortran writes D for E, and leaves the letter out before a three-digit exponent.
        r"(?:[eEdD](?P<exponent>[+\-\u2212]?[0-9]+)|(?(fraction)(?P<bare>[+-][0-9]{3})|(?!)))?"
    )


_PATTERNS = {mark: _number_pattern(mark) for mark in ".,"}


def is_missing(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in _NO_NUMBER)


def parse_not_finite(cell: object) -> float | None:
    """Returns the value of a cell that spells NaN or an infinity, and None for any other."""
    return _NOT_FINITE.get(cell.strip().lower()) if isinstance(cell, str) else None


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _possible_marks(cell: str) -> str:
    """Returns the decimal marks under which the cell is a number."""
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell.strip()))


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell[:1].isalpha() and bool(_PLAIN.fullmatch(cell) or _possible_marks(cell))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def are_plain(cells: Sequence[Any]) -> bool:
    """Returns whether all are numbers as programs print them. It is quick even on a wide row."""
    return set(map(type, cells)) == {str} and all(map(_PLAIN.fullmatch, cells))


class NumberFormat:
    """Parses cells under one decimal mark.

    "1,234" has two readings. Its comma is taken for a thousands separator only if `grouped` is
    true: the user gave the decimal mark, or the file shows elsewhere that it groups digits.
    """

    def __init__(self, mark: str, grouped: bool) -> None:
        self.mark, self._grouped, self._pattern = mark, grouped, _PATTERNS[mark]

    def parse_all(self, cells: Sequence[Any]) -> list[float]:
        return list(map(float if self.mark == "." and are_plain(cells) else self.parse, cells))

    def parse(self, cell: Any) -> float:
        """Returns the cell's value, or NaN if it is not a number."""
        if not isinstance(cell, str):
            return float(cell) if is_number(cell) else math.nan
        if self.mark == "." and _PLAIN.fullmatch(cell):
            return float(cell)
        match = self._pattern.fullmatch(cell.strip())
        if not match:
            return math.nan
        integer = match["integer"]
        if separator := match["group"]:
            if not self._grouped and separator in ".," and _possible_marks(cell) == ".,":
                return math.nan
            integer = integer.replace(separator, "")
        exponent = match["exponent"] or match["bare"] or 0
        text = f"{match['sign']}{integer}.{match['fraction'] or 0}e{exponent}"
        return float(text.replace("\u2212", "-"))


def infer_number_format(
    cells: Iterable[tuple[int, int, object]], expects_comma: bool, locate: Callable[[int, int], str]
) -> NumberFormat:
    """Infers the decimal mark from (line, column, cell) triples, and refuses if it is unclear."""
    # For each mark, the first cell that proves it, and the first that holds it but is ambiguous.
    proofs: dict[str, str] = {}
    ambiguous: dict[str, str] = {}
    grouped = False
    for line, column, cell in cells:
        if not isinstance(cell, str) or not ("," in cell or "." in cell):
            continue
        if "." in proofs and _PLAIN.fullmatch(cell):
            continue
        marks = _possible_marks(cell)
        if len(marks) == 1:
            examples, mark = proofs, marks
            grouped |= ("," if mark == "." else ".") in cell
        else:
            examples, mark = ambiguous, "," if "," in cell else "."
        if marks and mark not in examples:
            examples[mark] = f"{locate(line, column)}: {cell.strip()!r}"
    if len(proofs) == 1:
        return NumberFormat(next(iter(proofs)), grouped)
    if proofs:
        _, later = proofs.values()
        problem = f"{later} has a different decimal mark from the cells before it"
    elif "," in ambiguous or (ambiguous and expects_comma):
        example = ambiguous.get(",") or ambiguous["."]
        problem = f"{example} may be written with a thousands separator or with a decimal mark"
    else:
        return NumberFormat(".", grouped=False)
    raise FileError(f"{problem}. {DECIMAL_ADVICE}")
