"""The argument parser, and the options and help that several commands share."""

import argparse
import dataclasses
import decimal
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeAlias

from .. import _backends

Commands: TypeAlias = "argparse._SubParsersAction[Parser]"
_HELP_WIDTH = 78


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        settings["description"] = textwrap.fill(settings["description"], _HELP_WIDTH)
        # An abbreviation that works today could be claimed by a later option.
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def parse_count(text: str) -> int:
    """Parses an integer, which may be written 1e6 or 1_000_000."""
    try:
        value = decimal.Decimal(text)
        if abs(value) < 2**64 and value == int(value):
            return int(value)
    except (ArithmeticError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"must be a whole number below 2^64, not {text[:40]!r}")


def option_adder(
    group: argparse._ActionsContainer, texts: Mapping[str, str]
) -> Callable[..., argparse.Action]:
    """Returns an `add_argument` that looks up each option's help in `texts`."""
    return lambda *names, **settings: group.add_argument(*names, help=texts[names[-1]], **settings)


def add_backend(parser: Parser) -> None:
    text = f"Compute on this backend: auto (the default), {', '.join(_backends.NAMES)}."
    parser.add_argument("--backend", default="auto", help=text)


def add_format(parser: Parser) -> None:
    text = "Print the results in this format (default: table)."
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table", help=text)


def list_signatures(title: str, classes: Mapping[str, type]) -> str:
    """Returns a section of help that lists methods or processes with their parameters."""
    lines = [f"{title}:"]
    for name, cls in classes.items():
        signature = f"  {name}({', '.join(field.name for field in dataclasses.fields(cls))})"
        lines.append(textwrap.fill(signature, _HELP_WIDTH, subsequent_indent="      "))
    return "\n".join(lines)
