"""The programs whose text files say who made them, and what follows from that."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from . import lammps, stacked
from .blocks import Block
from .delimiter import SPACES
from .roles import Role, role_of
from .table import FileError, Options, Table, either_part

_SIGNED_WIDTH = 500  # of a line, in which a signature is looked for


@dataclass(frozen=True)
class Layout:
    """What need not be guessed. The user's options come before it."""

    delimiter: str | None = None
    header: int | None = None  # a line number, or 0 for none
    names: Sequence[str] = ()
    roles: Mapping[str, Role] = field(default_factory=dict)
    periods: Mapping[str, float] = field(default_factory=dict)  # of angles
    warmup: int = 0
    warning: str = ""


Rewrite = Callable[[Iterator[Block], Table], Iterator[Block]]


@dataclass(frozen=True)
class Dialect:
    name: str
    signature: str  # a pattern for a line near the top
    layout: Callable[[str, int], Layout]  # from the first lines, and the number of the first
    # It may change lines or turn them into comments, but must keep their numbers.
    rewrite: Rewrite = lambda blocks, _: blocks
    is_stacked: bool = False  # whether its series lie in one column, each line under a number


def _first(pattern: str, text: str, default: str = "") -> str:
    found = re.search(pattern, text, re.MULTILINE)
    return found[1] if found else default


def _line_of(pattern: str, text: str, first_line: int) -> int | None:
    found = re.search(pattern, text, re.MULTILINE)
    return first_line + text.count("\n", 0, found.start()) if found else None


def _one_header(pattern: bytes) -> Rewrite:
    """A restart repeats the header, perhaps changed. The pattern finds a key, and its names."""

    def check(blocks: Iterator[Block], _: Table) -> Iterator[Block]:
        known: dict[bytes, list[bytes]] = {}
        for block in blocks:
            for found in re.finditer(pattern, block.data):
                if known.setdefault(found[1], found[2].split()) != found[2].split():
                    line = block.line_at(found.start())
                    raise FileError(
                        f"line {line}: its fields change. Read one part, {either_part(line)}"
                    )
            yield block

    return check


