"""Files at the edge of what `gpuvar ci` reads: those it refuses, and their readable neighbours."""

import numpy as np
import pytest
from saved_files import CLEAN, DATA, csv, means, saved

X = DATA[0, :30]
TIMES = np.cumsum([1, 4, 2] * 10)
CHAIN = "".join(f"{i % 15 + 1} {value}\n" for i, value in enumerate(X))


def vector(name="delay", attribute="", times=TIMES):
    lines = "".join(f"0\t{i}\t{t}\t{x}\n" for i, (t, x) in enumerate(zip(times, X, strict=True)))
    return f"version 2\nrun r\nvector 0 N.q {name}:vector ETV\n{attribute}{lines}"


def npz(**arrays):
    return saved(lambda file: np.savez(file, **arrays))


REFUSALS = {
    "a vector's open quote": (vector('"delay'), "", "line 3: the vector's name cannot be read"),
    "an undeclared vector": (vector() + "4\t1\t2\t3\n", "", "vector 4 has data, but is not"),
    "a vector's falling times": (vector(times=TIMES[::-1]), "", "times of vector delay go back"),
    "a vector's groups": (vector(), "--group 1", "use --time time"),
    "a vector's weights": (vector(), "--weight 2", "use --time time"),
    "a vector's other clock": (vector(), "--time 2", "use --time time"),
    "an array of text": (npz(x=X, k=["a"] * 30), "--column k", "k is not a series of real"),
    "only text": (npz(k=["a"] * 30), "", "no numeric series found; skipped columns"),
    "a short key": (npz(x=X, k=np.ones(29)), "--weight k", "need arrays of one length"),
    "three dimensions": (npz(x=np.ones((2, 3, 4))), "", "x has shape (2, 3, 4)"),
    "a negative weight": (
        npz(x=X, k=TIMES - 2),
        "--weight k",
        "row 1: the value in column k is negative",
    ),
    "no date": (
        "t,x\n2024-01-01,1\nsoon,2\n2024-01-03,4\n",
        "--time t",
        "line 3: the value in column t is missing",
    ),
    "a key as a series": (csv(k=["a"] * 30, x=X), "--group k --column k", "column k is text"),
    "an unknown encoding": (CLEAN, "--encoding cp0", "'cp0' is not a known text encoding"),
    "a header below the end": (CLEAN, "--header 99", "--header 99 names a line that is blank"),
    "a point, then a comma": ("k;x\na;1.5\nb;2.5\nc;3,5\n", "", "line 4, column 2 (x): '3,5' has"),
    "a comma, then a point": ("k;x\na;1,5\nb;2,5\nc;3.5\n", "", "line 4, column 2 (x): '3.5' has"),
    "points among semicolons": (
        "k;x\na;1.500\nb;2.500\n",
        "",
        "'1.500' may be written with a thousands",
    ),
    "thousands among points": ("k;x\na;1.5\nb;2,500\nc;3.5\n", "", "Give the decimal mark"),
    "no thermo table": ("LAMMPS (2 Aug 2023)\nunits lj\n", "", "no thermo table"),
}


@pytest.mark.parametrize(("content", "options", "words"), REFUSALS.values(), ids=REFUSALS)
def test_a_refusal_names_its_cause(ci, content, options, words):
    assert ci(content, *options.split()) is None
    assert words in ci.said


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        ("1.500 2.500 3.25", "", [1.5, 2.5, 3.25]),
        ("3.25 1.500 2.500", "", [3.25, 1.5, 2.5]),
        ("1.5 2,500.5 3,000", "", [1.5, 2500.5, 3000]),
        ("1,5 2.500,5 3.000", "", [1.5, 2500.5, 3000]),
        ("1,500 2,500 3,25", "", [1.5, 2.5, 3.25]),
        ("1.500 2.500 7.000", "--decimal .", [1.5, 2.5, 7]),
        ("1.500 2.500 7.000", "--decimal ,", [1500, 2500, 7000]),
        ("1.5 2,500 3.5", "--decimal .", [1.5, 2500, 3.5]),
    ],
)
def test_one_clear_cell_or_the_option_decides_the_decimal_mark(ci, cells, options, values):
    content = "k;x\n" + "".join(f"a;{cell}\n" for cell in cells.split())
    assert means(ci(content, *options.split())) == pytest.approx({"x": np.mean(values)})


