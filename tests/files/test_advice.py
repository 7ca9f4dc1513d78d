"""Runs each option that a refusal or a warning of `gpuvar ci` spells out."""

import re
import shlex
from typing import Any, NamedTuple

import numpy as np
import pytest
from saved_files import CLEAN, DATA, FRAME, ROWS, SAMPLES, csv, sample, table, with_cell

# An option with its value. A run of --group options is one piece of advice.
ADVICE = re.compile(
    r"--(?:last-line|first-line|warmup) [0-9]+|--header (?:[0-9]+|none)|--missing drop"
    r"|--(?:decimal|delimiter) [.,](?=[ \n]|$)|(?<=with )--column \w+"
    r"|(?:(?<=add )|(?<=use ))(?: ?--(?:group|time|weight) (?:'[^']*'|\w+))+"
)


class Case(NamedTuple):
    content: Any
    words: str
    advice: dict[str, Any]  # maps each piece of advice to the means that it should give
    options: str = ""


def means_of(values):
    return np.mean(values, axis=1)


def means_without(row):
    return [DATA[0].mean(), np.delete(DATA[1], row).mean()]


def plumed(names, rows):
    return f"#! FIELDS {names}\n" + table(" ", header=(), rows=rows)


def omnet(values, times=None, name="delay"):
    pairs = zip(range(len(values)) if times is None else times, values, strict=True)
    lines = "".join(f"0\t{i}\t{time}\t{value}\n" for i, (time, value) in enumerate(pairs))
    return f"version 2\nrun r\nvector 0 N.q {name}:vector ETV\n{lines}"