def _stan(text: str, _: int) -> Layout:
    """CmdStan writes "thin = 2", and RStan "thin=2". Both keep the first of each so many."""

    def setting(name: str, default: str) -> str:
        return _first(rf"^#[ \t]*(?:{name}) ?= ?(\w{{1,18}})", text, default).lower()

    method, warmup = setting("method", "sample"), 0
    if method == "optimize":
        return Layout(warning="it holds an optimiser's steps, not draws: run Stan's sample method")
    count, thin = setting("num_warmup|warmup", "0"), setting("thin", "1")
    is_fixed = "fixed_param" in (setting("algorithm", ""), setting("sampler_t", ""))
    is_saved = setting("save_warmup", "0") in ("1", "true") and not is_fixed
    if method == "variational":  # its first row is the mean of the approximation
        warmup = 1
    elif is_saved and count.isdecimal() and thin.isdecimal():
        warmup = -(-int(count) // max(int(thin), 1))
    # Below Stan's own comments, a name such as w is the model's, and suggests nothing.
    names = _first(r"^#.*\n(lp__,.*)", text).split(",")
    free = (name for name in names if not name.endswith("__"))
    return Layout(warmup=warmup, roles=dict.fromkeys(filter(None, free), Role.UNKNOWN))


def _xvg(text: str, _: int) -> Layout:
    x_label, y_label = (_first(rf'^[@#] *{axis}axis +label +"(.*)"', text) for axis in "xy")
    found = re.findall(
        r'(?m)^[@#] *(?:s([0-9]{1,5}) +legend|legend +string +([0-9]{1,5})) +"(.*)"', text
    )
    legends = {int(new or old): legend for new, old, legend in found}
    if re.search(r"(?mi)^[@#] *type +xyd", text):  # each set has its errors beside it
        legends = {0: legends[0]} if 0 in legends else {}
    names = [x_label, *(legends.get(i, "") for i in range(max(legends, default=-1) + 1))]
    has_one_series = len(_first(r"^ *([-+.0-9].*)", text).split()) == 2
    is_series = not x_label or "time" in x_label.lower() or role_of(x_label) is not Role.UNKNOWN
    return Layout(
        SPACES,
        header=0,
        names=[x_label, y_label] if has_one_series and not legends else names,
        warning="" if is_series else f"its x axis is {x_label!r}, not time, so it may be no run",
    )


def _one_data_set(blocks: Iterator[Block], table: Table) -> Iterator[Block]:
    """In Grace's files, "@" begins a command and "&" ends a set."""
    end = None
    for block in _one_header(rb"@ *(s[0-9]+) +legend(.*)")(blocks, table):
        data, start = block.data, 0
        if end is None and (found := b"&" in data and re.search(rb"(?m)^ *&", data)):
            end, start = block.line_at(found.start()), found.end()
        if end is not None and re.compile(rb"(?m)^ *[-+.0-9]").search(data, start):
            raise FileError(
                f"line {end}: a second data set follows. Read the first with --last-line {end}; "
                "for a later one, give the lines of its numbers to --first-line and --last-line"
            )
        has_commands = b"@" in data or b"&" in data
        yield block._replace(data=re.sub(rb"(?m)^ *[@&]", b"#", data)) if has_commands else block


def _plumed(text: str, _: int) -> Layout:
    def bound(value: str) -> float:
        return float(value.replace("pi", "3.141592653589793"))

    ends = re.findall(r"(?m)^#! SET (min|max)_(\S+) +([-+]?(?:pi|[0-9]+\.?[0-9]*)) *$", text)
    lows, highs = (
        {name: bound(v) for end, name, v in ends if end == own} for own in ("min", "max")
    )
    periods = {name: highs[name] - lows[name] for name in lows.keys() & highs.keys()}
    return Layout(SPACES, 0, _first(r"^#! FIELDS (.*)", text).split(), periods=periods)


def _lammps_vector(text: str, _: int) -> Layout:
    names = _first(r"(?i)^# timestep number-of-.*\n# (.*)", text).split()
    return Layout(SPACES, 0, names, dict.fromkeys(names[:1], Role.SETTING))


def _openmm(text: str, _: int) -> Layout:
    header = _first(r'^#(".*)', text)
    separator, own = _first(r'^"[^"]*"([^"]*)"', header, ","), ("Speed (ns/day)", "Time Remaining")
    return Layout(
        separator.strip(" ")[:1] or SPACES,
        header=0,
        names=re.findall(r'"([^"]*)"', header),
        roles=dict.fromkeys(own, Role.OWN),
    )


def _behaviorspace(text: str, first_line: int) -> Layout:
    header = _first(r'^("?\[run number\].*\[step\].*)', text)
    if not header:
        line = _line_of(r'^"?\[all run data\]', text, first_line)
        advice = f", or read each run's columns with --first-line {line}" if line else ""
        raise FileError(f"it is BehaviorSpace's output, but not its table: export that{advice}")
    settings = _first(r"\[run number\](.*?)\[step\]", header)
    names = [name.strip('" ') for name in re.split("[,;\t]", settings)]
    line = _line_of(f"^{re.escape(header)}", text, first_line)
    return Layout(header=line, roles=dict.fromkeys(filter(None, names), Role.SETTING))


def _refused(what: str) -> Callable[[str, int], Layout]:
    def refuse(text: str, _: int) -> Layout:
        raise FileError(what)

    return refuse


_OPENMM_NAMES = (
    r"Step|Progress \(%\)|Time \(ps\)|\w+ Energy \(|Temperature \(K\)|Box Volume|Density"
)
MAKERS = (
    Dialect(
        "Stan's output",
        r"#[ \t]*(stan_version_major|num_samples|save_warmup) ?=|# Adaptation terminated|lp__,",
        _stan,
    ),
    Dialect(
        "a GROMACS .xvg file", r"@ *(TYPE|type|title|[xy]axis|s0|legend) ", _xvg, _one_data_set
    ),
    Dialect(
        "a GROMACS log",
        r" *:-\) +GROMACS - gmx",
        _refused("it is a GROMACS log: write an .xvg from the run's .edr, with gmx energy"),
    ),
    Dialect("PLUMED's output", "#! FIELDS ", _plumed, _one_header(rb"#! (FIELDS)(.*)")),
    Dialect("OpenMM's report", f'#"({_OPENMM_NAMES})', _openmm, _one_header(rb'(#)(".*)')),
    Dialect("NetLogo's BehaviorSpace table", r'\A"?BehaviorSpace results', _behaviorspace),
    Dialect(
        "a LAMMPS log",
        r"\ALAMMPS \(|Per MPI rank memory allocation|Memory usage per processor",
        lambda *_: Layout(SPACES, roles=dict.fromkeys(lammps.OWN_COLUMNS, Role.OWN)),
        lammps.last_table,
    ),
    Dialect(
        "a LAMMPS fix's rows", "# Time[Ss]tep Number-of-", _lammps_vector, lammps.without_counts
    ),
    Dialect(
        "R's table of one column",
        r'\A"[^"\n]+"\n"[0-9]+"[ \t]\S+\n',
        lambda _, first_line: Layout(header=first_line),
    ),
    Dialect(
        "a LAMMPS dump",
        r"\AITEM: ",
        _refused("it is a LAMMPS dump of atoms, not a series: give the run's log"),
    ),
    Dialect(
        "OMNeT++'s scalars",
        r"\Aversion [0-9]\nrun (?s:(?!.*\nvector ).*)\n(scalar|statistic) ",
        _refused("it holds OMNeT++'s scalars, not series: give the run's .vec file"),
    ),
    Dialect(
        "OMNeT++'s vectors",
        r"\Aversion [0-9]\nrun |vector [0-9]+ +\S+ +\S",
        lambda *_: Layout(SPACES, header=0),
        stacked.as_columns,
        is_stacked=True,
    ),
)


def maker_of(opening: str, options: Options) -> Dialect | None:
    starts = "\n".join(line[:_SIGNED_WIDTH] for line in opening.split("\n"))
    found = (maker for maker in MAKERS if re.search(f"(?m)^(?:{maker.signature})", starts))
    return None if options.rows else next(found, None)
