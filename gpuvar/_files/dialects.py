"""Recognises which program wrote a text file, and what that implies about its layout."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from .._inputs.roles import Role, role_from_name
from .._utils.arithmetic import ceil_div
from . import lammps, stacked
from .blocks import Block
from .delimiter import SPACES
from .table import FileError, Table, split_advice

_SIGNATURE_WIDTH = 500  # a signature is looked for in this many characters of each line


@dataclass(frozen=True)
class Layout:
    """The facts about a file that need not be guessed. The user's options override them."""

    delimiter: str | None = None
    header: int | None = None  # a line number, or 0 for none
    names: Sequence[str] = ()
    roles: Mapping[str, Role] = field(default_factory=dict)
    periods: Mapping[str, float] = field(default_factory=dict)  # of the columns that are angles
    warmup: int = 0
    warning: str = ""


Rewrite = Callable[[Iterator[Block], Table], Iterator[Block]]


@dataclass(frozen=True)
class Dialect:
    name: str
    signature: str  # a pattern for a line near the top
    # `layout` takes the file's first lines, and the number of the first.
    layout: Callable[[str, int], Layout] = lambda *_: Layout(SPACES, header=0)
    # `rewrite` may change lines or turn them into comments, but must keep their numbers.
    rewrite: Rewrite = lambda blocks, _: blocks
    is_stacked: bool = False  # whether all series share one column, with an id on each line
    refusal: str = ""  # if such a file holds no series, the message that says so


def _capture(pattern: str, text: str, default: str = "") -> str:
    """Returns the first group of the first match, or the default."""
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else default


def _find_line(pattern: str, text: str, first_line: int) -> int | None:
    match = re.search(pattern, text, re.MULTILINE)
    return first_line + text.count("\n", 0, match.start()) if match else None


def _same_header(pattern: bytes) -> Rewrite:
    """Refuses a header that changes at a restart. The pattern captures a key and its names."""

    def check(blocks: Iterator[Block], _: Table) -> Iterator[Block]:
        known: dict[bytes, list[bytes]] = {}
        for block in blocks:
            for match in re.finditer(pattern, block.data):
                if known.setdefault(match[1], match[2].split()) != match[2].split():
                    line = block.line_at(match.start())
                    raise FileError(f"line {line}: the columns change. {split_advice(line)}")
            yield block

    return check


def _stan(text: str, _: int) -> Layout:
    def setting(name: str, default: str) -> str:
        # CmdStan writes "thin = 2", and RStan "thin=2".
        return _capture(rf"^#[ \t]*(?:{name}) ?= ?(\w{{1,18}})", text, default).lower()

    method = setting("method", "sample")
    if method == "optimize":
        return Layout(warning="it holds an optimiser's steps, not draws: run Stan's sample method")
    count, thin = setting("num_warmup|warmup", "0"), setting("thin", "1")
    is_fixed = "fixed_param" in (setting("algorithm", ""), setting("sampler_t", ""))
    is_saved = setting("save_warmup", "0") in ("1", "true") and not is_fixed
    warmup = 0
    if method == "variational":  # its first row is the mean of the approximation
        warmup = 1
    elif is_saved and count.isdecimal() and thin.isdecimal():
        warmup = ceil_div(int(count), max(int(thin), 1))  # thinning keeps the first draw
    # Below Stan's own comments, a name such as w is a model's parameter, and suggests no role.
    names = _capture(r"^#.*\n(lp__,.*)", text).split(",")
    roles = {name: Role.UNKNOWN for name in names if name and not name.endswith("__")}
    return Layout(warmup=warmup, roles=roles)


def _xvg(text: str, _: int) -> Layout:
    x_label, y_label = (_capture(rf'^[@#] *{axis}axis +label +"(.*)"', text) for axis in "xy")
    pattern = r'(?m)^[@#] *(?:s([0-9]{1,5}) +legend|legend +string +([0-9]{1,5})) +"(.*)"'
    legends = {int(new or old): legend for new, old, legend in re.findall(pattern, text)}
    if re.search(r"(?mi)^[@#] *type +xyd", text):  # each set has its errors beside it
        legends = {0: legends[0]} if 0 in legends else {}
    names = [x_label, *(legends.get(i, "") for i in range(max(legends, default=-1) + 1))]
    if not legends and len(_capture(r"^ *([-+.0-9].*)", text).split()) == 2:
        names = [x_label, y_label]
    warning = ""
    if x_label and "time" not in x_label.lower() and role_from_name(x_label) is Role.UNKNOWN:
        warning = f"its x axis is {x_label!r}, not time, so the data may not be a time series"
    return Layout(SPACES, header=0, names=names, warning=warning)