@pytest.mark.parametrize(
    ("name", "attribute", "is_state"),
    [
        ("delay", "", False),
        ("queueLength", "", True),
        ("delay", "attr interpolationmode sample-hold\n", True),
        ("queueLength", "attr interpolationmode none\n", False),
        ("queueLength", "attr unit packets\n", True),
    ],
)
def test_a_vector_is_a_state_by_its_attribute_or_else_its_name(ci, name, attribute, is_state):
    content = vector(name, attribute)
    assert means(ci(content)) == pytest.approx({name: X.mean()})
    assert ("add --time time" in ci.said) == is_state and "not be states" not in ci.said
    by_time = pytest.approx({name: np.average(X[:-1], weights=np.diff(TIMES))})
    assert means(ci(content, "--time", "time")) == by_time
    assert ("not be states" in ci.said) != is_state and "add --time" not in ci.said
    assert means(ci(content, "--time", "time", "--column", name)) == by_time
    assert "not be states" not in ci.said


def test_a_state_sampled_evenly_needs_no_times(ci):
    assert means(ci(vector("busy", times=range(30)))) == pytest.approx({"busy": X.mean()})
    assert "--time" not in ci.said


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        ("a 1 15\nb 16 30\n", {"a": X[:15].mean(), "b": X[15:].mean()}),
        ("a 1 29\n\nb 30 30\n", {"a": X[:29].mean()}),
        ("a 1 15\nb 16 31\n", "describes 31 lines"),
        ("a 1 15\nb 17 30\n", "line 16: the iterations start again"),
        ("a 1 15\nb 16 15\n", "--last-line 15"),
        ("", "Put its index file in the same folder"),
    ],
)
def test_a_coda_index_must_cover_each_line_once(ci, index, expected):
    (ci.folder / "CODAindex.txt").write_text(index)
    (chain := ci.folder / "CODAchain1.txt").write_text(CHAIN)
    if isinstance(expected, str):
        assert ci(chain) is None and expected in ci.said
        assert means(ci(chain, "--last-line", 15))["2"] == pytest.approx(X[:15].mean())
    else:
        by_name = means(ci(chain))
        assert {name: by_name[name] for name in expected} == pytest.approx(expected)


FIXED = ["1.250", "3.125", "2.500", "4.375", "1.875"]
FREE = ["1.251", "3.125", "2.507"] * 2


@pytest.mark.parametrize(
    ("above", "last", "is_kept"),
    [
        (FIXED, "2.125", True),
        (FIXED, "2.12", False),
        (FIXED[:4], "2.12", True),
        (["0", *FIXED], "2.12", False),
        (FREE, "2.12", True),
        (FREE, "2.1", False),
        (["3", "5"] * 3, "4.", False),
        (["3.", "5."] * 3, "4.", True),
        (["1.25e+01", "3.50e+00"] * 3, "2.5e+01", True),
        (["1.25e+01", "3.50e+00"] * 3, "2.50e+0", False),
        (["510", "730"] * 10, "62", False),
        (["510", "730"] * 10, "420", True),
        ((["510", "730"] * 10)[1:], "62", True),
    ],
)
def test_a_last_line_with_no_end_is_judged_by_those_above(ci, above, last, is_kept):
    (record,) = ci("k,x\n" + "\n".join(f"a,{cell}" for cell in [*above, last]))
    values = list(map(float, [*above, last] if is_kept else above))
    assert (record["n"], record["mean"]) == (len(values), pytest.approx(np.mean(values)))
    assert ("half written" in ci.said) != is_kept
