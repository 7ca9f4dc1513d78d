"""`gpuvar study` and `gpuvar merge`."""

from __future__ import annotations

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
from . import shared

_EXAMPLE = """example:
  gpuvar study --process "AR(0.9)" --n 256 --n 1024 --seed 1 \\
      --method "BatchMeans(batches=8)" --method "Auto()"

In the table, low and high are the shares of intervals wholly below and above
the true mean, and bias is the relative bias of the variance estimate."""


def _shard(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)):
        raise argparse.ArgumentTypeError(f"must be like 3/16, not {text[:40]!r}")
    return int(found[1]), int(found[2])


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    shared.add_format(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="save the result, for gpuvar.load")
    parser.add_argument("--plot", metavar="FILE", help="plot coverage, as .png, .svg or .pdf")


def add_commands(commands: Any) -> None:
    vocabulary = (
        shared.vocabulary("methods", _methods.CLASSES),
        shared.vocabulary("processes", _processes.CLASSES),
    )
    parser = commands.add_parser(
        "study",
        help="measure how often intervals cover a known mean",
        description="Run a coverage study. With no arguments: a million replications of "
        "MM1(0.8, 1.0) at n = 1024 and level 0.90, with the four core methods.",
        epilog="\n\n".join([_EXAMPLE, *vocabulary]),
    )
    add = parser.add_argument
    add("--process", action="append", help='repeatable; default: "MM1(0.8, 1.0)"')
    add("--method", action="append", help="repeatable; default: the four core methods")
    add("--n", action="append", type=shared.count, help="run length, repeatable; default: 1024")
    add("--level", action="append", type=float, help="repeatable; default: 0.90")
    add("--replications", type=shared.count, default=10**6, metavar="R", help="default: 1e6")
    add("--seed", type=shared.count, help="default: drawn, and shown")
    shared.add_backend(parser)
    add("--threads", type=shared.count, help="default: every core")
    add("--checkpoint", metavar="FILE", help="keep progress here, and resume from it")
    add("--shard", type=_shard, metavar="I/K", help="run part I of K, from 1; needs --seed")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    _add_outputs(parser)
    parser.set_defaults(run=_study)

    parser = commands.add_parser(
        "merge",
        help="join the shards of a study, or show a saved one",
        description="Join the files of a study's shards into the result of a single run.",
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help="checkpoints or saved results")
    _add_outputs(parser)
    parser.set_defaults(run=_merge)


def _prepare(options: argparse.Namespace) -> Any:
    shared.check_destination(options.output)
    return shared.new_figure(options.plot) if options.plot else None


def _report(result: StudyResult, options: argparse.Namespace, figure: Any) -> None:
    try:  # the files come first, as a closed pipe ends the command
        if options.output:
            result.save(options.output)
        if figure:
            draw_coverage(result, None, None, figure)
            figure.savefig(options.plot, bbox_inches="tight")
    finally:
        shared.write(result.to_records(), options.format, lambda: repr(result))


def _study(options: argparse.Namespace) -> None:
    lengths = options.n or [1024]
    processes = [parse_process(text) for text in options.process or ["MM1(0.8, 1.0)"]]
    methods = [parse_method(text) for text in options.method or ()]
    if options.shard and not (options.checkpoint or options.output):
        raise ValueError("--shard needs --checkpoint or --output, to keep a file for gpuvar merge")
    figure = _prepare(options)
    with contextlib.ExitStack() as stack:
        client = None
        if options.scheduler:
            connect = import_optional("distributed", "dask", "--scheduler").Client
            client = stack.enter_context(connect(options.scheduler, timeout=10))
        result = study(
            processes,
            methods or _methods.core(min(lengths)),
            n=lengths,
            replications=options.replications,
            level=options.level or 0.90,
            seed=options.seed,
            backend=options.backend,
            threads=options.threads,
            checkpoint=options.checkpoint,
            client=client,
            shard=options.shard,
        )
    try:
        _report(result, options, figure)
    finally:
        if options.format != "table" and options.seed is None:
            shared.say(f"seed {result.seed}")


def _merge(options: argparse.Namespace) -> None:
    figure = _prepare(options)
    _report(merge(options.files), options, figure)