def _one_data_set(blocks: Iterator[Block], table: Table) -> Iterator[Block]:
    """Hides Grace's commands ("@"), and refuses data after the end of the first set ("&")."""
    end = None
    for block in _same_header(rb"@ *(s[0-9]+) +legend(.*)")(blocks, table):
        data, start = block.data, 0
        if end is None and b"&" in data and (match := re.search(rb"(?m)^ *&", data)):
            end, start = block.line_at(match.start()), match.end()
        if end is not None and re.compile(rb"(?m)^ *[-+.0-9]").search(data, start):
            raise FileError(
                f"line {end}: a second data set follows. Read the first with --last-line {end}; "
                "for a later set, give its range of lines with --first-line and --last-line"
            )
        has_commands = b"@" in data or b"&" in data
        yield block._replace(data=re.sub(rb"(?m)^ *[@&]", b"#", data)) if has_commands else block


def _plumed(text: str, _: int) -> Layout:
    def bounds(kind: str) -> dict[str, float]:
        pairs = re.findall(rf"(?m)^#! SET {kind}_(\S+) +([-+]?(?:pi|[0-9]+\.?[0-9]*)) *$", text)
        return {name: float(value.replace("pi", repr(math.pi))) for name, value in pairs}

    lows, highs = bounds("min"), bounds("max")
    names = _capture(r"^#! FIELDS (.*)", text).split()
    periods = {name: highs[name] - lows[name] for name in lows.keys() & highs.keys()}
    return Layout(SPACES, header=0, names=names, periods=periods)


def _lammps_vector(text: str, _: int) -> Layout:
    names = _capture(r"(?i)^# timestep number-of-.*\n# (.*)", text).split()
    return Layout(SPACES, header=0, names=names, roles=dict.fromkeys(names[:1], Role.SETTING))


def _openmm(text: str, _: int) -> Layout:
    header = _capture(r'^#(".*)', text)
    delimiter = _capture(r'^"[^"]*"([^"]*)"', header, ",").strip(" ")[:1] or SPACES
    roles = dict.fromkeys(["Speed (ns/day)", "Time Remaining"], Role.INTERNAL)
    return Layout(delimiter, header=0, names=re.findall(r'"([^"]*)"', header), roles=roles)


def _behaviorspace(text: str, first_line: int) -> Layout:
    header = _capture(r'^("?\[run number\].*\[step\].*)', text)
    if not header:
        line = _find_line(r'^"?\[all run data\]', text, first_line)
        advice = f", or read each run's columns with --first-line {line}" if line else ""
        raise FileError(f"it is from BehaviorSpace, but not its table output: export that{advice}")
    settings = _capture(r"\[run number\](.*?)\[step\]", header)
    names = [name.strip('" ') for name in re.split("[,;\t]", settings)]
    line = _find_line(f"^{re.escape(header)}", text, first_line)
    return Layout(header=line, roles=dict.fromkeys(filter(None, names), Role.SETTING))


_OPENMM_NAMES = (
    r"Step|Progress \(%\)|Time \(ps\)|\w+ Energy \(|Temperature \(K\)|Box Volume|Density"
)
_DIALECTS = (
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
        refusal="it is a GROMACS log: write an .xvg from the run's .edr, with gmx energy",
    ),
    Dialect("PLUMED's output", "#! FIELDS ", _plumed, _same_header(rb"#! (FIELDS)(.*)")),
    Dialect("OpenMM's report", f'#"({_OPENMM_NAMES})', _openmm, _same_header(rb'(#)(".*)')),
    Dialect("NetLogo's BehaviorSpace table", r'\A"?BehaviorSpace results', _behaviorspace),
    Dialect(
        "a LAMMPS log",
        r"\ALAMMPS \(|Per MPI rank memory allocation|Memory usage per processor",
        lambda *_: Layout(SPACES, roles=dict.fromkeys(lammps.INTERNAL_COLUMNS, Role.INTERNAL)),
        lammps.last_table,
    ),
    Dialect(
        "a LAMMPS fix's output", "# Time[Ss]tep Number-of-", _lammps_vector, lammps.hide_counts
    ),
    Dialect(
        "R's table of one column",
        r'\A"[^"\n]+"\n"[0-9]+"[ \t]\S+\n',
        lambda _, first_line: Layout(header=first_line),
    ),
    Dialect(
        "a LAMMPS dump",
        r"\AITEM: ",
        refusal="it is a LAMMPS dump of atoms, not a series: give the run's log",
    ),
    Dialect(
        "OMNeT++'s scalars",
        r"\Aversion [0-9]\nrun (?s:(?!.*\nvector ).*)\n(scalar|statistic) ",
        refusal="it holds OMNeT++'s scalars, not series: give the run's .vec file",
    ),
    Dialect(
        "OMNeT++'s vectors",
        r"\Aversion [0-9]\nrun |vector [0-9]+ +\S+ +\S",
        rewrite=stacked.omnet_as_columns,
        is_stacked=True,
    ),
)


def detect_dialect(head: str) -> Dialect | None:
    starts = "\n".join(line[:_SIGNATURE_WIDTH] for line in head.split("\n"))
    return next((d for d in _DIALECTS if re.search(f"(?m)^(?:{d.signature})", starts)), None)