BARE = table(header=())
RUNS = np.repeat([1, 2, 3], 20)
TIMES = np.cumsum(np.random.default_rng(1).integers(1, 9, 60))
TIME_AVERAGE = np.average(DATA[0, :-1], weights=np.diff(TIMES))
DATES = np.datetime64("2024-01-01T00:00:00") + TIMES
CLOCKS = TIMES.reshape(3, 20) - TIMES[::20, None]
REFUSALS = {
    "an empty cell": Case(
        with_cell(""),
        "line 12, column 2 (coût): the cell is empty",
        {"--missing drop": means_without(10)},
    ),
    "a word": Case(
        with_cell("oops"),
        "line 12, column 2 (coût): 'oops' is not",
        {"--missing drop": means_without(10), "--last-line 11": means_of(DATA[:, :10])},
    ),
    "a spreadsheet's error": Case(
        "x\n1\n2\n#N/A\n3\n7\n", "line 4, column 1", {"--missing drop": [3.25]}
    ),
    "a gap": Case("x\n1\n2\n\n3\n7\n", "line 4, column 1", {"--missing drop": [3.25]}),
    "a cell too many": Case(
        with_cell("1,2"), "line 12, column 3", {"--last-line 11": means_of(DATA[:, :10])}
    ),
    "thousands or decimals": Case(
        'x\n"1,200"\n"2,400"\n"3,000"\n',
        "line 2, column 1 (x): '1,200' may be",
        {"--decimal .": [2200], "--decimal ,": [2.2]},
    ),
    "one number or two": Case(
        "1,5\n2,25\n6,3\n",
        "line 1, column 1: '1,5' may be one number or two",
        {"--decimal ,": [3.35], "--delimiter ,": [3, 11]},
    ),
    "names or data": Case(
        "0,1\n" + BARE,
        "line 1 may be names or data",
        {"--header 1": means_of(DATA), "--header none": means_of(np.c_[[0, 1], DATA])},
    ),
    "a total": Case("k,x\na,1\nb,2\nc,6\nTotal,9\n", "line 5, column 1", {"--last-line 4": [3]}),
    "an open quote": Case(
        with_cell('"5'),
        "line 12: its quotes cannot be read",
        {"--last-line 11": means_of(DATA[:, :10])},
    ),
    "a title that looks like names": Case(
        "Run 7,seed 42\n" + table(header=(), rows=[[row[0], *row] for row in ROWS]),
        "line 1 has 2 names",
        {"--first-line 2": means_of(DATA[[0, 0, 1]])},
    ),
    "joined tables": Case(
        table(rows=ROWS[:40]) + table(rows=ROWS[40:]),
        "The line looks like a header",
        {"--last-line 41": means_of(DATA[:, :40]), "--first-line 42": means_of(DATA[:, 40:])},
    ),
    "a table above a header": Case(
        "1.5,2\n2.5,4\nx,y\n" + BARE,
        "The line looks like a header",
        {"--last-line 2": [2, 3], "--first-line 3": means_of(DATA)},
    ),
    "a gappy table above a header": Case(
        "1.5,\n,3\n,5\n2.5,\nx,y\n" + BARE,
        "a later line looks like the header",
        {"--last-line 4": [2, 4], "--first-line 5": means_of(DATA)},
        "--missing drop",
    ),
    "spaces that hide a gap": Case(
        "a b c\n" + "1.5 2.5 3.5\n" * 3 + "3.5 4.5 5.5\n1 2\n",
        "spaces do not show",
        {"--last-line 5": [2, 3, 4]},
    ),
    "a second xvg set": Case(
        "@TYPE xy\n" + table(" ", header=(), rows=ROWS[:30]) + "&\n" + table(" ", header=()),
        "a second data set",
        {"--last-line 32": means_of(DATA[:, :30])},
    ),
    "PLUMED's fields change": Case(
        plumed("a b", ROWS[:30]) + plumed("c d", ROWS[30:]),
        "the columns change",
        {"--last-line 31": means_of(DATA[:, :30]), "--first-line 32": means_of(DATA[:, 30:])},
    ),
    "an xvg's legends change": Case(
        "".join(
            f'@ s0 legend "{name}"\n' + table(" ", header=(), rows=rows)
            for name, rows in (("a", ROWS[:30]), ("b", ROWS[30:]))
        ),
        "the columns change",
        {"--last-line 31": means_of(DATA[:, :30]), "--first-line 32": means_of(DATA[:, 30:])},
    ),
    "OpenMM's fields change": Case(
        table(header=('#"Density"', '"a"'), rows=ROWS[:30])
        + table(header=('#"Density"', '"b"'), rows=ROWS[30:]),
        "the columns change",
        {"--last-line 31": means_of(DATA[:, :30]), "--first-line 32": means_of(DATA[:, 30:])},
    ),
    "two OMNeT++ runs": Case(
        omnet(DATA[0]) + omnet(DATA[1]).removeprefix("version 2\n"),
        "a second run",
        {"--last-line 63": means_of(DATA[:1]), "--first-line 64": means_of(DATA[1:])},
    ),
    "OMNeT++ has no columns": Case(
        omnet(DATA[0], TIMES), "its own times", {"--time time": [TIME_AVERAGE]}, "--time t"
    ),
    "CODA with no index": Case(
        (SAMPLES / "coda_chain.txt").read_text(),
        "a CODA file",
        {"--last-line 60": means_of(np.loadtxt(SAMPLES / "coda_chain.txt")[:60].T)},
    ),
    "BehaviorSpace's spreadsheet": Case(
        '"BehaviorSpace results (NetLogo 6.4.0)"\n"[run number]","1","1"\n\n'
        + table(header=('"[all run data]"', "a", "b"), rows=[["", *row] for row in ROWS]),
        "not its table",
        {"--first-line 4": means_of(DATA)},
    ),
    "chains with other columns": Case(
        [CLEAN, csv(wait=DATA[1])], "the same columns", {"--column wait": [DATA.mean()]}, "--chains"
    ),
    "a missing weight": Case(
        "w,x\n1,2\n,9\n3,6\n",
        "line 3: the value in column w is missing",
        {"--missing drop": [5]},
        "--weight w",
    ),
    "times of several runs": Case(
        csv(run=RUNS, time=CLOCKS.ravel(), x=DATA[0]),
        "several runs",
        {"--group run": np.average(DATA[0].reshape(3, 20)[:, :-1], 1, np.diff(CLOCKS))},
        "--time time",
    ),
    "a time that goes back": Case(
        csv(time=np.r_[TIMES[30:], TIMES], x=np.r_[DATA[0, 30:], DATA[0]]),
        "goes back",
        {
            "--warmup 30": [TIME_AVERAGE],
            "--last-line 31": [np.average(DATA[0, 30:-1], weights=np.diff(TIMES[30:]))],
        },
        "--time time",
    ),
}

