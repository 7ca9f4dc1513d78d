"""`gpuvar study`, which runs a coverage study, and `gpuvar merge`, which joins its shards."""

import argparse
import contextlib
import re
from typing import Any

from .. import _methods, _processes
from .._parse import parse_method, parse_process
from .._plots.studies import draw_coverage
from .._study.result import StudyResult, merge
from .._study.run import study
from .._utils.optional import import_optional
from .output import check_destination, new_figure, print_records, say
from .parsing import (
    Commands,
    Parser,
    add_backend,
    add_format,
    list_signatures,
    option_adder,
    parse_count,
)

_EXAMPLE = """example:
  gpuvar study --process "AR(0.9)" --n 256 --n 1024 --seed 1 \\
      --method "BatchMeans(batches=8)" --method "Auto()"

In the table, low and high are the fractions of intervals wholly below and above
the true mean, and bias is the relative bias of the variance estimate."""
_HELP = {
    "--process": 'Simulate this process (default: "MM1(0.8, 1.0)"). Repeat it for several.',
    "--method": "Test this method (default: the four core methods). Repeat it for several.",
    "--n": "Simulate runs of this length (default: 1024). Repeat it for several.",
    "--level": "Test intervals at this confidence level (default: 0.90). Repeat it for several.",
    "--replications": "Simulate this many runs of each process (default: 1e6).",
    "--seed": "Seed the simulation with this number (default: a random seed, which is printed).",
    "--threads": "Use this many threads (default: one for each core).",
    "--checkpoint": "Save progress in this file, and resume from it if it exists.",
    "--shard": "Run only part I of K, counting from 1, for gpuvar merge. This needs --seed.",
    "--scheduler": "Run on the Dask cluster whose scheduler has this address.",
    "--output": "Save the result in this file, which gpuvar.load can read.",
    "--plot": "Plot the coverage in this .png, .svg or .pdf file.",
    "files": "Join these checkpoints or saved results.",
}


def _parse_shard(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)):
        raise argparse.ArgumentTypeError(f"must be like 3/16, not {text[:40]!r}")
    return int(match[1]), int(match[2])


def _add_outputs(parser: Parser) -> None:
    add_format(parser)
    add = option_adder(parser, _HELP)
    add("-o", "--output", metavar="FILE")
    add("--plot", metavar="FILE")


def add_commands(commands: Commands) -> None:
    methods = list_signatures("methods", _methods.CLASSES)
    processes = list_signatures("processes", _processes.CLASSES)
    parser = commands.add_parser(
        "study",
        help="Measure how often intervals cover a known mean.",
        description="Run a coverage study. With no arguments, it simulates a million "
        "replications of MM1(0.8, 1.0) at n = 1024 and level 0.90, with the four core methods.",
        epilog="\n\n".join([_EXAMPLE, methods, processes]),
    )
    add = option_adder(parser, _HELP)
    add("--process", action="append")
    add("--method", action="append")
    add("--n", action="append", type=parse_count)
    add("--level", action="append", type=float)
    add("--replications", type=parse_count, default=10**6, metavar="R")
    add("--seed", type=parse_count)
    add_backend(parser)
    add("--threads", type=parse_count)
    add("--checkpoint", metavar="FILE")
    add("--shard", type=_parse_shard, metavar="I/K")
    add("--scheduler", metavar="ADDRESS")
    _add_outputs(parser)
    parser.set_defaults(run=_study)

    parser = commands.add_parser(
        "merge",
        help="Join the shards of a study, or show a saved one.",
        description="Join the files of a study's shards into the result of a single run.",
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help=_HELP["files"])
    _add_outputs(parser)
    parser.set_defaults(run=_merge)


def _prepare_outputs(args: argparse.Namespace) -> Any:
    """Checks the paths to be written, and returns the figure for --plot, or None."""
    check_destination(args.output)
    return new_figure(args.plot) if args.plot else None


def _report(result: StudyResult, args: argparse.Namespace, figure: Any) -> None:
    try:  # The files come first, since a closed pipe ends the command.
        if args.output:
            result.save(args.output)
        if figure:
            draw_coverage(result, None, None, figure)
            figure.savefig(args.plot, bbox_inches="tight")
    finally:
        print_records(result.to_records(), args.format, lambda: repr(result))


def _study(args: argparse.Namespace) -> None:
    lengths = args.n or [1024]
    processes = [parse_process(text) for text in args.process or ["MM1(0.8, 1.0)"]]
    methods = [parse_method(text) for text in args.method or ()]
    if args.shard and not (args.checkpoint or args.output):
        raise ValueError("--shard needs --checkpoint or --output, to keep a file for gpuvar merge")
    figure = _prepare_outputs(args)
    with contextlib.ExitStack() as stack:
        client = None
        if args.scheduler:
            connect = import_optional("distributed", "dask", "--scheduler").Client
            client = stack.enter_context(connect(args.scheduler, timeout=10))
        result = study(
            processes,
            methods or _methods.core(min(lengths)),
            n=lengths,
            replications=args.replications,
            level=args.level or 0.90,
            seed=args.seed,
            backend=args.backend,
            threads=args.threads,
            checkpoint=args.checkpoint,
            client=client,
            shard=args.shard,
        )
    try:
        _report(result, args, figure)
    finally:
        if args.format != "table" and args.seed is None:
            say(f"seed {result.seed}")


def _merge(args: argparse.Namespace) -> None:
    figure = _prepare_outputs(args)
    _report(merge(args.files), args, figure)
