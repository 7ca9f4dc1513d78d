"""`gpuvar ci`, which reads files, groups their series into lines, and prints each line's result."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ... import _files, _methods
from ..._files import stacked
from ..._files.table import Options, Table
from ..output import new_figure, print_records, say
from ..parsing import Commands, list_signatures
from . import calls, compute, report
from .arguments import Request, add_arguments, make_request, reading_options
from .lines import Line, chain_lines, replication_lines, separate_lines, split_runs


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser(
        "ci",
        help="Compute confidence intervals for the columns of files.",
        description="Compute a confidence interval for the mean of each numeric column. The files "
        "may be delimited text (also gzipped), .npy, .npz, Parquet, .xlsx, or the output of Stan, "
        "ArviZ, JAGS, GROMACS, PLUMED, LAMMPS, OpenMM, NetLogo or OMNeT++.",
        epilog=list_signatures("methods", _methods.CLASSES),
    )
    add_arguments(parser)
    parser.set_defaults(run=_run)


def _without_coda_indexes(paths: Sequence[str]) -> list[str]:
    """Leaves out the index file that a pattern such as CODA*.txt matches along with the chains."""
    beside = {
        index for path in paths if path != "-" for index in stacked.coda_index_paths(Path(path))
    }
    indexes = [
        path for path in paths if Path(path) in beside and stacked.read_coda_index(Path(path))
    ]
    for path in indexes:
        say(f"note: {path}: taken as the index of the CODA files")
    return [path for path in paths if path not in indexes]


def _read(path: str, options: Options) -> Table:
    table = _files.read(path, options)
    if table.warmup and options.warmup is None:
        if not any(run.n for run in split_runs(table, options)):
            raise ValueError(f"{table.source}: it holds only warm-up so far: wait, or leave it out")
        table.notes.append(f"left out its first {table.warmup} lines, which come before the draws")
    elif options.warmup is not None and options.warmup < table.warmup:
        table.warnings.append(
            f"its first {table.warmup} lines are warm-up, and --warmup counts from the first line "
            f"of values: use --warmup {table.warmup} or more"
        )
    for note in table.notes:
        say(f"note: {table.source}: {note}")
    return table


def _analyse(
    tables: Sequence[Table], args: argparse.Namespace, options: Options, request: Request
) -> tuple[list[Line], list[str], list[report.Panel]]:
    """Returns the lines with their results, the numeric fields to print, and what can be drawn."""
    runs = [run for table in tables for run in split_runs(table, options)]
    if not runs:
        raise ValueError(f"{tables[0].source}: no line has a group: check --group")
    if options.warmup is not None:
        for run in runs:
            run.warmup = options.warmup
    fields, has_many_files = list(calls.FIELDS), len(tables) > 1
    if args.across:
        single_runs = separate_lines(runs, has_many_files)
        compute.drop_warmup(single_runs, request)
        lines = replication_lines(runs, tables, options)
        compute.estimate_across(lines, request)
        if len(lines) > 1:  # Beside the measures, a counter has a line too.
            report.drop_needless_warnings(lines, are_chains=False)
        return lines, fields, [report.Panel(line) for line in single_runs if line.runs[0].n > 1]
    if request.warmup is not None:
        fields.append("warmup")
    are_chains = args.chains or (not args.group and all(t.holds_chains for t in tables))
    if are_chains:
        lines = chain_lines(runs, tables, by_file=has_many_files and not args.chains)
        fields += calls.chain_fields(request)
    else:
        lines = separate_lines(runs, has_many_files)
    compute.drop_warmup(lines, request)
    compute.estimate_lines(lines, request, are_chains)
    report.drop_needless_warnings(lines, are_chains)
    panels = [report.Panel(line, line.rows[0].bounds) for line in lines if line.rows[0].is_usable]
    return lines, fields, panels


def _caption(args: argparse.Namespace, request: Request) -> str:
    method = "independent replications" if args.across else repr(request.method)
    estimand = " of time averages" if args.time else " of weighted means" if args.weight else ""
    if estimand and request.quantiles:
        estimand = " of time-weighted quantiles" if args.time else " of weighted quantiles"
    return f"{100 * request.level:g}% intervals{estimand} by {method}"


def _run(args: argparse.Namespace) -> None:
    request = make_request(args)
    options = reading_options(args, request)
    figure = new_figure(args.plot) if args.plot else None
    tables = [_read(path, options) for path in _without_coda_indexes(args.files)]
    lines, fields, panels = _analyse(tables, args, options, request)
    if all(line.rows[0].why_short for line in lines):
        run, reason = lines[0].runs[0], lines[0].rows[0].why_short
        raise ValueError(f"{run.table.source}: column {run.column.name}: {reason}")
    records = report.make_records(lines, fields, request, with_warnings=args.format != "table")
    try:  # The plot comes first, since a closed pipe ends the command.
        if figure:
            report.plot(figure, panels, request, args.plot)
    finally:
        for warning in report.summarise_warnings(tables, lines):
            say(f"warning: {warning}")
        caption = _caption(args, request)
        print_records(records, args.format, lambda: report.format_table(records, caption))