LONG = sample("long_format.csv")
EVENTS = sample("event_times.csv")
WEIGHTS, RATES = np.loadtxt(SAMPLES / "weighted_chain.txt").T
STEPS, RESTARTED = np.loadtxt(SAMPLES / "restart_overlap.dat").T
BREAK = int(np.argmin(np.diff(STEPS))) + 1
DESIGNS = FRAME.assign(design=np.repeat(["a", "b"], 30), rep=np.tile([1, 2], 30))
WARNINGS = {
    "interleaved runs": Case(
        SAMPLES / "long_format.csv",
        "several runs",
        {"--group run": LONG.groupby("run").wait.mean()},
        "--column wait",
    ),
    "runs under any name": Case(
        csv(k=RUNS, x=DATA[0]), "several runs", {"--group k": means_of(DATA[0].reshape(3, 20))}
    ),
    "designs and runs": Case(
        DESIGNS.to_csv(index=False),
        "by design and rep",
        {"--group design --group rep": DESIGNS.groupby(["design", "rep"]).wait.mean()},
        "--column wait",
    ),
    "a row for each replication": Case(
        SAMPLES / "across_row_per_rep.csv",
        "each line seems to be a replication",
        {"--group replication": sample("across_row_per_rep.csv").mean()[1:]},
        "--across",
    ),
    "weights": Case(
        SAMPLES / "weighted_chain.txt",
        "unweighted",
        {"--weight weight": [np.average(RATES, weights=WEIGHTS)]},
    ),
    "events": Case(
        SAMPLES / "event_times.csv",
        "uneven steps",
        {"--time time": [np.average(EVENTS.in_system[:-1], weights=np.diff(EVENTS.time))]},
        "--column in_system",
    ),
    "a name with spaces": Case(
        csv(**{"Time (s)": TIMES}, x=DATA[0]), "uneven steps", {"--time 'Time (s)'": [TIME_AVERAGE]}
    ),
    **{
        f"a clock named {name}": Case(
            csv(**{name: times}, x=DATA[0]), "uneven steps", {f"--time {name}": [TIME_AVERAGE]}
        )
        for name, times in (
            ("tick_number", TIMES),
            ("elapsed_time", TIMES),
            ("anything", TIMES + 0.5),
            ("date", DATES),
        )
    },
    "an index of dates": Case(
        FRAME[["wait"]].set_index(DATES).to_csv(), "uneven steps", {"--time 1": [TIME_AVERAGE]}
    ),
    "CmdStanPy's chains": Case(
        csv(chain__=RUNS, x=DATA[0]),
        "--chains",
        {"--group chain__": means_of(DATA[0].reshape(3, 20))},
    ),
    "a LAMMPS fix's vector": Case(
        "# Time-averaged data for fix 2\n# TimeStep Number-of-rows\n# Row c_m\n"
        + "".join(f"{100 * i} 2\n1 {a}\n2 {b}\n" for i, (a, b) in enumerate(ROWS)),
        "differ in Row",
        {"--group Row": means_of(DATA)},
    ),
    "a last step that repeats": Case(
        csv(step=np.r_[:59, 58], x=DATA[0]),
        "repeats 58",
        {"--last-line 60": [DATA[0, :59].mean()]},
        "--column x",
    ),
    "OMNeT++'s queue length": Case(
        omnet(DATA[0], TIMES, "queueLength"), "averaged by event", {"--time time": [TIME_AVERAGE]}
    ),
    "a restart": Case(
        SAMPLES / "restart_overlap.dat",
        "column step goes back",
        {
            f"--warmup {BREAK}": [RESTARTED[BREAK:].mean()],
            f"--last-line {BREAK + 1}": [RESTARTED[:BREAK].mean()],
        },
        "--column value",
    ),
    "too little of Stan's warm-up": Case(
        SAMPLES / "stan_warmup.csv",
        "counts from the first line",
        {"--warmup 40": sample("stan_warmup.csv")[40:].mean()},
        "--warmup 10",
    ),
    "nan": Case(with_cell("nan"), "NaN", {"--missing drop": means_without(10)}),
}


def follow(ci, case, message):
    assert case.words in message
    assert set(ADVICE.findall(message)) == set(case.advice)
    for advice, expected in case.advice.items():
        records = ci(case.content, *shlex.split(f"{case.options} {advice}"))
        assert records, ci.said
        assert [record["mean"] for record in records] == pytest.approx(list(expected)), advice
        assert case.words not in "".join(record["warning"] for record in records)


@pytest.mark.parametrize("name", REFUSALS)
def test_the_advice_of_a_refusal_works(ci, name):
    case = REFUSALS[name]
    assert ci(case.content, *case.options.split()) is None
    assert "data0" in ci.said
    follow(ci, case, ci.said.splitlines()[-1])


@pytest.mark.parametrize("name", WARNINGS)
def test_the_advice_of_a_warning_works(ci, name):
    case = WARNINGS[name]
    warning = ci(case.content, *case.options.split())[-1]["warning"]
    assert all(
        part.removeprefix("The series ").removeprefix("The set of replications ") in ci.said
        for part in warning.split("; ")
    )
    follow(ci, case, warning)


@pytest.mark.parametrize(
    ("options", "words", "instead"),
    [
        ("--column wiat", "the nearest is 'wait'", "--column wait"),
        ("--warmup 59", "drop fewer", "--warmup 50"),
        ("--warmup 100%", "under 100%", "--warmup 90%"),
        ("--across --column wait", "at least 2 replications", "--across"),
    ],
)
def test_options_that_cannot_work_are_refused(ci, options, words, instead):
    assert ci(CLEAN, *options.split()) is None and words in ci.said
    assert ci(CLEAN, *instead.split())[0]["std_error"] > 0
