"""The options of `gpuvar ci`, and what they ask of the readers."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import re
from fractions import Fraction
from typing import Any

from ..._core.options import CallOptions
from ..._estimands.base import check_linearisable
from ..._files.table import Options
from ..._methods.base import Method
from ..._parse import parse_method
from ..._stream.estimator import StreamEstimator, can_stream
from ..._utils.validation import check_int, check_level, check_probability
from .. import shared

MOST_PANELS = 8
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclasses.dataclass(frozen=True)
class Request:
    """What is asked of the series, once they are read."""

    method: Method
    level: float
    quantiles: list[float]
    warmup: int | Fraction | str | None  # a count, a share or "auto"
    backend: str

    @property
    def warmup_flag(self) -> str:
        is_share = isinstance(self.warmup, Fraction)
        return (
            f"--warmup {float(self.warmup or 0) * 100:g}%"
            if is_share
            else f"--warmup {self.warmup}"
        )


def _warmup(text: str) -> int | Fraction | str:
    if text == "auto":
        return text
    if not text.endswith("%"):
        return shared.count(text)
    if not re.fullmatch(r"([0-9]{1,2}(\.[0-9]{0,20})?|\.[0-9]{1,20}) ?%", text):
        raise argparse.ArgumentTypeError(f"must be from 0% to under 100%, not {text[:40]!r}")
    return Fraction(text[:-1]) / 100


def _header(text: str) -> int:
    return 0 if text == "none" else shared.count(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a file, or - for standard input")
    add("--method", default="Auto()", help='default: "Auto()"')
    add("--level", type=float, default=0.95, help="default: 0.95")
    add("--column", action="append", metavar="NAME", help="a name, or a number from 1; repeatable")
    add("--warmup", type=_warmup, metavar="COUNT|25%|auto", help="drop the first values")
    add("--quantile", type=float, action="append", metavar="P", help="not the mean; repeatable")
    add("--rows", action="store_true", help="the series lie in rows, not columns")
    merged = parser.add_mutually_exclusive_group().add_argument
    merged("--chains", action="store_true", help="the files, or groups, are chains of one run")
    merged("--across", action="store_true", help="one interval from independent runs' means")
    shared.add_backend(parser)
    shared.add_format(parser)
    add("--plot", metavar="FILE", help=f"plot up to {MOST_PANELS} series, as .png, .svg or .pdf")
    keys = parser.add_argument_group("what a column is")
    keys.add_argument(
        "--group", action="append", metavar="NAME", help="it names each row's run; repeatable"
    )
    add = keys.add_mutually_exclusive_group().add_argument
    add("--time", metavar="NAME", help="each row holds from this time to the next")
    add("--weight", metavar="NAME", help="each row counts by this weight")
    add = parser.add_argument_group("where a file is ambiguous").add_argument
    add("--delimiter", metavar="CHAR", help="a character, tab, or space for runs of spaces")
    add("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark")
    add("--encoding", help="such as cp1251; default: by the byte-order mark, or UTF-8")
    add("--header", type=_header, metavar="LINE|none", help="the line with the names")
    add("--first-line", type=shared.count, default=1, metavar="LINE", help="ignore earlier lines")
    add("--last-line", type=shared.count, metavar="LINE", help="ignore later lines")
    add("--missing", choices=("error", "drop"), default="error", help="for cells with no number")
    add("--sheet", metavar="NAME", help="of a workbook; default: the first with numbers")


def _is_weighted(given: argparse.Namespace) -> bool:
    return given.time is not None or given.weight is not None


def question_of(given: argparse.Namespace) -> Request:
    method, level = parse_method(given.method), check_level(given.level)
    quantiles = list(
        dict.fromkeys(check_probability("--quantile", p) for p in given.quantile or ())
    )
    if quantiles and _is_weighted(given):
        raise ValueError("--quantile counts every row the same: leave out --time and --weight")
    if quantiles or _is_weighted(given):
        check_linearisable([method], "quantiles" if quantiles else "weighted means")
        if given.plot:
            raise ValueError("--plot shows plain means: leave it out with these options")
    if isinstance(given.warmup, int):
        check_int("--warmup", given.warmup, 0)
    return Request(method, level, quantiles, given.warmup, given.backend)


def _needs_all_values(given: argparse.Namespace) -> bool:
    is_pooled = given.chains or given.across or given.group
    is_plain = not (_is_weighted(given) or given.quantile or given.missing == "drop")
    return is_pooled or given.plot or not is_plain or not isinstance(given.warmup, int | None)


def reading_options(given: argparse.Namespace, method: Method) -> Options:
    delimiter = _DELIMITERS.get(given.delimiter, given.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    if "" in (given.time, given.weight):
        raise ValueError("--time and --weight need a column's name or number")
    optional: dict[str, Any] = {}
    if given.last_line is not None:
        optional["last_line"] = check_int("--last-line", given.last_line, given.first_line)
    if given.header is not None:
        optional["header"] = check_int("--header", given.header, 0)
    if can_stream(method) and not _needs_all_values(given):
        optional["new_stream"] = functools.partial(
            StreamEstimator, CallOptions([method], given.backend)
        )
    return Options(
        columns=given.column or (),
        rows=given.rows,
        delimiter=delimiter,
        decimal=given.decimal,
        encoding=given.encoding,
        first_line=check_int("--first-line", given.first_line),
        drop_missing=given.missing == "drop",
        sheet=given.sheet,
        groups=given.group or (),
        time=given.time,
        weight=given.weight,
        pools=given.chains or given.across,
        warmup=given.warmup if isinstance(given.warmup, int) else None,
        **optional,
    )
