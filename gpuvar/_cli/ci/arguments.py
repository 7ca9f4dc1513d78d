"""The options of `gpuvar ci`, and the checked settings that are made from them."""

import argparse
import functools
import re
from fractions import Fraction
from typing import Literal, NamedTuple

from ..._backends import check_backend_name
from ..._core.options import CallOptions
from ..._estimands.base import check_linearisable
from ..._files.table import Options
from ..._methods.base import Method
from ..._parse import parse_method
from ..._stream.estimator import StreamEstimator, can_stream
from ..._utils.type_aliases import BackendName
from ..._utils.validation import check_int, check_level, check_probability
from ..parsing import Parser, add_backend, add_format, option_adder, parse_count

MAX_PANELS = 8
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_Warmup = int | Fraction | Literal["auto"]  # a count of values, a fraction of a run, or MSER

_HELP = {
    "files": "Read these files, or standard input for -.",
    "--method": 'Use this method from the list below (default: "Auto()").',
    "--level": "Give intervals at this confidence level (default: 0.95).",
    "--column": "Use only this column, given by name or by number from 1. Repeat it for several.",
    "--warmup": "Drop this many values, or this percentage, from the start of each series. With "
    "auto, the MSER-5 rule chooses how many.",
    "--quantile": "Estimate the P-quantile instead of the mean. Repeat it for several.",
    "--rows": "Read each line of the file as a series, instead of each column.",
    "--chains": "Pool the files, or the groups, as chains of one sampler, and check their mixing.",
    "--across": "Treat the groups, files or columns as independent replications, and give an "
    "interval from their means.",
    "--plot": f"Plot up to {MAX_PANELS} series in this .png, .svg or .pdf file.",
    "--group": "Split the lines into runs by the value in this column. Repeat it for several.",
    "--time": "Weight by time: each value lasts from the time in this column until the next.",
    "--weight": "Give weighted means or quantiles, with the weights in this column.",
    "--delimiter": "Split lines at this character. Write tab for a tab, or space for any spaces.",
    "--decimal": "Read numbers with this decimal mark.",
    "--encoding": "Decode text with this encoding, such as cp1251 (default: UTF-8, unless a "
    "byte-order mark says otherwise).",
    "--header": "Take the column names from this line, or write none if there are no names.",
    "--first-line": "Ignore the lines before this one.",
    "--last-line": "Ignore the lines after this one.",
    "--missing": "Stop at a cell that holds no number (error, the default), or drop the cell.",
    "--sheet": "Read this sheet of a workbook (default: the first that holds numbers).",
}


class Request(NamedTuple):
    """What is to be computed from the series, once they are read."""

    method: Method
    level: float
    quantiles: list[float]
    warmup: _Warmup | None
    backend: BackendName
    by_time: bool  # whether the runs' weights are the times for which their values held

    @property
    def rows_per_line(self) -> int:
        return len(self.quantiles) or 1

    @property
    def warmup_option(self) -> str:
        if isinstance(self.warmup, Fraction):
            return f"--warmup {float(self.warmup) * 100:g}%"
        return f"--warmup {self.warmup}"


def _parse_warmup(text: str) -> _Warmup:
    if text == "auto":
        return "auto"
    if not text.endswith("%"):
        return parse_count(text)
    if not re.fullmatch(r"([0-9]{1,2}(\.[0-9]{0,20})?|\.[0-9]{1,20}) ?%", text):
        raise argparse.ArgumentTypeError(f"must be from 0% to under 100%, not {text[:40]!r}")
    return Fraction(text[:-1]) / 100


def _parse_header(text: str) -> int:
    return 0 if text == "none" else parse_count(text)


def add_arguments(parser: Parser) -> None:
    add = option_adder(parser, _HELP)
    add("files", nargs="+", metavar="FILE")
    add("--method", default="Auto()")
    add("--level", type=float, default=0.95)
    add("--column", action="append", metavar="NAME")
    add("--warmup", type=_parse_warmup, metavar="COUNT|25%|auto")
    add("--quantile", type=float, action="append", metavar="P")
    add("--rows", action="store_true")
    add_pooling = option_adder(parser.add_mutually_exclusive_group(), _HELP)
    add_pooling("--chains", action="store_true")
    add_pooling("--across", action="store_true")
    add_backend(parser)
    add_format(parser)
    add("--plot", metavar="FILE")

    roles = parser.add_argument_group("columns with a special role")
    option_adder(roles, _HELP)("--group", action="append", metavar="NAME")
    add_weighting = option_adder(roles.add_mutually_exclusive_group(), _HELP)
    add_weighting("--time", metavar="NAME")
    add_weighting("--weight", metavar="NAME")

    add = option_adder(parser.add_argument_group("how to read an ambiguous file"), _HELP)
    add("--delimiter", metavar="CHAR")
    add("--decimal", choices=(".", ","), metavar=".|,")
    add("--encoding")
    add("--header", type=_parse_header, metavar="LINE|none")
    add("--first-line", type=parse_count, default=1, metavar="LINE")
    add("--last-line", type=parse_count, metavar="LINE")
    add("--missing", choices=("error", "drop"), default="error")
    add("--sheet", metavar="NAME")


def make_request(args: argparse.Namespace) -> Request:
    method, level = parse_method(args.method), check_level(args.level)
    quantiles = list(dict.fromkeys(check_probability("--quantile", p) for p in args.quantile or ()))
    is_weighted = args.time is not None or args.weight is not None
    if quantiles or is_weighted:
        check_linearisable([method], "quantiles" if quantiles else "weighted means")
        if args.plot:
            raise ValueError("--plot shows plain means, so not with --quantile, --time or --weight")
    if isinstance(args.warmup, int):
        check_int("--warmup", args.warmup, 0)
    backend = check_backend_name(args.backend)
    return Request(method, level, quantiles, args.warmup, backend, args.time is not None)


def _needs_all_values(args: argparse.Namespace) -> bool:
    is_pooled = args.chains or args.across or args.group
    is_plain = not (args.time or args.weight or args.quantile or args.missing == "drop")
    return is_pooled or args.plot or not is_plain or not isinstance(args.warmup, int | None)


def reading_options(args: argparse.Namespace, request: Request) -> Options:
    delimiter = _DELIMITERS.get(args.delimiter, args.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    if "" in (args.time, args.weight):
        raise ValueError("--time and --weight need a column's name or number")
    if args.last_line is not None:
        check_int("--last-line", args.last_line, args.first_line)
    new_stream = functools.partial(StreamEstimator, CallOptions([request.method], request.backend))
    return Options(
        columns=args.column or (),
        series_in_rows=args.rows,
        delimiter=delimiter,
        decimal=args.decimal,
        encoding=args.encoding,
        header=None if args.header is None else check_int("--header", args.header, 0),
        first_line=check_int("--first-line", args.first_line),
        last_line=args.last_line,
        drop_missing=args.missing == "drop",
        sheet=args.sheet,
        groups=args.group or (),
        time=args.time,
        weight=args.weight,
        pools_last_group=args.chains or args.across,
        warmup=args.warmup if isinstance(args.warmup, int) else None,
        new_stream=new_stream
        if can_stream(request.method) and not _needs_all_values(args)
        else None,
    )
