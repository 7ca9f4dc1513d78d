"""What the commands have in common."""

from __future__ import annotations

import argparse
import dataclasses
import decimal
import io
import os
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from .. import _backends
from .._utils import formatting
from .._utils.optional import import_optional


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could be claimed by a later option.
        formatter = argparse.RawDescriptionHelpFormatter
        settings["description"] = textwrap.fill(settings["description"], 78)
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def say(message: str) -> None:
    print(f"gpuvar: {formatting.printable(message)}", file=sys.stderr)


def count(text: str) -> int:
    """An integer, which may be written 1e6 or 1_000_000."""
    try:
        value = decimal.Decimal(text)
        if abs(value) < 2**64 and value == int(value):
            return int(value)
    except (ArithmeticError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"must be a whole number below 2^64, not {text[:40]!r}")


def add_backend(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(_backends.NAMES)
    parser.add_argument("--backend", default="auto", help=f"auto (the default), {names}")


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=("table", "csv", "json"), default="table", help="default: table"
    )


def write(records: Sequence[Mapping[str, Any]], form: str, table: Callable[[], str]) -> None:
    if form == "table":
        print(table())
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):  # data for a program, whatever the locale
            sys.stdout.reconfigure(encoding="utf-8")
        print(
            formatting.csv_text(records) if form == "csv" else formatting.json_text(records), end=""
        )


def vocabulary(title: str, classes: Mapping[str, type]) -> str:
    lines = [
        f"  {name}({', '.join(field.name for field in dataclasses.fields(kind))})"
        for name, kind in classes.items()
    ]
    fitted = (textwrap.fill(line, 78, subsequent_indent="      ") for line in lines)
    return "\n".join([f"{title}:", *fitted])


def check_destination(path: str | None) -> None:
    """Fails now, rather than after the work."""
    if path and (os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or ".")):
        raise ValueError(f"cannot write {path}: it must be a file in a folder that exists")


def new_figure(path: str) -> Any:
    """A figure that needs no display, once it is clear that `path` can take it."""
    check_destination(path)
    figure = import_optional("matplotlib.figure", "plot", "--plot").Figure(
        (7.5, 5), 130, layout="constrained"
    )
    kinds = figure.canvas.get_supported_filetypes()
    if os.path.splitext(path)[1][1:].lower() not in kinds:
        raise ValueError(f"--plot must end in .png, .svg, .pdf or another image type, not {path!r}")
    return figure
