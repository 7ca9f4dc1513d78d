"""`gpuvar ci`."""

from __future__ import annotations

import argparse
import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .. import _files, _methods, _tables
from .._across import APART, COUNTS, across, first_counter, lie_apart
from .._estimate import estimate_series
from .._files.table import Options, Table
from .._inputs.series import Series
from .._methods.base import Method
from .._plots.series import draw_series
from .._result import Estimate
from .._spelling import parse_method
from . import shared

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MOST_PANELS, _MOST_THREADS = 8, 4
_VALUES_AT_ONCE = 2**22

_Record = dict[str, Any]


class _Item(NamedTuple):
    """One line of the output: a column of one file, or of every chain."""

    source: str
    name: str
    chains: list[np.ndarray]
    warmup: int = 0


def _count_or(word: str) -> Any:
    return lambda text: text if text == word else shared.count(text)


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "ci",
        help="confidence intervals for the columns of files",
        description="A confidence interval for the mean of each numeric column. It reads delimited "
        "text (also gzipped, and CmdStan's), .npy, .npz, Parquet and .xlsx.",
        epilog=shared.vocabulary("methods", _methods.CLASSES),
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a file, or - for standard input")
    add("--method", default="Auto()", help='default: "Auto()"')
    add("--level", type=float, default=0.95, help="default: 0.95")
    add("--column", action="append", metavar="NAME", help="a name, or a number from 1; repeatable")
    add("--warmup", type=_count_or("auto"), metavar="COUNT|auto", help="drop the first values")
    add("--rows", action="store_true", help="the series lie in rows, not columns")
    merged = parser.add_mutually_exclusive_group().add_argument
    merged("--chains", action="store_true", help="the files are chains of one run")
    merged("--across", action="store_true", help="one interval from all the series' means")
    shared.add_backend(parser)
    shared.add_format(parser)
    add("--plot", metavar="FILE", help=f"plot up to {_MOST_PANELS} series, as .png, .svg or .pdf")
    add = parser.add_argument_group("where a file is ambiguous").add_argument
    add("--delimiter", metavar="CHAR", help="a character, tab, or space for runs of spaces")
    add("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark")
    add("--encoding", help="such as cp1251; default: by the byte-order mark, or UTF-8")
    add("--header", type=_count_or("none"), metavar="LINE|none", help="the line with the names")
    add("--first-line", type=shared.count, default=1, metavar="LINE", help="ignore earlier lines")
    add("--last-line", type=shared.count, metavar="LINE", help="ignore later lines")
    add("--missing", choices=("error", "drop"), default="error", help="for cells with no number")
    add("--sheet", metavar="NAME", help="of a workbook; default: the first with numbers")
    parser.set_defaults(run=_run)


