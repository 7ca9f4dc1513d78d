"""`gpuvar ci`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ... import _files, _methods
from ..._files import stacked
from ..._files.table import Options, Table
from .. import shared
from . import figures, report
from .arguments import Request, add_arguments, question_of, reading_options
from .lines import Line, Run, as_chains, as_replications, runs_of, separately


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "ci",
        help="confidence intervals for the columns of files",
        description="A confidence interval for the mean of each numeric column. It reads delimited "
        "text (also gzipped), .npy, .npz, Parquet, .xlsx, and the output of Stan, ArviZ, JAGS, "
        "GROMACS, PLUMED, LAMMPS, OpenMM, NetLogo and OMNeT++.",
        epilog=shared.vocabulary("methods", _methods.CLASSES),
    )
    add_arguments(parser)
    parser.set_defaults(run=_run)


def _without_indexes(paths: Sequence[str]) -> list[str]:
    """A pattern such as CODA*.txt takes in the chains' index."""
    beside = {index for path in paths if path != "-" for index in stacked.index_paths(Path(path))}
    indexes = [path for path in paths if Path(path) in beside and stacked.coda_index(Path(path))]
    for path in indexes:
        shared.say(f"note: {path}: taken as the index of the CODA files")
    return [path for path in paths if path not in indexes]


def _read(path: str, options: Options) -> Table:
    table = _files.read(path, options)
    if table.warmup and options.warmup is None:
        if not any(run.n for run in runs_of(table, options)):
            raise ValueError(f"{table.source}: it holds only warm-up so far: wait, or leave it out")
        table.notes.append(f"left out its first {table.warmup} rows, which come before the draws")
    elif options.warmup is not None and options.warmup < table.warmup:
        table.warnings.append(
            f"its first {table.warmup} rows are warm-up, and --warmup counts from the first row: "
            f"use --warmup {table.warmup} or more"
        )
    for note in table.notes:
        shared.say(f"note: {table.source}: {note}")
    return table


def _runs(tables: Sequence[Table], options: Options) -> list[Run]:
    runs = [run for table in tables for run in runs_of(table, options)]
    if not runs:
        raise ValueError(f"{tables[0].source}: no row has a group: check --group")
    if options.warmup is not None:
        for run in runs:
            run.warmup = options.warmup
    return runs


class _Found(NamedTuple):
    lines: list[Line]
    answers: figures.Answers
    fields: list[str]
    drawn: list[report.Drawn]  # those that a plot could show


def _find(tables: Sequence[Table], given: Any, options: Options, question: Request) -> _Found:
    runs, names_files = _runs(tables, options), len(tables) > 1
    if given.across:
        each = separately(runs, names_files)
        figures.drop_warmup(each, question)
        lines = as_replications(runs, tables, options)
        drawn = [report.Drawn(line, None) for line in each if line.runs[0].n > 1]
        return _Found(lines, figures.of_replications(lines, question), [*figures.FIELDS], drawn)
    fields = [*figures.FIELDS, *["warmup"] * (question.warmup is not None)]
    are_chains = given.chains or (not given.group and all(t.holds_chains for t in tables))
    if are_chains:
        lines = as_chains(runs, tables, names_files and not given.chains)
        fields += figures.chain_fields(question)
    else:
        lines = separately(runs, names_files)
    figures.drop_warmup(lines, question)
    answers = (figures.of_chains if are_chains else figures.of_series)(lines, question)
    report.quieten(lines, answers, are_chains)
    drawn = [
        report.Drawn(line, (own.figures["low"], own.figures["high"]))
        for line, (own, *_) in zip(lines, answers, strict=True)
        if own.is_usable
    ]
    return _Found(lines, answers, fields, drawn)


def _refuse_if_all_short(found: _Found) -> None:
    if all(own[0].why_short for own in found.answers):
        run, reason = found.lines[0].runs[0], found.answers[0][0].why_short
        raise ValueError(f"{run.table.source}: column {run.column.name}: {reason}")


def _caption(given: argparse.Namespace, question: Request) -> str:
    how = "independent replications" if given.across else repr(question.method)
    what = " of time averages" if given.time else " of weighted means" if given.weight else ""
    return f"{100 * question.level:g}% intervals{what} by {how}"


def _run(given: argparse.Namespace) -> None:
    question = question_of(given)
    options = reading_options(given, question.method)
    figure = shared.new_figure(given.plot) if given.plot else None
    tables = [_read(path, options) for path in _without_indexes(given.files)]
    found = _find(tables, given, options, question)
    warnings = [f"{table.source}: {text}" for table in tables for text in table.warnings]
    _refuse_if_all_short(found)
    warnings += report.warnings_of(found.lines, found.answers)
    records = report.records_of(found.lines, found.answers, found.fields, question)
    try:  # the plot comes first, as a closed pipe ends the command
        if figure:
            report.plot(figure, found.drawn, question, given.plot)
    finally:
        for warning in warnings:
            shared.say(f"warning: {warning}")
        shared.write(
            records, given.format, lambda: report.table_of(records, _caption(given, question))
        )
