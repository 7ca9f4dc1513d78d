"""How the commands print results and messages, and prepare the files that they write."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

from .._utils.formatting import csv_text, json_text, printable
from .._utils.optional import import_optional

Record = dict[str, Any]


def say(message: str) -> None:
    print(f"gpuvar: {printable(message)}", file=sys.stderr)


def print_records(records: Sequence[Record], form: str, make_table: Callable[[], str]) -> None:
    if form == "table":
        print(make_table())
        return
    if isinstance(sys.stdout, io.TextIOWrapper):  # A program reads this, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8")
    print(csv_text(records) if form == "csv" else json_text(records), end="")


def check_destination(path: str | None) -> None:
    """Refuses a path that cannot be written, before any work is done."""
    if path and (os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or ".")):
        raise ValueError(f"cannot write {path}: it must be a file in a folder that exists")


def new_figure(path: str) -> Any:
    """Returns a Matplotlib figure that needs no display, if it can be saved to `path`."""
    check_destination(path)
    module = import_optional("matplotlib.figure", "plot", "--plot")
    figure = module.Figure(figsize=(7.5, 5), dpi=130, layout="constrained")
    if os.path.splitext(path)[1][1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot must end in .png, .svg, .pdf or another image type, not {path!r}")
    return figure