def _reading_options(options: argparse.Namespace) -> Options:
    delimiter = _DELIMITERS.get(options.delimiter, options.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    reading = Options(
        columns=options.column or (),
        rows=options.rows,
        delimiter=delimiter,
        decimal=options.decimal,
        encoding=options.encoding,
        first_line=check.whole("--first-line", options.first_line),
        drop_missing=options.missing == "drop",
        sheet=options.sheet,
    )
    if options.last_line is not None:
        last = check.whole("--last-line", options.last_line, options.first_line)
        reading = dataclasses.replace(reading, last_line=last)
    if options.header is not None:
        line = 0 if options.header == "none" else check.whole("--header", options.header, 0)
        reading = dataclasses.replace(reading, header=line)
    return reading


def _as_chains(tables: Sequence[Table]) -> list[_Item]:
    first, columns = tables[0], [dict(table.columns) for table in tables]
    for table, own in zip(tables, columns, strict=True):
        if odd := sorted(own.keys() ^ columns[0].keys()):
            raise ValueError(
                f"--chains needs the same columns in every file, but only one of {first.source} "
                f"and {table.source} has {odd[0]}; choose others with --column"
            )
        for name, values in own.items():
            if len(values) != len(columns[0][name]):
                raise ValueError(
                    f"--chains needs equal lengths, but column {name} has {len(columns[0][name])} "
                    f"values in {first.source} and {len(values)} in {table.source}; see --last-line"
                )
    return [_Item("the chains", name, [own[name] for own in columns]) for name in columns[0]]


def _batches(items: Sequence[_Item]) -> Iterator[list[int]]:
    """The numbers of items of one length, as many as should be held at once."""
    by_length = defaultdict(list)
    for i, item in enumerate(items):
        by_length[len(item.chains[0]) - item.warmup].append(i)
    for n, numbers in by_length.items():
        size = max(1, _VALUES_AT_ONCE // (n * len(items[0].chains)))
        for start in range(0, len(numbers), size):
            yield numbers[start : start + size]


def _stacked(items: Sequence[_Item], numbers: Sequence[int]) -> np.ndarray:
    """Those items as an (items, chains, n) array."""
    rows = [chain[items[i].warmup :] for i in numbers for chain in items[i].chains]
    x = rows[0] if len(rows) == 1 else np.array(rows, dtype=np.float64)
    return x.reshape(len(numbers), -1, len(rows[0]))


def _with_warmup(items: list[_Item], warmup: int | str, backend: str) -> list[_Item]:
    for item in items:
        if len(item.chains[0]) < (10 if warmup == "auto" else int(warmup) + 1):
            raise ValueError(
                f"{item.source}: column {item.name} has {len(item.chains[0])} values, too few for "
                f"--warmup {warmup}"
            )
    if warmup != "auto":
        return [item._replace(warmup=check.whole("--warmup", warmup, 0)) for item in items]
    from ..diagnostics import mser

    cuts: dict[int, int] = {}
    for numbers in _batches(items):
        drops = mser(_stacked(items, numbers), guarded=True, axis=-1, backend=backend).drop
        cuts.update(zip(numbers, drops.max(axis=1).tolist(), strict=True))
    return [item._replace(warmup=max(cuts[i], 0)) for i, item in enumerate(items)]


def _figures(result: Estimate, level: float) -> list[_Record]:
    columns = result.mean, result.std_error, *result.interval(level), result.ess
    keys, rows = (
        ("mean", "std_error", "low", "high", "ess"),
        np.reshape(columns, (5, -1)).T.tolist(),
    )
    return [{"n": result.n} | dict(zip(keys, row, strict=True)) for row in rows]


def _estimates(
    items: Sequence[_Item], method: Method, backend: str
) -> Iterator[tuple[list[int], Estimate]]:
    def run(numbers: list[int]) -> tuple[list[int], Estimate]:
        try:
            series = Series(_stacked(items, numbers))
            return numbers, estimate_series(series, [method], backend, warns=False)[0]
        except ValueError as error:
            item = items[numbers[0]]
            raise ValueError(f"{item.source}: column {item.name}: {error}") from None

    # A long column is a batch of its own, and one row keeps only one core busy.
    with ThreadPoolExecutor(min(check.thread_count(None), _MOST_THREADS)) as pool:
        yield from pool.map(run, _batches(items))


def _records(
    items: Sequence[_Item], method: Method, options: Any
) -> tuple[list[_Record], list[str]]:
    """And the warnings, which name the columns."""
    found: dict[int, _Record] = {}
    doubted: dict[str, list[str]] = defaultdict(list)
    for numbers, chains in _estimates(items, method, options.backend):
        result = chains._combined(axis=1)
        found.update(zip(numbers, _figures(result, options.level), strict=True))
        for text, mask in result._doubts().items():
            doubted[text] += [items[i].name for i in np.array(numbers)[mask]]
    warnings = []
    for text, names in doubted.items():
        if names:
            shown = ", ".join(names[:10]) + ", ..." * (len(names) > 10)
            warnings.append(f"{len(names)} of {len(items)} series ({shown}) {text}")
    several = len(options.files) > 1 and not options.chains
    records = [
        ({"file": item.source} if several else {})
        | {"name": item.name, **found[i]}
        | ({} if options.warmup is None else {"warmup": item.warmup})
        for i, item in enumerate(items)
    ]
    return records, warnings


def _across(items: Sequence[_Item], level: float) -> tuple[list[_Record], list[str]]:
    runs = [item.chains[0][item.warmup :] for item in items]
    means = np.array([run.mean(dtype=np.float64) for run in runs])
    record = {"name": "across", **_figures(across(means[:, None]), level)[0]}
    advice = "; choose the columns with --column"
    if (counter := first_counter(runs)) is not None:
        return [record], [f"{COUNTS} ({items[counter].name}){advice}"]
    if min(map(len, runs)) < 2:
        return [record], []
    with np.errstate(all="ignore"):
        variances = np.array([(run - np.float64(run[0])).var(ddof=1) for run in runs])
    return [record], [APART + advice] if lie_apart(means, variances) else []


def _table(records: Sequence[_Record], caption: str) -> str:
    def cells(record: _Record) -> list[Any]:
        exact = {
            k: _tables.beside_error(record[k], record["std_error"]) for k in ("mean", "low", "high")
        }
        return list((record | exact | {"ess": f"{record['ess']:.1f}"}).values())

    header = list(records[0])
    table = _tables.text_table(header, list(map(cells, records)), header.index("name") + 1)
    return f"{table}\n\n{caption}"


def _plot(figure: Any, items: Sequence[_Item], method: Method, options: Any) -> None:
    if len(items) > _MOST_PANELS:
        shared.say(f"plotted the first {_MOST_PANELS} of {len(items)} series; see --column")
    panels = min(len(items), _MOST_PANELS)
    figure.set_figheight(3.2 * panels)
    for ax, item in zip(figure.subplots(panels, squeeze=False).flat, items, strict=False):
        chains = Series(np.array(item.chains))  # whose warnings are told with the table
        draw_series(chains, method, options.level, item.warmup, item.name, ax, warns=False)
    figure.savefig(options.plot)


def _run(options: argparse.Namespace) -> None:
    method, level = parse_method(options.method), check.confidence(options.level)
    reading = _reading_options(options)
    figure = shared.new_figure(options.plot) if options.plot else None
    tables = []
    for path in options.files:
        tables.append(_files.read(path, reading))
        for note in tables[-1].notes:
            shared.say(f"note: {tables[-1].source}: {note}")
    items = [_Item(t.source, name, [values]) for t in tables for name, values in t.columns]
    if options.chains:
        items = _as_chains(tables)
    if options.warmup is not None:
        items = _with_warmup(items, options.warmup, options.backend)
    if options.across:
        records, warnings = _across(items, level)
    else:
        records, warnings = _records(items, method, options)
    how = "independent replications" if options.across else repr(method)
    caption = f"{100 * level:g}% intervals by {how}"
    try:  # the plot comes first, as a closed pipe ends the command
        if figure:
            _plot(figure, items, method, options)
    finally:
        for warning in warnings:
            shared.say(f"warning: {warning}")
        shared.write(records, options.format, lambda: _table(records, caption))
