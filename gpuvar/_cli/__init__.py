"""The `gpuvar` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._backends.base import Unavailable
from .._utils.validation import check_choice
from .._version import __version__
from . import ci, doctor, reproduce, study
from .output import say
from .parsing import Parser


def _parser() -> tuple[Parser, dict[str, Parser]]:
    """Returns the main parser, and the parser of each command by name."""
    parser = Parser(
        prog="gpuvar",
        description="Confidence intervals for the means of autocorrelated series, and studies of "
        "how often they cover. Try: gpuvar study",
    )
    parser.add_argument("--version", action="version", version=f"gpuvar {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in (study, ci, reproduce, doctor):
        module.add_commands(commands)
    return parser, dict(commands.choices)


def _show_warning(message: Any, category: Any, filename: str, *_: Any, **__: Any) -> None:
    if "openpyxl" not in filename:  # Its warnings are about cell styles, which are not read.
        say(f"warning: {message}")


def _run(arguments: Sequence[str]) -> int:
    parser, commands = _parser()
    if arguments and not arguments[0].startswith("-") and arguments[0] not in commands:
        check_choice("the command", arguments[0], commands)
    args = parser.parse_args(arguments)
    if not hasattr(args, "run"):
        parser.print_help()
        return 0
    original_hook = warnings.showwarning
    warnings.showwarning = _show_warning
    try:
        status = args.run(args)
    finally:
        warnings.showwarning = original_hook
    sys.stdout.flush()
    return int(status or 0)


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:] if arguments is None else arguments)
    except BrokenPipeError:  # The reader has gone, as after `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # A shell reports 128 + SIGPIPE.
    except (ValueError, TypeError, OSError, ImportError, MemoryError, Unavailable) as error:
        say(f"error: {str(error) or 'out of memory'}")
        return 2
    except KeyboardInterrupt as interrupt:
        say("; ".join(["interrupted", *getattr(interrupt, "__notes__", ())]))
        return 130  # A shell reports 128 + SIGINT.
